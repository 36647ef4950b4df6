package sim

import (
	"flag"
	"io"
	"os"
	"runtime/debug"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
)

const seedsInCI = 400

var (
	seeds     = flag.Uint64("seeds", seedsInCI, "how many seeds TestChaos runs")
	firstSeed = flag.Uint64("seed", 0, "the first seed of TestChaos")
)

func TestChaos(t *testing.T) {
	var trace io.Writer
	if *seeds == 1 {
		trace = os.Stdout
	}
	// Nearly all is garbage, and collecting it often takes a third of the time.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	failures := 0
	for seed := *firstSeed; seed < *firstSeed+*seeds && failures < 10; seed++ {
		if _, err := Chaos(seed, trace); err != nil {
			failures++
			t.Errorf("%v\nreplay: go test ./internal/sim -run TestChaos -seeds 1 -seed %d", err, seed)
		}
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	const seeds = 48
	digests := map[uint32]bool{}
	for seed := range uint64(seeds) {
		first, _ := Chaos(seed, nil)
		if second, _ := Chaos(seed, nil); first != second {
			t.Errorf("seed %d sent different bytes on its second run", seed)
		}
		digests[first] = true
	}
	if len(digests) != seeds {
		t.Errorf("%d seeds gave %d different runs", seeds, len(digests))
	}
}

func TestTheSeedsOfCIMixEveryFeatureWithEveryPeeringModel(t *testing.T) {
	for _, entry := range featureOrder {
		models := map[config.Peering]bool{}
		for seed := range uint64(seedsInCI) {
			if m := randomMix(seed); m.has(entry.feature) {
				models[m.options.Peering] = true
			}
		}
		if len(models) < 4 && (entry.feature != learnedReflectors || len(models) == 0) {
			t.Errorf("%s: only with %v", entry.feature, models)
		}
	}
}
