package link

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

const (
	reopenDelay = time.Second
	// muteTime is how long a port that is over its packet rate wakes nobody.
	muteTime = 50 * time.Millisecond
	// drainLimit is how many packets one port may bring in one turn of the loop.
	drainLimit = 256
)

// runner is a machine with its hello socket.
type runner struct {
	machine
	stale    bool // it needs a step
	deadline time.Time
	outbox   [][]byte

	// As of the last step.
	statuses  map[bfd.Key]bfd.Status
	wanted    map[bfd.Key]bfd.Session
	published port.Port

	socket        *onehop.Socket
	watched       bool
	limiter       *rate.Limiter
	socketProblem string
	socketRetry   time.Time // when to open the socket, or to watch it again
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
		r.closeSocket()
	}
	if perSecond := l.node.Limits.PacketRate; r.limiter == nil || r.limiter.Burst() != perSecond {
		r.limiter = rate.NewLimiter(rate.Limit(perSecond), perSecond)
	}
	r.stale = true
}

func (l *loop) retire(now time.Time, r *runner) {
	l.send(r, r.linkLocal, r.goodbye(now))
	r.closeSocket()
	l.portsStale, l.sessionsStale = true, true
}

func (r *runner) closeSocket() {
	if r.socket != nil {
		r.socket.Close()
	}
	r.socket, r.watched, r.socketProblem = nil, false, ""
}

func (l *loop) maintainSocket(now time.Time, r *runner) {
	if !r.hello || r.watched || now.Before(r.socketRetry) {
		return
	}
	var err error
	if r.socket == nil {
		r.socket, err = onehop.Open(r.device.index, netip.AddrPortFrom(netip.IPv6Unspecified(), helloPort))
	}
	if err == nil {
		err = l.poller.Watch(r.socket, true)
	}
	r.watched, r.socketProblem = err == nil, ""
	if err != nil {
		r.socketProblem, r.socketRetry = "cannot exchange hellos: "+err.Error(), now.Add(reopenDelay)
	}
}

func (l *loop) drain(now time.Time, r *runner) {
	for range drainLimit {
		datagram, ok := l.reader.Read(r.socket)
		if !ok {
			return
		}
		r.stale = true
		if !r.device.carrier {
			signal(l.watcher.stirred) // the kernel is holding back the news
		}
		switch {
		case !r.limiter.AllowN(now, 1):
			l.rateLimited.Add(1)
			r.refuse(now, complaintTime, "dropping hellos: packet-rate is %d a second", r.limiter.Burst())
			if r.watched && l.poller.Watch(r.socket, false) == nil {
				r.watched, r.socketRetry = false, now.Add(muteTime)
			}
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
