package link

import (
	"fmt"
	"math"
	"time"
)

// Two scores count flaps. The fast one catches a burst, the slow one a link
// that fails every few seconds for minutes.
var dampingScales = [2]struct {
	halfLife  time.Duration
	threshold float64
}{{2 * time.Second, 4}, {time.Minute, 20}}

const (
	// The hold doubles with each point above a threshold.
	shortestHold = 2 * time.Second
	longestHold  = 15 * time.Second
	maxExcess    = 3
)

// damper holds down a link that flaps.
type damper struct {
	scores   [len(dampingScales)]float64
	lastFlap time.Time
	until    time.Time
}

func (d *damper) flap(now time.Time) {
	for i, scale := range dampingScales {
		decay := math.Exp2(-now.Sub(d.lastFlap).Seconds() / scale.halfLife.Seconds())
		d.scores[i] = min(d.scores[i]*decay+1, scale.threshold+maxExcess)
		if excess := d.scores[i] - scale.threshold; excess > 0 {
			hold := min(time.Duration(float64(shortestHold)*math.Exp2(excess)), longestHold)
			if until := now.Add(hold); until.After(d.until) {
				d.until = until
			}
		}
	}
	d.lastFlap = now
}

// pending returns until if that is still to come, and otherwise zero.
func pending(now, until time.Time) time.Time {
	if until.After(now) {
		return until
	}
	return time.Time{}
}

// nextCountdown is when the text of timeLeft next changes; zero if until has passed.
func nextCountdown(now, until time.Time) time.Time {
	if !until.After(now) {
		return time.Time{}
	}
	return until.Add(-(until.Sub(now) - 1).Truncate(time.Second))
}

func timeLeft(now, until time.Time) string {
	return fmt.Sprintf("%ds left", (until.Sub(now)+time.Second-1)/time.Second)
}

// history is what is remembered of a link while it is down.
type history struct {
	damper
	flaps uint32 // how often it stopped being usable
}
