package daemon

import (
	"runtime/debug"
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

func (t *trimmer) tick() {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	metrics.Read(samples)
	if t.due(samples[0].Value.Uint64(), samples[1].Value.Uint64()) {
		debug.FreeOSMemory()
		metrics.Read(samples)
		t.trimmedAt = samples[1].Value.Uint64()
	}
}

func (t *trimmer) due(allocated, live uint64) bool {
	quiet := allocated-t.allocated < quietBytes
	t.allocated = allocated
	return quiet && max(live, t.trimmedAt)-min(live, t.trimmedAt) > trimAfter
}
