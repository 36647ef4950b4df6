package daemon

import (
	"runtime"
	"runtime/metrics"
	"time"
)

const (
	trimInterval = time.Second
	// trimAfter is the change of the live heap that is worth a collection.
	trimAfter = 32 << 20
	// quietBytes allocated in an interval mean that a load is over.
	quietBytes = 1 << 20
)

// trimmer hands back to the system what loading or losing a large table leaves
// over. The runtime keeps it as headroom.
type trimmer struct{ allocated, trimmedAt uint64 }

// run sleeps from one collection to the next unless a trim is coming, since
// every timer of Go's wakes several threads of an idle daemon.
func (t *trimmer) run(done <-chan struct{}, trim func()) {
	for {
		var tick <-chan time.Time
		var collected <-chan struct{}
		var live uint64
		if t.allocated, live = readHeap(); t.worthwhile(live) {
			tick = time.After(trimInterval)
		} else {
			collected = nextCollection()
		}
		select {
		case <-done:
			return
		case <-collected:
		case <-tick:
			if t.due(readHeap()) {
				trim()
				_, t.trimmedAt = readHeap()
			}
		}
	}
}

func nextCollection() <-chan struct{} {
	collected := make(chan struct{})
	// Anything smaller might share its block with an object that lives on.
	runtime.AddCleanup(new([32]byte), func(c chan struct{}) { close(c) }, collected)
	return collected
}

func readHeap() (allocated, live uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64()
}

func (t *trimmer) worthwhile(live uint64) bool {
	return max(live, t.trimmedAt)-min(live, t.trimmedAt) > trimAfter
}

func (t *trimmer) due(allocated, live uint64) bool {
	quiet := allocated-t.allocated < quietBytes
	t.allocated = allocated
	return quiet && t.worthwhile(live)
}
