package onehop

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// backstop is the longest that a busy runtime can overlook a deadline.
const backstop = 20 * time.Millisecond

// Poller lets one goroutine wait for many sockets, a deadline and other
// goroutines at once. It waits in Go's own poller, so it ties up no thread.
type Poller struct {
	epollFD int
	epoll   *os.File
	raw     syscall.RawConn
	wake    *os.File // an eventfd
	wakeFD  int32
	timerFD int
	events  [128]unix.EpollEvent
	ready   []unix.EpollEvent
	// collect as a value, made once: a goroutine that allocates can be made to wait for the garbage collector.
	collector func(uintptr) bool
}

// NewPoller returns a Poller that watches no socket yet.
func NewPoller() (*Poller, error) {
	epollFD, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("creating an epoll set: %w", err)
	}
	// The eventfd is left blocking, so that Go does not poll it as well. Neither
	// call on it can block: it is read only when it is ready.
	wakeFD, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		_ = unix.Close(epollFD)
		return nil, fmt.Errorf("creating an eventfd: %w", err)
	}
	timerFD, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	if err != nil {
		_, _ = unix.Close(epollFD), unix.Close(wakeFD)
		return nil, fmt.Errorf("creating a timerfd: %w", err)
	}
	err = unix.SetNonblock(epollFD, true)
	p := &Poller{
		epollFD: epollFD, epoll: os.NewFile(uintptr(epollFD), "epoll"),
		wakeFD: int32(wakeFD), wake: os.NewFile(uintptr(wakeFD), "eventfd"), timerFD: timerFD,
	}
	p.collector = p.collect
	if err == nil {
		p.raw, err = p.epoll.SyscallConn()
	}
	if err == nil {
		err = errors.Join(p.add(wakeFD), p.add(timerFD))
	}
	if err != nil {
		p.Close()
		return nil, fmt.Errorf("setting up an epoll set: %w", err)
	}
	return p, nil
}

func (p *Poller) add(fd int) error {
	return unix.EpollCtl(p.epollFD, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// Watch says whether a packet on s ends a Wait.
func (p *Poller) Watch(s *Socket, on bool) error {
	if on {
		return p.add(s.fd)
	}
	return unix.EpollCtl(p.epollFD, unix.EPOLL_CTL_DEL, s.fd, nil)
}

// Wake ends the current or the next Wait. It never blocks, and is harmless after Close.
func (p *Poller) Wake() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	_, _ = p.wake.Write(one[:]) // fails only once closed
}

// Wait returns when a watched socket has a packet, on Wake, or at the deadline,
// unless that is zero.
func (p *Poller) Wait(deadline time.Time) {
	p.arm(deadline)
	if err := p.raw.Read(p.collector); err != nil {
		p.collect(uintptr(p.epollFD)) // a deadline that has passed must not starve the sockets
	}
	if p.has(p.wakeFD) {
		var count [8]byte
		_, _ = p.wake.Read(count[:]) // it is ready
	}
}

// arm uses a timer of the kernel's, because each of Go's that fires sets the
// runtime's monitor thread polling. A busy runtime looks at its own timers
// sooner than at its poller, so one of those stands behind it.
func (p *Poller) arm(deadline time.Time) {
	var timer unix.ItimerSpec // zero disarms it; any setting takes back an expiry
	if !deadline.IsZero() {
		wait := max(time.Until(deadline), time.Nanosecond)
		timer.Value, deadline = unix.NsecToTimespec(wait.Nanoseconds()), deadline.Add(min(wait, backstop))
	}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(p.timerFD), 0, uintptr(unsafe.Pointer(&timer)), 0, 0, 0) // the arguments are valid
	_ = p.epoll.SetReadDeadline(deadline)                                                                                 // fails only once closed
}

func (p *Poller) collect(fd uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, fd, uintptr(unsafe.Pointer(&p.events[0])), uintptr(len(p.events)), 0, 0, 0)
	if errno != 0 {
		p.ready = nil
		return true
	}
	p.ready = p.events[:n]
	return n > 0
}

// Readable reports whether the last Wait found a packet on s.
func (p *Poller) Readable(s *Socket) bool { return p.has(int32(s.fd)) }

func (p *Poller) has(fd int32) bool {
	for _, event := range p.ready {
		if event.Fd == fd {
			return true
		}
	}
	return false
}

// Close must not be called during a Wait.
func (p *Poller) Close() {
	p.wake.Close()
	p.epoll.Close()
	_ = unix.Close(p.timerFD)
}

// Earliest returns the earlier of two deadlines, where zero means none.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}
