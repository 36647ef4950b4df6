package daemon

import (
	"errors"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMemoryIsTrimmedOnlyOnceALargeChangeIsOver(t *testing.T) {
	const mib = 1 << 20
	trim := trimmer{trimmedAt: 100 * mib}
	for _, step := range []struct {
		name            string
		allocated, live uint64
		due             bool
	}{
		{"amid a load", 500 * mib, 200 * mib, false},
		{"after it", 500*mib + 100, 200 * mib, true},
		{"after a small change", 500*mib + 200, 110 * mib, false},
		{"after a loss", 500*mib + 300, 10 * mib, true},
	} {
		if due := trim.due(step.allocated, step.live); due != step.due {
			t.Errorf("%s: due is %t", step.name, due)
		}
	}
}

func TestACollectionWakesTheTrimmer(t *testing.T) {
	collected := nextCollection()
	var trimmed atomic.Bool
	go new(trimmer).run(t.Context().Done(), func() { trimmed.Store(true) })
	table := make([]byte, 2*trimAfter)
	testenv.Eventually(t, func() error {
		runtime.GC()
		select {
		case <-collected:
		default:
			return errors.New("no collection has been noticed")
		}
		if !trimmed.Load() {
			return errors.New("no memory has been handed back")
		}
		return nil
	})
	runtime.KeepAlive(table)
}
