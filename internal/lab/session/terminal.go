package session

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// lastOutput bounds the wait for what a command printed just before it ended.
const lastOutput = 2 * time.Second

// terminal relays the user's terminal to a pseudo-terminal. The user's own
// cannot control a command in another session, so a shell would lack job control.
type terminal struct {
	local   *os.File
	remote  int
	saved   *term.State
	resized chan os.Signal
	drained chan struct{}
}

func isInteractive() bool {
	// A background job must not take over the terminal.
	foreground, err := unix.IoctlGetInt(unix.Stdin, unix.TIOCGPGRP)
	return err == nil && foreground == unix.Getpgrp() && term.IsTerminal(unix.Stdout) && term.IsTerminal(unix.Stderr)
}

func openTerminal() (*terminal, error) {
	local, remote, err := openPseudoTerminal()
	if err != nil {
		return nil, fmt.Errorf("opening a pseudo-terminal: %w", err)
	}
	t := &terminal{local: local, remote: remote, resized: make(chan os.Signal, 1), drained: make(chan struct{})}
	if t.saved, err = term.MakeRaw(unix.Stdin); err != nil {
		return nil, errors.Join(err, local.Close(), unix.Close(remote))
	}
	t.copySize()
	signal.Notify(t.resized, unix.SIGWINCH)
	go func() {
		for range t.resized {
			t.copySize()
		}
	}()
	go func() { _, _ = io.Copy(local, os.Stdin) }()
	go func() {
		defer close(t.drained)
		_, _ = io.Copy(os.Stdout, local) // ends with EIO when the other side is closed
	}()
	return t, nil
}

func openPseudoTerminal() (local *os.File, remote int, err error) {
	const flags = unix.O_RDWR | unix.O_NOCTTY | unix.O_CLOEXEC
	fd, err := unix.Open("/dev/ptmx", flags, 0)
	if err != nil {
		return nil, 0, err
	}
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0)
	}
	if err == nil {
		remote, err = unix.Open(fmt.Sprint("/dev/pts/", number), flags, 0)
	}
	if err != nil {
		return nil, 0, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "/dev/ptmx"), remote, nil
}

func (t *terminal) copySize() {
	if size, err := unix.IoctlGetWinsize(unix.Stdout, unix.TIOCGWINSZ); err == nil {
		_ = unix.IoctlSetWinsize(int(t.local.Fd()), unix.TIOCSWINSZ, size)
	}
}

func (t *terminal) close() {
	signal.Stop(t.resized)
	close(t.resized)
	unix.Close(t.remote)
	select {
	case <-t.drained:
	case <-time.After(lastOutput):
	}
	_ = term.Restore(unix.Stdin, t.saved)
	t.local.Close()
}
