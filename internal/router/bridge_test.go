package router

import (
	"testing"

	"github.com/bgpspf/bgpspf/internal/lsdb"
)

func TestAPeerThatReadsNoFramesIsReset(t *testing.T) {
	var reason string
	b := &bridge{wake: func() {}, reset: func(why string) { reason = why }}
	frame := make([]byte, lsdb.MaxFrame)
	for range maxQueued/len(frame) + 2 {
		b.send(frame)
	}
	if reason == "" || b.queued > maxQueued {
		t.Fatalf("%d octets are queued, and the reset says %q", b.queued, reason)
	}
}
