package daemon

import (
	"runtime/metrics"
	"time"
)

const (
	trimInterval = 2 * time.Second
	// trimAfter is the change of the heap that is worth a collection.
	trimAfter = 16 << 20
	// quietBytes allocated in an interval mean that a burst of work is over.
	quietBytes = 2 << 20
	// The work of a change is over after calmTime with no event and under leastGarbage.
	// So little is not collected either, or a daemon at its memory limit would never stop.
	calmTime     = 50 * time.Millisecond
	leastGarbage = 256 << 10
)

// heap is the runtime's memory, in bytes.
type heap struct {
	allocated uint64 // ever
	live      uint64 // at the last collection
	held      uint64 // taken from the system, and not handed back
	used      uint64 // by objects, live or not
	goal      uint64 // the runtime collects before so much is used
}

// crowded reports whether the work of the next failure might set off a
// collection, which would take the processors from it for several milliseconds.
func (h heap) crowded() bool {
	garbage := h.used - min(h.live, h.used)
	return garbage > leastGarbage && h.live+3*garbage > h.goal
}

func readHeap() heap {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/heap/goal:bytes"},
	}
	metrics.Read(samples)
	at := func(i int) uint64 { return samples[i].Value.Uint64() }
	return heap{allocated: at(0), live: at(1), held: at(2) - at(3), used: at(4), goal: at(5)}
}

// trimmer collects garbage while nothing else happens. It also hands back to the
// system what is left over from loading, listing or losing a large table, which
// the runtime would keep as headroom.
type trimmer struct {
	collect, trim func()
	last, trimmed heap
}

func (t *trimmer) run(done <-chan struct{}, ticks <-chan time.Time, nextChange func() <-chan struct{}) {
	t.trimmed = readHeap()
	var calm <-chan time.Time
	var busyAt uint64 // what had been allocated when work was last seen
	for changed := nextChange(); ; {
		select {
		case <-done:
			return
		case <-changed:
			changed, calm = nextChange(), time.After(calmTime)
		case <-calm:
			if now := readHeap(); now.allocated-busyAt > leastGarbage {
				busyAt, calm = now.allocated, time.After(calmTime)
			} else if now.crowded() {
				t.collect()
			}
		case <-ticks:
			if t.look(readHeap()) {
				t.trimmed = readHeap()
			}
		}
	}
}

func (t *trimmer) look(now heap) (trimmed bool) {
	quiet := now.allocated-t.last.allocated < quietBytes
	switch t.last = now; {
	case !quiet:
	case now.held > t.trimmed.held+trimAfter || now.live+trimAfter < t.trimmed.live:
		t.trim()
		return true
	case now.crowded():
		t.collect()
	}
	return false
}
