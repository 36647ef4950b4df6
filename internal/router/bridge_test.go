package router

import (
	"testing"

	"github.com/bgpspf/bgpspf/internal/lsdb"
)

func TestAPeerThatReadsNoFramesIsReset(t *testing.T) {
	var reason string
	var cause ResetCause
	b := &bridge{wake: func() {}, reset: func(c ResetCause, why string) { cause, reason = c, why }}
	frame := make([]byte, lsdb.MaxFrame)
	for range maxQueued/len(frame) + 2 {
		b.send(frame)
	}
	if cause != OverLimit || b.queued > maxQueued {
		t.Fatalf("%d octets are queued, and the reset says %q", b.queued, reason)
	}
}
