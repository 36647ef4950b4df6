package bfd

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/onehop"
)

const (
	// lazyLimit is the longest that a packet may lie unread.
	lazyLimit = 100 * time.Millisecond
	// patientLimit takes its place in a Patient session.
	patientLimit = 400 * time.Millisecond
	// alertTime is how long packets are read as they arrive after anything unusual.
	alertTime = 500 * time.Millisecond
	// muteTime is how long an interface that is over its packet rate wakes nobody.
	muteTime = 50 * time.Millisecond
	// overRateTime is how long that stays in the statuses.
	overRateTime = 10 * time.Second
)

// loop is the state of the Engine's goroutine.
type loop struct {
	*Engine
	peers     map[Key]*peer
	listeners []*listener
	reader    *onehop.Reader
	batch     *onehop.Batch
	buffer    []byte
	changed   bool // the published statuses are out of date
}

func newLoop(e *Engine) *loop {
	const longestPacket = 255
	return &loop{Engine: e, peers: map[Key]*peer{}, reader: onehop.NewReader(longestPacket), batch: onehop.NewBatch()}
}

func (l *loop) run() {
	defer close(l.done)
	defer l.poller.Close()
	defer l.batch.Close()
	var planned time.Time
	for !l.closing.Load() {
		now := time.Now()
		var stall time.Duration
		if !planned.IsZero() {
			stall = now.Sub(planned)
		}
		if settings := l.settings.Swap(nil); settings != nil {
			l.apply(now, *settings)
		}
		l.judge(now, stall)
		l.publish()
		planned = l.transmit(now)
		l.poller.Wait(planned)
	}
	l.apply(time.Now(), Settings{})
}

// judge reads what has arrived, and only then looks for timeouts.
func (l *loop) judge(now time.Time, stall time.Duration) {
	late := false
	for _, in := range l.listeners {
		l.open(now, in)
		if in.socket != nil && (l.poller.Readable(in.socket) || in.due(now, stall)) {
			l.drain(now, in)
		}
		for _, p := range in.peers {
			late = p.forgive(now, stall) || late
			wasUp := p.state == Up
			p.expire(now)
			if wasUp && p.state != Up {
				l.counters.timeouts.Add(1)
			}
			if status := p.status(now.Before(in.mutedUntil.Add(overRateTime))); status != p.published {
				p.published, l.changed = status, true
				in.alertUntil = now.Add(alertTime)
			}
		}
	}
	if late {
		l.counters.lateTimers.Add(1)
		l.counters.worstLateness.Store(max(l.counters.worstLateness.Load(), int64(stall)))
	}
}

func (l *loop) drain(now time.Time, in *listener) {
	for datagram := range l.reader.Drain(now, in.socket) {
		l.deliver(now, in, datagram)
	}
}

func (l *loop) deliver(now time.Time, in *listener, d onehop.Datagram) {
	withinRate := in.limiter.AllowN(now, 1)
	if !withinRate {
		in.mutedUntil = now.Add(muteTime)
	}
	received, err := parsePacket(d.Payload)
	p := l.peers[Key{in.index, d.From}]
	arrived := now.Add(-d.Age)
	valid := err == nil && d.HopLimit == onehop.HopLimit && p != nil && p.wanted.Local == in.local &&
		(received.yours == 0 || received.yours == p.discriminator) &&
		p.auth.admit(arrived, d.Payload, received, &p.session)
	if !valid || !received.routine() {
		in.alertUntil = now.Add(alertTime) // a flood must not fill the socket unseen
	}
	switch {
	case !withinRate && (!valid || !received.routine()):
		// Routine packets pass, so that a flood alone does not take a session down.
		l.counters.rateLimited.Add(1)
	case !valid:
		l.counters.refused.Add(1)
	default:
		l.counters.received.Add(1)
		p.receive(arrived, received)
	}
}

func (l *loop) publish() {
	if !l.changed {
		return
	}
	l.changed = false
	statuses := make(map[Key]Status, len(l.peers))
	for key, p := range l.peers {
		statuses[key] = p.published
	}
	l.statuses.Store(&statuses)
	l.notify()
}

// transmit sends what is due, and returns when to wake next.
func (l *loop) transmit(now time.Time) time.Time {
	// One draw for all keeps the sessions that send together, together.
	jitter := rand.Float64()
	var next time.Time
	for _, in := range l.listeners {
		for _, p := range in.peers {
			l.queue(now, p, jitter)
			next = deadline.Earliest(next, p.deadline())
		}
		next = deadline.Earliest(next, in.retryAt)
		muted := now.Before(in.mutedUntil)
		if muted {
			next = deadline.Earliest(next, in.mutedUntil)
		}
		watch := !muted && (now.Before(in.alertUntil) || slices.ContainsFunc(in.peers, (*peer).restless))
		if in.socket != nil && watch != in.watched && l.poller.Watch(in.socket, watch) == nil {
			in.watched = watch
		}
	}
	l.flush()
	return next
}

func (l *loop) queue(now time.Time, p *peer, jitter float64) {
	for {
		out, ok := p.transmit(now, jitter)
		if !ok {
			return
		}
		l.buffer = p.auth.sign(out.append(l.buffer[:0]))
		if p.socket != nil {
			l.batch.Add(p.socket, l.buffer)
		} else {
			l.counters.sendErrors.Add(1)
		}
	}
}

func (l *loop) flush() {
	sent, failed := l.batch.Flush()
	l.counters.sent.Add(sent)
	l.counters.sendErrors.Add(failed)
}
