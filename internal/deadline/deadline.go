// Package deadline compares the times at which work is due. The zero time means
// never, so that a timer which is not running needs no flag.
package deadline

import "time"

// Earliest returns the first of some deadlines.
func Earliest(deadlines ...time.Time) (first time.Time) {
	for _, at := range deadlines {
		if first.IsZero() || !at.IsZero() && at.Before(first) {
			first = at
		}
	}
	return first
}

// Reached reports whether a deadline has come.
func Reached(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }
