package daemon

import (
	"errors"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMemoryIsTrimmedOnlyOnceALargeChangeIsOver(t *testing.T) {
	const mib = 1 << 20
	trim := trimmer{trimmed: heap{live: 100 * mib, held: 110 * mib}}
	for _, step := range []struct {
		name string
		now  heap
		due  bool
	}{
		{"amid a load", heap{500 * mib, 200 * mib, 250 * mib}, false},
		{"after it", heap{500*mib + 100, 200 * mib, 250 * mib}, true},
		{"after a small change", heap{500*mib + 200, 110 * mib, 120 * mib}, false},
		{"after a listing, which leaves only garbage", heap{500*mib + 300, 100 * mib, 140 * mib}, true},
		{"after a loss", heap{500*mib + 400, 10 * mib, 110 * mib}, true},
	} {
		if due := trim.due(step.now); due != step.due {
			t.Errorf("%s: due is %t", step.name, due)
		}
	}
}

func TestGarbageIsHandedBack(t *testing.T) {
	debug.FreeOSMemory()
	ticks, trimmed := make(chan time.Time), make(chan uint64, 1)
	go new(trimmer).run(t.Context().Done(), ticks, func() {
		debug.FreeOSMemory()
		trimmed <- readHeap().held
	})
	ticks <- time.Now()
	garbage := make([]byte, 4*trimAfter)
	before := readHeap().held
	runtime.KeepAlive(garbage)
	testenv.Eventually(t, func() error {
		select {
		case ticks <- time.Now():
		case after := <-trimmed:
			if after+2*trimAfter > before {
				t.Errorf("%d bytes are held, of %d", after, before)
			}
			return nil
		}
		return errors.New("no memory has been handed back")
	})
}
