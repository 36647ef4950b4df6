package bfd

import (
	"time"

	"github.com/bgpspf/bgpspf/internal/deadline"
)

const (
	// slowInterval is the fastest pace of a session that is not up (RFC 5880 section 6.8.3).
	slowInterval = time.Second
	// returnLimit is how long a peer that has left AdminDown may take to come up.
	returnLimit = 5 * time.Second
)

// timers are the two intervals that a system advertises.
type timers struct{ desiredTx, requiredRx time.Duration }

// session is the state machine of RFC 5880 section 6.8. It does no I/O.
type session struct {
	discriminator uint32
	interval      time.Duration
	multiplier    uint8

	state      State
	diagnostic Diagnostic
	remote     packet // the last one accepted

	// While a Poll Sequence runs, the peer may still go by the confirmed timers.
	advertised, confirmed timers
	polling               bool
	// pollAmbiguous holds from the end of one Poll Sequence until a packet
	// without Final, so that a late Final cannot confirm the next one.
	pollAmbiguous bool

	heard     time.Time // zero: no detection timer runs
	sent      time.Time
	jitter    float64 // in [0, 1), for the interval that began at sent
	owePacket bool    // a packet goes out without waiting for the timer
	oweFinal  bool

	alive    bool
	returnBy time.Time
}

func newSession(discriminator uint32, interval time.Duration, multiplier uint8) session {
	s := session{discriminator: discriminator, interval: interval, multiplier: multiplier}
	s.remote = packet{state: Down, requiredRx: time.Microsecond}
	s.enter(Down, NoDiagnostic)
	return s
}

func (s *session) configure(interval time.Duration, multiplier uint8, adminDown bool) {
	s.interval, s.multiplier = interval, multiplier
	switch {
	case adminDown && s.state != AdminDown:
		s.enter(AdminDown, AdministrativelyDown)
	case !adminDown && s.state == AdminDown:
		s.alive = false
		s.enter(Down, NoDiagnostic)
	}
	s.retime()
}

func (s *session) enter(state State, diagnostic Diagnostic) {
	s.state, s.diagnostic, s.owePacket = state, diagnostic, true
	s.polling, s.pollAmbiguous = false, false
	if state == Up {
		s.alive, s.returnBy = true, time.Time{}
	}
	s.retime()
}

// retime advertises the timers that the state and the settings call for.
func (s *session) retime() {
	if s.state != Up {
		s.advertised = timers{max(s.interval, slowInterval), s.interval}
		s.confirmed = s.advertised
		return
	}
	if wanted := (timers{s.interval, s.interval}); wanted != s.advertised && !s.polling && !s.pollAmbiguous {
		s.advertised, s.polling, s.owePacket = wanted, true, true
	}
}

func (s *session) txInterval() time.Duration {
	return max(min(s.advertised.desiredTx, s.confirmed.desiredTx), s.remote.requiredRx)
}

func (s *session) rxInterval() time.Duration {
	return max(s.advertised.requiredRx, s.confirmed.requiredRx, s.remote.desiredTx)
}

func (s *session) detectTime() time.Duration {
	return time.Duration(s.remote.multiplier) * s.rxInterval()
}

// receive takes a valid packet for this session, and the time at which it arrived.
func (s *session) receive(arrived time.Time, p packet) {
	s.remote = p
	if arrived.After(s.heard) {
		s.heard = arrived
	}
	if !p.final {
		s.pollAmbiguous = false
	} else if s.polling {
		s.polling, s.pollAmbiguous, s.confirmed = false, true, s.advertised
	}
	if s.state == AdminDown {
		return
	}
	s.oweFinal = s.oweFinal || p.poll

	switch {
	case p.state == AdminDown:
		// This says nothing against the path (RFC 5882 section 3.2).
		s.alive, s.returnBy = true, time.Time{}
		if s.state != Down {
			s.enter(Down, NeighborSignaledDown)
		}
	case s.state == Down && p.state == Down:
		s.enter(Init, s.diagnostic)
	case s.state == Down && p.state == Init, s.state == Init && p.state != Down:
		s.enter(Up, NoDiagnostic)
	case s.state == Up && p.state == Down:
		s.alive = false
		s.enter(Down, NeighborSignaledDown)
	}
	if s.alive && s.state != Up && p.state != AdminDown && s.returnBy.IsZero() {
		s.returnBy = arrived.Add(returnLimit)
	}
	s.retime()
}

// stalled reports whether a wake-up came late enough to matter.
func (s *session) stalled(stall time.Duration) bool { return stall >= s.rxInterval()/2 }

// forgive takes a stall of our own, which ended now, out of the peer's silence.
// It reports whether it did.
func (s *session) forgive(now time.Time, stall time.Duration) bool {
	if s.heard.IsZero() || !s.stalled(stall) {
		return false
	}
	s.heard = deadline.Earliest(s.heard.Add(stall), now)
	return true
}

// expire runs the timers that judge the peer.
func (s *session) expire(now time.Time) {
	if !s.returnBy.IsZero() && !now.Before(s.returnBy) {
		s.alive, s.returnBy = false, time.Time{}
	}
	if s.heard.IsZero() || now.Before(s.heard.Add(s.detectTime())) {
		return
	}
	s.heard, s.remote.mine = time.Time{}, 0
	if s.state == Init || s.state == Up {
		s.alive = false
		s.enter(Down, DetectionTimeExpired)
	}
}

// periodic reports whether the peer wants packets at intervals (RFC 5880 section 6.8.7).
func (s *session) periodic() bool {
	demand := s.remote.demand && s.state == Up && s.remote.state == Up && !s.polling
	return s.remote.requiredRx != 0 && !demand
}

// sendTime places a jitter in [0, 1) within the window for the next periodic packet.
func (s *session) sendTime(jitter float64) time.Time {
	window := 0.25
	if s.multiplier == 1 {
		window = 0.15
	}
	return s.sent.Add(time.Duration(float64(s.txInterval()) * (0.75 + window*jitter)))
}

// maySend holds from the start of the jitter window, so that sessions can share a wake-up.
func (s *session) maySend(now time.Time) bool {
	return s.owePacket || s.oweFinal || (s.periodic() && !now.Before(s.sendTime(0)))
}

// transmit returns the next packet to send now, if there is one.
func (s *session) transmit(now time.Time, jitter float64) (packet, bool) {
	if !s.maySend(now) {
		return packet{}, false
	}
	p := packet{
		diagnostic: s.diagnostic, state: s.state, multiplier: s.multiplier,
		mine: s.discriminator, yours: s.remote.mine,
		desiredTx: s.advertised.desiredTx, requiredRx: s.advertised.requiredRx,
	}
	if s.oweFinal {
		p.final, s.oweFinal = true, false
		return p, true
	}
	p.poll, s.owePacket, s.sent, s.jitter = s.polling, false, now, jitter
	return p, true
}

// deadline is when expire or transmit next has work; zero if never.
func (s *session) deadline() time.Time {
	next := s.returnBy
	if !s.heard.IsZero() {
		next = deadline.Earliest(next, s.heard.Add(s.detectTime()))
	}
	if s.periodic() {
		next = deadline.Earliest(next, s.sendTime(s.jitter))
	}
	return next
}
