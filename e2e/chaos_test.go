package e2e

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab/chaos"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

var (
	chaosSeed    = flag.Uint64("chaos.seed", 1, "the seed of TestChaos")
	chaosNodes   = flag.Int("chaos.nodes", chaos.MinNodes, "its number of switches")
	chaosRounds  = flag.Int("chaos.rounds", chaos.FullDeck(), "its least number of rounds")
	chaosTime    = flag.Duration("chaos.time", 0, "its least duration")
	chaosPeering = flag.String("chaos.peering", "", "its peering model; by default each node has its own")
)

func TestChaos(t *testing.T) {
	const healEvery = 12
	testenv.Program(t, "ip", "iproute2")
	f := built(t, chaos.Spec(*chaosSeed, *chaosNodes, config.Peering(*chaosPeering)))
	rounds := 0
	defer func() {
		if t.Failed() {
			t.Logf("to repeat these faults: go test ./e2e -v -run 'TestChaos$' -chaos.seed %d -chaos.nodes %d -chaos.peering=%s -chaos.rounds %d",
				*chaosSeed, *chaosNodes, *chaosPeering, rounds)
		}
	}()
	run, err := chaos.Start(t.Context(), f.Fabric, chaos.Options{Seed: *chaosSeed, MixPeering: *chaosPeering == "", Patience: testenv.Patience, Log: t.Logf})
	must(t, err)

	start := time.Now()
	for last := false; !last; {
		rounds++
		must(t, run.Round(t.Context()))
		last = rounds >= *chaosRounds && time.Since(start) >= *chaosTime
		if last || rounds%healEvery == 0 {
			must(t, run.Heal(t.Context()))
		}
	}
	slices.Sort(run.Waits)
	t.Logf("%d nodes, %d links, %v: %d rounds, %d changes, %d pings; right and at rest after %v (median), %v (worst)",
		len(f.Nodes), len(f.Links()), time.Since(start).Round(time.Second), rounds, run.Changes, run.Pings,
		run.Waits[len(run.Waits)/2].Round(time.Millisecond), run.Waits[len(run.Waits)-1].Round(time.Millisecond))
}
