package fib

import (
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// maxBacklog is how many path and route changes may wait in the inbox. The
// agent empties it between any two batches, so only a stuck kernel fills it.
const maxBacklog = 1 << 22

// mail is what other goroutines have left for the agent.
type mail struct {
	updates      []Update
	done         []func(time.Time)
	calls        []func()
	backlog      int
	inStep       bool
	dropsChanged bool
	closing      bool
	removeRoutes bool
}

// inbox hands mail to the agent, and wakes it through an eventfd because it
// sleeps in poll.
type inbox struct {
	mu      sync.Mutex
	emptied sync.Cond
	mail    mail
	unread  bool
	closed  bool
	bell    int
}

func (in *inbox) open() (err error) {
	in.emptied.L = &in.mu
	if in.bell, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return fmt.Errorf("creating an eventfd: %w", err)
	}
	return nil
}

// post lets write add to the mail. It returns false once the agent is closing.
func (in *inbox) post(write func(*mail)) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.closed {
		return false
	}
	write(&in.mail)
	in.closed = in.mail.closing
	if !in.unread {
		in.unread = true
		_, _ = unix.Write(in.bell, native.AppendUint64(nil, 1)) // fails only if rung 2^64 times
	}
	return true
}

func (in *inbox) waitForRoom() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for in.mail.backlog > maxBacklog {
		in.emptied.Wait()
	}
}

func (in *inbox) take() mail {
	in.mu.Lock()
	defer in.mu.Unlock()
	taken := in.mail
	if in.unread {
		var count [8]byte
		_, _ = unix.Read(in.bell, count[:])
		in.mail, in.unread = mail{}, false
		in.emptied.Broadcast()
	}
	return taken
}

func (in *inbox) hasMail() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.unread
}
