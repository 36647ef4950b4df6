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
	quietBytes = 1 << 20
)

// heap is the runtime's memory, in bytes.
type heap struct {
	allocated uint64 // ever
	live      uint64 // at the last collection
	held      uint64 // taken from the system, and not handed back
}

func readHeap() heap {
	samples := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	return heap{samples[0].Value.Uint64(), samples[1].Value.Uint64(), samples[2].Value.Uint64() - samples[3].Value.Uint64()}
}

// trimmer hands back to the system what is left over from loading, listing or
// losing a large table, or from many failures. The runtime keeps it as headroom.
type trimmer struct{ last, trimmed heap }

func (t *trimmer) run(done <-chan struct{}, ticks <-chan time.Time, trim func()) {
	t.trimmed = readHeap()
	for {
		select {
		case <-done:
			return
		case <-ticks:
			if t.due(readHeap()) {
				trim()
				t.trimmed = readHeap()
			}
		}
	}
}

func (t *trimmer) due(now heap) bool {
	quiet := now.allocated-t.last.allocated < quietBytes
	t.last = now
	return quiet && (now.held > t.trimmed.held+trimAfter || now.live+trimAfter < t.trimmed.live)
}
