package link

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
)

const (
	netlinkBuffer = 4 << 20
	resyncDelay   = 100 * time.Millisecond

	// For a second after it has reported a change of carrier, the kernel holds
	// back further ones on physical ports, unless the port is asked about.
	heldBackTime = 1100 * time.Millisecond
	pollInterval = 10 * time.Millisecond
	// Where a round of polling is slow, the pause after it is this many times as long.
	pollDuty = 10
)

var errEventsLost = errors.New("events were lost")

// watcher follows the interfaces that the [[link]] entries match. Dumps and
// events arrive on one socket, so they are applied in the kernel's order.
type watcher struct {
	socket *os.File
	raw    syscall.RawConn
	notify func()

	links   atomic.Pointer[[]config.Link]
	matched atomic.Pointer[[]device] // sorted by name
	resyncs atomic.Uint64

	stirred chan struct{} // carrier changed somewhere
	stop    chan struct{}
	running sync.WaitGroup

	// These belong to the goroutine that reads.
	table        devices
	buffer       []byte
	sequence     uint32
	publishedFor *[]config.Link
}

// watch returns once current is complete. It calls notify after each change.
func watch(links []config.Link, notify func()) (*watcher, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	w := &watcher{
		socket: os.NewFile(uintptr(fd), "netlink"), notify: notify,
		stirred: make(chan struct{}, 1), stop: make(chan struct{}),
		buffer: make([]byte, 64<<10),
	}
	w.links.Store(&links)
	// A smaller buffer only means more resynchronisation.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, netlinkBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, netlinkBuffer)
	}
	w.raw, err = w.socket.SyscallConn()
	if err == nil {
		groups := uint32(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
		err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups})
	}
	if err == nil {
		err = w.resync()
		for tries := 0; errors.Is(err, errEventsLost) && tries < 100; tries++ {
			err = w.resync()
		}
	}
	if err != nil {
		w.socket.Close()
		return nil, fmt.Errorf("listing interfaces: %w", err)
	}
	w.running.Go(w.follow)
	w.running.Go(w.poll)
	return w, nil
}

func (w *watcher) current() *[]device { return w.matched.Load() }

// match changes the entries. The answer to the query wakes the reader.
func (w *watcher) match(links []config.Link) {
	const loopbackIndex = 1
	w.links.Store(&links)
	w.ask(loopbackIndex)
}

// ask makes the kernel report an interface now. It may wait for the kernel's routing lock.
func (w *watcher) ask(index int) {
	_, _ = w.socket.Write(request(unix.RTM_GETLINK, 0, index)) // if the answer is lost, the reader is told
}

func (w *watcher) close() {
	close(w.stop)
	w.socket.Close()
	w.running.Wait()
}

func (w *watcher) follow() {
	for {
		messages, err := w.read()
		if err == nil {
			for i := range messages {
				w.applyEvent(&messages[i])
			}
			continue
		}
		for w.resync() != nil {
			select {
			case <-w.stop:
				return
			case <-time.After(resyncDelay):
			}
		}
		w.resyncs.Add(1)
	}
}

func (w *watcher) applyEvent(m *syscall.NetlinkMessage) {
	links := w.links.Load()
	var before device
	if len(m.Data) >= 8 { // links and addresses have the index at the same place
		before = w.table[int(binary.NativeEndian.Uint32(m.Data[4:]))]
	}
	index := w.table.apply(m)
	after := w.table[index]
	if index != 0 && before.carrier != after.carrier {
		signal(w.stirred)
	}
	if links != w.publishedFor || (index != 0 && !before.equal(after) && (wanted(*links, before) || wanted(*links, after))) {
		w.publish()
	}
}

func wanted(links []config.Link, d device) bool {
	_, ok := config.MatchLink(links, d.name)
	return ok && d.index != 0 && !d.loopback
}

func (w *watcher) publish() {
	w.publishedFor = w.links.Load()
	var matched []device
	for index, d := range w.table {
		if !wanted(*w.publishedFor, d) {
			continue
		}
		if d.carrier && d.speedAsOf != d.downs+1 {
			_ = w.raw.Control(func(fd uintptr) { d.speed = portSpeed(fd, d.name) }) // fails only once closed
			d.speedAsOf = d.downs + 1
			w.table[index] = d
		}
		matched = append(matched, d)
	}
	slices.SortFunc(matched, func(a, b device) int { return cmp.Compare(a.name, b.name) })
	w.matched.Store(&matched)
	w.notify()
}

func (w *watcher) read() ([]syscall.NetlinkMessage, error) {
	n, err := w.socket.Read(w.buffer)
	if errors.Is(err, unix.ENOBUFS) {
		return nil, errEventsLost
	}
	if err != nil {
		return nil, err
	}
	return syscall.ParseNetlinkMessage(w.buffer[:n])
}

// resync replaces the table by a dump.
func (w *watcher) resync() error {
	// The kernel reports a further loss only after the queue has been empty.
	// Emptying it also finishes a dump that was abandoned.
	err := w.raw.Control(func(fd uintptr) {
		for {
			if _, err := unix.Read(int(fd), w.buffer); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
		}
	})
	if err != nil {
		return err
	}
	table := devices{}
	for index, d := range w.table {
		table[index] = device{carrier: d.carrier, downs: d.downs}
	}
	for _, kind := range []uint16{unix.RTM_GETLINK, unix.RTM_GETADDR} {
		if err := w.dump(kind, table); err != nil {
			return err
		}
	}
	maps.DeleteFunc(table, func(_ int, d device) bool { return d.index == 0 })
	w.table = table
	w.publish()
	return nil
}

func (w *watcher) dump(kind uint16, table devices) error {
	w.sequence = w.sequence%math.MaxUint32 + 1
	if _, err := w.socket.Write(request(kind, w.sequence, 0)); err != nil {
		return err
	}
	for {
		messages, err := w.read()
		if err != nil {
			return err
		}
		for i, m := range messages {
			switch ours := m.Header.Seq == w.sequence; {
			case m.Header.Flags&unix.NLM_F_DUMP_INTR != 0:
				return errEventsLost
			case ours && (m.Header.Type == unix.NLMSG_DONE || m.Header.Type == unix.NLMSG_ERROR):
				if len(m.Data) >= 4 && int32(binary.NativeEndian.Uint32(m.Data)) < 0 {
					return syscall.Errno(-int32(binary.NativeEndian.Uint32(m.Data)))
				}
				return nil
			}
			table.apply(&messages[i])
		}
	}
}

// poll asks about the ports whose events may be late, for as long as they may be.
func (w *watcher) poll() {
	var until time.Time
	var tick <-chan time.Time
	for {
		select {
		case <-w.stop:
			return
		case <-w.stirred:
			until = time.Now().Add(heldBackTime)
			if tick == nil {
				tick = time.After(pollInterval)
			}
		case <-tick:
			began, asked := time.Now(), false
			for _, d := range *w.current() {
				if d.lateEvents && d.up {
					w.ask(d.index)
					asked = true
				}
			}
			tick = nil
			if asked && began.Before(until) {
				tick = time.After(max(pollInterval, min(pollDuty*time.Since(began), heldBackTime/10)))
			}
		}
	}
}
