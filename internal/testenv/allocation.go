package testenv

import (
	"runtime/metrics"
	"testing"
)

// A parser may allocate this much, garbage included. The fixed part covers a
// test's rig, and the fuzzer's own work in the same process.
const (
	fixedAllocation   = 8 << 20
	allocationPerByte = 2 << 10
)

// LimitAllocation fails a test that, from now to its end, allocates out of
// proportion to an input of the given size.
func LimitAllocation(t *testing.T, inputBytes int) {
	before := allocated()
	t.Cleanup(func() {
		if used, limit := allocated()-before, uint64(fixedAllocation+allocationPerByte*inputBytes); used > limit {
			t.Errorf("%d bytes of input took %d bytes of memory, and the limit is %d", inputBytes, used, limit)
		}
	})
}

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
