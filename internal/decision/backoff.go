package decision

import (
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
)

// BackoffState is a state of the RFC 8405 machine.
type BackoffState string

// The back-off states.
const (
	Quiet     BackoffState = "quiet"
	ShortWait BackoffState = "short-wait"
	LongWait  BackoffState = "long-wait"
)

// Backoff holds the timers of RFC 8405 as the times at which they expire, so
// that the passing of time alone needs no call.
type Backoff struct {
	LearnUntil    time.Time
	HoldDownUntil time.Time
	Pending       bool      // the SPF timer is running
	Due           time.Time // when it expires
}

// State returns the state at a time no earlier than the last event.
func (b Backoff) State(now time.Time) BackoffState {
	switch {
	case !now.Before(b.HoldDownUntil):
		return Quiet
	case now.Before(b.LearnUntil):
		return ShortWait
	}
	return LongWait
}

func (b *Backoff) event(now time.Time, settings *config.SPF) {
	var delay time.Duration
	switch b.State(now) {
	case Quiet:
		delay = settings.InitialDelay
		b.LearnUntil = now.Add(settings.TimeToLearn)
	case ShortWait:
		delay = settings.ShortDelay
	case LongWait:
		delay = settings.LongDelay
	}
	b.HoldDownUntil = now.Add(settings.HoldDown)
	if !b.Pending {
		b.Pending, b.Due = true, now.Add(delay)
	}
}
