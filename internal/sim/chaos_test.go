package sim

import (
	"flag"
	"io"
	"os"
	"testing"
)

var (
	seeds     = flag.Uint64("seeds", 400, "how many seeds TestChaos runs")
	firstSeed = flag.Uint64("seed", 0, "the first seed of TestChaos")
)

func TestChaos(t *testing.T) {
	var trace io.Writer
	if *seeds == 1 {
		trace = os.Stdout
	}
	failures := 0
	for seed := *firstSeed; seed < *firstSeed+*seeds && failures < 10; seed++ {
		if _, err := Chaos(seed, trace); err != nil {
			failures++
			t.Errorf("%v\nreplay: go test ./internal/sim -run TestChaos -seeds 1 -seed %d", err, seed)
		}
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	digests := map[uint32]bool{}
	for seed := range uint64(30) {
		first, _ := Chaos(seed, nil)
		if second, _ := Chaos(seed, nil); first != second {
			t.Errorf("seed %d sent different bytes on its second run", seed)
		}
		digests[first] = true
	}
	if len(digests) != 30 {
		t.Errorf("30 seeds gave %d different runs", len(digests))
	}
}
