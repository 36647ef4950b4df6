package daemon

import (
	"errors"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

const mib = 1 << 20

func TestMemoryIsTrimmedOnlyOnceALargeChangeIsOver(t *testing.T) {
	var done string
	trim := trimmer{collect: func() { done = "collect" }, trim: func() { done = "trim" }, trimmed: heap{live: 100 * mib, held: 110 * mib}}
	for _, step := range []struct {
		name string
		now  heap
		want string
	}{
		{"amid a load", heap{500 * mib, 200 * mib, 250 * mib, 240 * mib, 250 * mib}, ""},
		{"after it", heap{500*mib + 1, 200 * mib, 250 * mib, 240 * mib, 250 * mib}, "trim"},
		{"after a small change", heap{500*mib + 2, 100 * mib, 120 * mib, 105 * mib, 125 * mib}, ""},
		{"after several", heap{500*mib + 3, 100 * mib, 120 * mib, 110 * mib, 125 * mib}, "collect"},
		{"at the memory limit", heap{500*mib + 4, 100 * mib, 120 * mib, 100*mib + 1000, 100 * mib}, ""},
		{"after a listing", heap{500*mib + 5, 100 * mib, 140 * mib, 101 * mib, 125 * mib}, "trim"},
		{"after a loss", heap{500*mib + 6, 10 * mib, 110 * mib, 10 * mib, 13 * mib}, "trim"},
	} {
		done = ""
		if trim.look(step.now); done != step.want {
			t.Errorf("%s: it does %q, want %q", step.name, done, step.want)
		}
	}
}

func TestGarbageIsHandedBack(t *testing.T) {
	debug.FreeOSMemory()
	ticks, trimmed := make(chan time.Time), make(chan uint64, 1)
	trim := trimmer{collect: func() {}, trim: func() {
		debug.FreeOSMemory()
		trimmed <- readHeap().held
	}}
	go trim.run(t.Context().Done(), ticks, func() <-chan struct{} { return nil })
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

func TestGarbageIsCollectedAfterAnEvent(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	table := make([]byte, 64*mib)
	runtime.GC()
	garbage := make([]byte, 32*mib) // too little for the runtime to collect
	runtime.KeepAlive(garbage)

	changed, collected := make(chan struct{}), make(chan struct{})
	go (&trimmer{collect: func() { close(collected) }}).run(t.Context().Done(), nil, func() <-chan struct{} { return changed })
	changed <- struct{}{}
	select {
	case <-collected:
	case <-time.After(testenv.Patience):
		t.Errorf("no collection, with %+v", readHeap())
	}
	runtime.KeepAlive(table)
}
