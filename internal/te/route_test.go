package te_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/spf"
)

func weightsOf(r te.Route) (weights []uint16) {
	for _, h := range r.Hops {
		weights = append(weights, h.Weight)
	}
	return weights
}

func TestWeightsAreTheCapacityAllTheWay(t *testing.T) {
	// Each link is two nodes and a bandwidth. Node 1 routes to node 4.
	for name, test := range map[string]struct {
		links [][3]int
		want  []uint16
	}{
		"two links against one":  {[][3]int{{1, 2, 400}, {1, 3, 400}, {2, 4, 100}, {2, 4, 100}, {3, 4, 100}}, []uint16{2, 1}},
		"one of the two is gone": {[][3]int{{1, 2, 400}, {1, 3, 400}, {2, 4, 100}, {3, 4, 100}}, []uint16{0, 0}},
		"the first link limits":  {[][3]int{{1, 2, 25}, {1, 3, 400}, {2, 4, 100}, {3, 4, 100}}, []uint16{1, 4}},
		"parallel uplinks share": {[][3]int{{1, 2, 400}, {1, 2, 400}, {1, 3, 400}, {2, 4, 100}, {3, 4, 100}}, []uint16{1, 1, 2}},
		"unknown bandwidth":      {[][3]int{{1, 2, 400}, {1, 3, 10}, {2, 4, 0}, {3, 4, 100}}, []uint16{0, 0}},
		"beyond the kernel":      {[][3]int{{1, 2, 1}, {1, 3, 4000}, {2, 4, 4000}, {3, 4, 4000}}, []uint16{1, 256}},
		"paths that part and meet again count their narrow end once": {[][3]int{
			{1, 2, 400}, {2, 5, 100}, {2, 6, 100}, {5, 7, 100}, {6, 7, 100}, {7, 4, 100},
			{1, 3, 400}, {3, 8, 300}, {8, 9, 300}, {9, 4, 300},
		}, []uint16{1, 3}},
	} {
		f := newFabric(9)
		for _, l := range test.links {
			f.join(spf.Node(l[0]), spf.Node(l[1]), 1, 1, te.Link{Bandwidth: float32(l[2])})
		}
		f.nodes[1].Weighted = true
		if got := weightsOf(f.build().network.Route(1, at(4))); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

func TestAnycastWeightsAddUpBehindANextHop(t *testing.T) {
	f := newFabric(6)
	for _, l := range [][2]spf.Node{{1, 2}, {1, 3}, {2, 4}, {2, 5}, {3, 6}} {
		f.join(l[0], l[1], 1, 1, te.Link{Bandwidth: 100})
	}
	f.nodes[1].Weighted, f.nodes[2].Weighted = true, true
	target := at(4, 5, 6)
	target.Origins[0].Weight, target.Origins[2].Weight = 4, 2
	f.build()
	if got := fmt.Sprint(weightsOf(f.network.Route(1, target)), weightsOf(f.network.Route(2, target))); got != "[5 2] [4 1]" {
		t.Errorf("got %s", got)
	}
}

func TestVarianceTakesOnlyNearerNeighborsWithinIt(t *testing.T) {
	f := newFabric(5)
	for _, l := range [][3]uint32{{1, 2, 10}, {1, 3, 15}, {3, 2, 5}, {1, 4, 1}, {4, 2, 10}, {1, 5, 25}, {5, 2, 5}} {
		f.join(spf.Node(l[0]), spf.Node(l[1]), l[2], l[2], te.Link{})
	}
	for variance, want := range map[uint8][]uint16{1: {0}, 2: {2, 1}, 3: {6, 3, 2}} {
		f.nodes[1].Variance = variance
		if got := weightsOf(f.build().network.Route(1, at(2))); !slices.Equal(got, want) {
			t.Errorf("variance %d: got %v, want %v", variance, got, want)
		}
	}
}

func TestNoMixOfVariancesLoops(t *testing.T) {
	widened := 0
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		f := randomFabric(random)
		for _, v := range f.all() {
			f.nodes[v] = te.Settings{Variance: uint8(random.IntN(2) * random.IntN(9)), Weighted: random.IntN(2) == 0}
		}
		target := at([]spf.Node{1, 2}[:1+random.IntN(2)]...)
		target.Origins[0].Metric = random.Uint32N(5)
		f.build()
		for _, v := range f.all() {
			plain, hops := f.plainHops(v, target), f.hops(v, target)
			if len(plain) > 0 && f.walk(t, target, hops).lost {
				t.Fatalf("packets from %d are lost", v)
			}
			if len(hops) < len(plain) || f.nodes[v].Variance < 2 && len(hops) != len(plain) {
				t.Fatalf("node %d has %v, and plain SPF %v", v, hops, plain)
			}
			widened += len(hops) - len(plain)
		}
	})
	if widened == 0 {
		t.Error("no variance ever added a next hop")
	}
}

func TestGuidedPrefixesKeepTheirColorsAndNeverLoop(t *testing.T) {
	guided := 0
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		f := randomFabric(random)
		for _, v := range f.all() {
			f.nodes[v] = te.Settings{Guided: random.IntN(4) > 0, Variance: uint8(random.IntN(3))}
		}
		target := at([]spf.Node{1, 2}[:1+random.IntN(2)]...)
		guide := []te.Guide{{Use: 1}, {Avoid: 2}, {Use: 1, Avoid: 2}}[random.IntN(3)]
		guide.Strict = random.IntN(2) == 0
		target.Origins[0].Guide = guide
		f.build()
		for _, v := range f.all() {
			w := f.walk(t, target, f.hops(v, target))
			if !guide.Strict && w.lost && len(f.plainHops(v, target)) > 0 {
				t.Fatalf("packets from %d did not fall back", v)
			}
			r := f.network.Route(v, target)
			if target.At(v) || !r.Guided || len(r.Hops) == 0 {
				continue
			}
			guided++
			w = f.walk(t, target, append(r.Hops, r.Backup...))
			for _, l := range w.used {
				if c := f.links[l].Colors; w.lost || c&guide.Avoid != 0 || c&guide.Use != guide.Use || !f.nodes[f.graph.Link(l).From].Guided {
					t.Fatalf("packets from %d take link %d of colours %b under %+v", v, l, c, guide)
				}
			}
		}
	})
	if guided == 0 {
		t.Error("no route was ever guided")
	}
}

func TestAPrefixThatAsksForColorsIsNotSteered(t *testing.T) {
	f, target := newFabric(3), at(3)
	f.join(1, 3, 1, 1, te.Link{})
	f.join(1, 2, 1, 1, te.Link{Colors: 1})
	f.join(2, 3, 1, 1, te.Link{})
	for _, v := range f.all() {
		f.enableMPLS(v)
		f.nodes[v].Guided = true
	}
	f.nodes[1].Paths = []te.Path{{Prefix: target.Prefix, Via: []string{"n2"}}}
	if r := f.build().network.Route(1, target); !r.Steered {
		t.Fatalf("without colours: %+v", r)
	}
	for guide, hops := range map[te.Guide]int{{Avoid: 1}: 1, {Avoid: 1, Strict: true}: 1, {Use: 2, Strict: true}: 0} {
		target.Origins[0].Guide = guide
		r := f.network.Route(1, target)
		if r.Steered || len(r.Hops) != hops || hops > 0 && r.Hops[0].Neighbor != 3 ||
			!slices.Contains(r.Notes, "engineered path not used: the prefix asks for colours") {
			t.Errorf("%+v: %+v", guide, r)
		}
	}
}
