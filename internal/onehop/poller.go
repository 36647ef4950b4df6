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

// A wait is ended by a timer of the kernel, since one of Go's also wakes the
// runtime's monitor and a second thread, which costs an idle daemon a third more.
// But in a busy process only Go's has the goroutine run next. So it is set as
// well for busyTime after a wait has ended late.
const (
	lateness = 5 * time.Millisecond
	busyTime = 2 * time.Second
)

// Poller lets one goroutine wait for many sockets, a deadline and other
// goroutines at once. It waits in Go's own poller, so it ties up no thread.
type Poller struct {
	epollFD   int
	epoll     *os.File
	raw       syscall.RawConn
	wake      *os.File // an eventfd
	wakeFD    int32
	alarmFD   int // a timerfd
	busyUntil time.Time
	events    [128]unix.EpollEvent
	ready     []unix.EpollEvent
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
	alarmFD, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	err = errors.Join(err, unix.SetNonblock(epollFD, true))
	p := &Poller{
		alarmFD: alarmFD,
		epollFD: epollFD, epoll: os.NewFile(uintptr(epollFD), "epoll"),
		wakeFD: int32(wakeFD), wake: os.NewFile(uintptr(wakeFD), "eventfd"),
	}
	p.collector = p.collect
	if err == nil {
		p.raw, err = p.epoll.SyscallConn()
	}
	if err == nil {
		err = errors.Join(p.add(wakeFD), p.add(alarmFD))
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
	var goDeadline time.Time
	if !p.setAlarm(deadline) || deadline.Before(p.busyUntil) {
		goDeadline = deadline
	}
	_ = p.epoll.SetReadDeadline(goDeadline) // fails only once closed
	if err := p.raw.Read(p.collector); err != nil {
		p.collect(uintptr(p.epollFD)) // a deadline that has passed must not starve the sockets
	}
	if now := time.Now(); !deadline.IsZero() && now.Sub(deadline) > lateness {
		p.busyUntil = now.Add(busyTime)
	}
	if p.has(p.wakeFD) {
		var count [8]byte
		_, _ = p.wake.Read(count[:]) // it is ready
	}
}

// setAlarm also clears an alarm that has gone off.
func (p *Poller) setAlarm(deadline time.Time) (ok bool) {
	var alarm unix.ItimerSpec
	if !deadline.IsZero() {
		alarm.Value = unix.NsecToTimespec(int64(max(time.Until(deadline), 1)))
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(p.alarmFD), 0, uintptr(unsafe.Pointer(&alarm)), 0, 0, 0)
	return errno == 0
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
	_ = unix.Close(p.alarmFD) // holds no data
	p.wake.Close()
	p.epoll.Close()
}
