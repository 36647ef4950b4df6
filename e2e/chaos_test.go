package e2e

import (
	"context"
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/lab/chaos"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const usualFaults = 4

var (
	chaosSeed    = flag.Uint64("chaos.seed", 1, "the seed of TestChaosOnRealDaemons")
	chaosNodes   = flag.Int("chaos.nodes", chaos.MinNodes, "its number of switches")
	chaosRounds  = flag.Int("chaos.rounds", (chaos.Kinds()+usualFaults-1)/usualFaults, "its least number of rounds")
	chaosFaults  = flag.Int("chaos.faults", usualFaults, "its new faults in each round")
	chaosTime    = flag.Duration("chaos.time", 0, "its least duration")
	chaosPeering = flag.String("chaos.peering", "", "its peering model; by default each node has its own")
)

func TestChaosOnRealDaemons(t *testing.T) {
	const healEvery = 12
	testenv.Program(t, "ip", "iproute2")
	f := built(t, chaos.Spec(*chaosSeed, *chaosNodes, config.Peering(*chaosPeering)))
	rounds := 0
	defer func() {
		if t.Failed() {
			t.Logf("to repeat these faults: go test ./e2e -v -run ChaosOnRealDaemons -chaos.seed %d -chaos.nodes %d -chaos.peering=%s -chaos.faults %d -chaos.rounds %d",
				*chaosSeed, *chaosNodes, *chaosPeering, *chaosFaults, rounds)
		}
	}()
	run, err := chaos.Start(t.Context(), f.Fabric, chaos.Options{Seed: *chaosSeed, MixPeering: *chaosPeering == "", Patience: testenv.Patience, Log: t.Logf})
	must(t, err)

	start := time.Now()
	for last := false; !last; {
		rounds++
		must(t, run.Round(t.Context(), *chaosFaults))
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

func TestTheChecksOfChaosCanFail(t *testing.T) {
	t.Parallel()
	spec, usual := lab.Ring("a", "b", "c", "d", "e"), chaos.Spec(1, chaos.MinNodes, "")
	spec.TOML, spec.LinkTOML = usual.TOML, usual.LinkTOML
	f := built(t, spec)
	run, err := chaos.Start(t.Context(), f.Fabric, chaos.Options{Patience: testenv.Patience, Log: t.Logf})
	must(t, err)
	a := f.Node("a")
	complains := func(check func(context.Context) error, complaints ...string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			err := check(patient(t))
			for _, words := range complaints {
				if !strings.Contains(fmt.Sprint(err), words) {
					return fmt.Errorf("want a complaint about %q: %w", words, err)
				}
			}
			return nil
		})
	}

	// Each is checked before the one above it, so none needs to be undone.
	must(t, f.Node("b").Sysctl("net/ipv4/ip_forward", "0"))
	complains(run.Check, "ping from a to "+f.Node("c").IPv4.String())
	f.runIP("a", "route flush protocol static")
	complains(run.Check, "another program's")
	must(t, a.Configure(fmt.Sprintf("[spf]\nalternates = 'off'\n[fib]\nsource-ipv4 = %q\nsource-ipv6 = %q", a.IPv4, a.IPv6)))
	complains(run.Check, "primary and backup")
	must(t, a.Configure(""))
	complains(run.Check, "has the source")

	for _, port := range a.Ports {
		must(t, port.Cut()) // spares the others the table below
	}
	for id := range 20 {
		f.runIP("a", fmt.Sprint("nexthop add blackhole id ", id+1))
	}
	for range 40 {
		conn, err := a.Dial(t.Context(), "tcp", lab.APIAddress)
		must(t, err)
		defer conn.Close()
	}
	table := new(api.AddPrefixRequest)
	for i := range 100_000 {
		table.Prefixes = append(table.Prefixes, netip.PrefixFrom(netip.AddrFrom4([4]byte{11, byte(i >> 16), byte(i >> 8), byte(i)}), 32).String())
	}
	_, err = a.API().AddPrefix(patient(t), table)
	must(t, err)
	complains(run.CheckUsage, "heap", "resident", "goroutines", "descriptors", "NLRI", "nexthop objects")
}
