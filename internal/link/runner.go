package link

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

const (
	reopenDelay = time.Second
	// muteTime is how long a port that is over its packet rate wakes nobody.
	muteTime = 50 * time.Millisecond
)

// runner is a machine with its hello sockets.
type runner struct {
	machine
	stale    bool // it needs a step
	deadline time.Time
	outbox   [][]byte

	// As of the last step.
	statuses  map[bfd.Key]bfd.Status
	wanted    map[bfd.Key]bfd.Session
	published port.Port

	socket, bell  *onehop.Socket
	watched       *onehop.Socket // one of the two, or nil
	limiter       *rate.Limiter
	socketProblem string
	socketRetry   time.Time // when to open the socket, or to watch it again
}

func (r *runner) due(now time.Time) bool { return deadline.Reached(r.deadline, now) }

// tryCoasting reports whether it has done all that a step would at the deadline.
func (r *runner) tryCoasting(now time.Time) bool {
	if r.watched == nil || r.socketProblem != "" {
		return false
	}
	packet, ok := r.coast(now)
	if packet != nil {
		r.outbox = append(r.outbox, packet)
	}
	if ok {
		r.deadline = r.machine.deadline(now)
	}
	return ok
}

func (r *runner) outdated(statuses map[bfd.Key]bfd.Status) bool {
	for key := range r.wanted {
		if statuses[key] != r.statuses[key] {
			return true
		}
	}
	return false
}

func (l *loop) configure(now time.Time, r *runner, d device, link config.Link) {
	source, goodbye := r.linkLocal, r.goodbye(now)
	r.configure(now, d, link)
	if !r.hello {
		l.send(r, source, goodbye)
		r.closeSockets()
	}
	if perSecond := l.node.Limits.PacketRate; r.limiter == nil || r.limiter.Burst() != perSecond {
		r.limiter = rate.NewLimiter(rate.Limit(perSecond), perSecond)
	}
	r.stale = true
}

func (l *loop) retire(now time.Time, r *runner) {
	l.send(r, r.linkLocal, r.goodbye(now))
	r.closeSockets()
	l.portsStale, l.sessionsStale = true, true
}

func (r *runner) closeSockets() {
	if r.socket != nil {
		r.socket.Close()
		r.bell.Close()
	}
	r.socket, r.bell, r.watched, r.socketProblem = nil, nil, nil, ""
}

func (l *loop) maintainSockets(now time.Time, r *runner) {
	if !r.hello || now.Before(r.socketRetry) {
		return
	}
	var err error
	if r.socket == nil {
		r.socket, r.bell, err = onehop.OpenMulticast(r.device.index, helloPort, flagsOffset, flagRoutine)
	}
	if err == nil {
		// The routine hellos of one neighbour can wait until we send our own.
		// Those of many might overflow the socket.
		wanted := r.socket
		if len(r.neighbors) == 1 && r.settled() {
			wanted = r.bell
		}
		err = l.watch(r, wanted)
	}
	r.socketProblem = ""
	if err != nil {
		r.socketProblem, r.socketRetry = "cannot exchange hellos: "+err.Error(), now.Add(reopenDelay)
	}
}

// watch chooses the one socket, or none, by which a port wakes the loop.
func (l *loop) watch(r *runner, s *onehop.Socket) error {
	if s == r.watched {
		return nil
	}
	if r.watched != nil {
		_ = l.poller.Watch(r.watched, false) // it is in the set, so this cannot fail
		r.watched = nil
	}
	if s != nil {
		if err := l.poller.Watch(s, true); err != nil {
			return err
		}
	}
	r.watched = s
	return nil
}

func (l *loop) drain(now time.Time, r *runner) {
	if l.poller.Readable(r.bell) {
		for range l.reader.Drain(now, r.bell) {
			r.stale = true
		}
	}
	for datagram := range l.reader.Drain(now, r.socket) {
		withinRate := r.limiter.AllowN(now, 1)
		if withinRate && r.hearRepeat(now, datagram) {
			l.received.Add(1)
			continue
		}
		r.stale = true
		if !r.device.carrier {
			signal(l.watcher.stirred) // the kernel is holding back the news
		}
		switch {
		case !withinRate:
			l.rateLimited.Add(1)
			r.refuse(now.Add(complaintTime), port.RateLimit, netip.Addr{}, "dropping hellos: packet-rate is %d a second", r.limiter.Burst())
			_ = l.watch(r, nil) // only adding can fail
			r.socketRetry = now.Add(muteTime)
		case !r.speaking():
		case r.receive(now, datagram):
			l.received.Add(1)
		default:
			l.refused.Add(1)
		}
	}
}

// send leaves a failure to the protocol, which repeats what is not acknowledged.
func (l *loop) send(r *runner, source netip.Addr, packets [][]byte) {
	for _, packet := range packets {
		if r.socket != nil && r.socket.SendFrom(source, helloGroup, packet) == nil {
			l.sent.Add(1)
		} else {
			l.sendErrors.Add(1)
		}
	}
}
