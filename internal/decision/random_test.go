package decision

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

func pick[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

func (h *harness) changeRandomly(r *rand.Rand) {
	var a *bgpls.Attribute
	if r.IntN(5) > 0 {
		a = &bgpls.Attribute{Metric: slowmodel.RandomMetric(r), Status: statusIf(r.IntN(10) == 0)}
	}
	switch kind := r.IntN(20); {
	case kind < 2 && len(h.nodeRecords) > 0:
		if a != nil {
			a.Status = slowmodel.RandomStatus(r)
		}
		h.set(pick(r, h.nodeRecords), a)
	case kind < 7 && len(h.linkRecords) > 0:
		link := pick(r, h.linkRecords)
		if a != nil {
			a.SRLGs, a.Families = slowmodel.RandomSRLGs(r), bgpls.Families(r.IntN(4)*r.IntN(2))
			if link.attribute != nil && r.IntN(2) == 0 {
				a.Metric = link.attribute.Metric
			}
		}
		h.set(link, a)
	case kind == 7:
		h.changeAdjacency(r)
	case kind == 8:
		h.withdrawNode(pick(r, h.prefixRecords).nlri.Local, r.IntN(3) == 0)
	case kind == 9:
		settings := testSettings
		settings.Alternates = pick(r, []config.Alternates{config.AlternatesLoopFree, config.AlternatesDownstream, config.AlternatesOff})
		h.Configure(settings)
	default:
		if a != nil {
			a.Tags = slowmodel.RandomSRLGs(r)
		}
		h.set(pick(r, h.prefixRecords), a)
	}
}

func (h *harness) changeAdjacency(r *rand.Rand) {
	for _, link := range h.linkRecords {
		if a := &link.adjacency; link.nlri.Local == h.self && r.IntN(3) == 0 {
			a.Interface, a.IPv4 = pick(r, []string{"", "swp", "swp", "eth"}), pick(r, []fib.NextHop{{}, a.IPv6, a.IPv6})
			a.IPv6.Gateway = a.IPv6.Gateway.Next()
		}
	}
	h.sendAdjacencies()
}

// withdrawNode withdraws a node's prefixes, and if wholly, every other mention of it.
func (h *harness) withdrawNode(id bgpls.NodeID, wholly bool) {
	for i, r := range slices.Concat(h.prefixRecords, h.nodeRecords, h.linkRecords) {
		if (wholly || i < len(h.prefixRecords)) && id != h.self && (r.nlri.Local == id || r.nlri.Remote == id) {
			h.set(r, nil)
		}
	}
}

// Changes arrive at any moment: during back-off, and between slices of alternates.
func TestRandomChangesAddUpToTheModel(t *testing.T) {
	backups := 0
	for seed := range uint64(400) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 4))
			h := newHarness(t, slowmodel.Random(r, 3+r.IntN(9)), 0).settle()
			lastTree, lastLinks := h.network()
			for range 80 {
				for range r.IntN(4) {
					h.changeRandomly(r)
				}
				h.clock = h.clock.Add(time.Duration(r.IntN(30)) * time.Millisecond)
				h.run()
				network, links := h.network()
				if h.Idle() {
					lastTree, lastLinks = network, links
					h.expectCutOff()
				}
				// Prefixes never wait: they follow the last tree while SPF does.
				lastTree.Prefixes = network.Prefixes
				h.expect(h.model(lastTree, lastLinks), false)
				if h.Idle() && r.IntN(3) == 0 {
					h.settle().expectModel()
					backups += h.Protection().Backup
				}
			}
			h.settle().expectModel()
			h.expectEmptyAfterWithdrawal()
		})
	}
	if backups < 1000 {
		t.Fatalf("only %d backups were compared: the sequences test too little", backups)
	}
}

func (h *harness) expectEmptyAfterWithdrawal() {
	for _, r := range slices.Concat(h.nodeRecords, h.linkRecords, h.prefixRecords) {
		h.set(r, nil)
	}
	h.settle().expectCutOff()
	s, t := h.Status(), &h.prefixes
	left := []int{
		s.Nodes - 1, s.HalfLinks, s.Prefixes, s.Destinations, len(h.routes), len(h.paths),
		t.chains.Len(), t.sources.Len(), len(t.sourceIDs), len(h.ownLinks), len(h.destinations.anycast),
	}
	if slices.Max(left) != 0 || t.lengths != [2][129]uint32{} {
		h.Fatalf("left behind: %v", left)
	}
}

func TestEqualCallsGiveEqualResults(t *testing.T) {
	replay := func(seed uint64) (results []Result) {
		r := rand.New(rand.NewPCG(seed, 5))
		h := newHarness(t, slowmodel.Random(r, 12), 0)
		for range 200 {
			h.changeRandomly(r)
			h.clock = h.clock.Add(20 * time.Millisecond)
			results = append(results, h.run())
		}
		return results
	}
	for seed := range uint64(20) {
		if !reflect.DeepEqual(replay(seed), replay(seed)) {
			t.Fatalf("seed %d does not replay", seed)
		}
	}
}

// A paused neighbour is outdated exactly when its first hops would change.
func TestOutdatedAgreesWithTheModel(t *testing.T) {
	outcomes := map[bool]int{}
	for seed := range uint64(600) {
		r := rand.New(rand.NewPCG(seed, 6))
		network := slowmodel.Random(r, 8)
		network.Join(slowmodel.ID(0), slowmodel.ID(1), 1, 1)
		h := newHarness(t, network, 0)
		h.settle().link(0, 1).adjacency.Paused = true
		h.sendAdjacencies()

		firstHops := func() string {
			network, _ := h.network()
			hops := map[string][]int{}
			for prefix, route := range network.Routes(slowmodel.ID(1), slowmodel.NoAlternates) {
				hops[prefix.String()] = route.Via
			}
			return fmt.Sprint(hops)
		}
		before := firstHops()
		h.set(pick(r, h.linkRecords), &bgpls.Attribute{Metric: slowmodel.RandomMetric(r), Status: statusIf(r.IntN(2) == 0)})
		h.settle()
		want := firstHops() != before
		if got := len(h.outdated) == 1; got != want {
			t.Errorf("seed %d: outdated %v, want %v", seed, h.outdated, want)
		}
		outcomes[want]++
	}
	if outcomes[true] < 50 || outcomes[false] < 50 {
		t.Fatalf("outcomes %v: the sequences test too little", outcomes)
	}
}
