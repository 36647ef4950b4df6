package te_test

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

func TestClashingSIDsAreNamedAndLeftOut(t *testing.T) {
	f := newFabric(5)
	var targets []te.Target
	for _, v := range f.all() {
		f.enableMPLS(v)
		f.join(v, v%5+1, 1, 1, te.Link{})
		targets = append(targets, loopback(v))
	}
	targets[2].Origins[0].Index, targets[3].Origins[0].Index = 2, 1000
	want := []string{
		"10.0.0.2/32 (at n2) has no label: SID 2 clashes with 10.0.0.3/32 (at n3)",
		"10.0.0.3/32 (at n3) has no label: SID 2 clashes with 10.0.0.2/32 (at n2)",
		"10.0.0.4/32 (at n4) has no label: SID 1000 does not fit the label block of n1",
	}
	if got := f.build(targets...).segments.Problems; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if f.segments.Switch(1, 1002) != nil || f.segments.Switch(1, 1005) == nil || f.network.Route(1, targets[2]).Hops[0].Labels != nil {
		t.Error("only the SID that clashes should be gone, and its prefixes be routed without a label")
	}
}

// Some nodes have no MPLS, some no SID, some a variance, and several steer the same prefix.
func TestLabelledPacketsArriveInAnyMix(t *testing.T) {
	var steered, repaired int
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		f := randomFabric(random)
		target, everywhere := loopback(1), random.IntN(2) == 0
		if random.IntN(3) == 0 {
			target.Origins = append(target.Origins, te.Origin{Origin: spf.Origin{Node: 2, Metric: random.Uint32N(3)}})
		}
		targets := []te.Target{target}
		for _, v := range f.all() {
			if everywhere || random.IntN(4) > 0 {
				f.enableMPLS(v)
			}
			if v > 1 && random.IntN(4) > 0 {
				targets = append(targets, loopback(v))
			}
			if random.IntN(12) == 0 {
				f.nodes[v].Variance = 4
			}
		}
		f.build(targets...)
		for _, v := range f.all() {
			repaired += checkRepairs(t, f, v, target, everywhere)
		}

		chosen := 1 + spf.Link(random.IntN(len(f.links)-1))
		for _, v := range f.all() {
			if f.nodes[v].Block.Size > 0 && random.IntN(2) == 0 {
				via := []string{fmt.Sprint("n", 1+random.IntN(4)), fmt.Sprintf("n%d:p%d", f.graph.Link(chosen).From, chosen)}
				f.nodes[v].Paths = []te.Path{{Prefix: target.Prefix, Via: via}}
			}
		}
		f.build(targets...)
		for _, v := range f.all() {
			if len(f.plainHops(v, target)) == 0 {
				continue
			}
			w := f.walk(t, target, f.hops(v, target))
			if w.lost {
				t.Fatalf("packets from %d are lost", v)
			}
			if f.network.Route(v, target).Steered {
				if steered++; !slices.Contains(w.used, chosen) {
					t.Fatalf("the path of %d misses its link", v)
				}
			}
		}
	})
	if steered == 0 || repaired == 0 {
		t.Errorf("%d routes were steered and %d repaired", steered, repaired)
	}
}

func checkRepairs(t *testing.T, f *fabric, v spf.Node, target te.Target, everywhere bool) (repaired int) {
	plain := f.plainHops(v, target)
	if len(plain) != 1 {
		return 0
	}
	failed := plain[0].Link
	labelRoute, _ := f.network.LabelRoute(v, target, spf.LoopFree)
	for _, backup := range [][]te.Hop{f.network.Repair(v, target, failed, spf.LoopFree), labelRoute.Backup} {
		if backup == nil {
			half := f.graph.Link(failed)
			f.graph.SetLink(failed, spf.HalfLink{Descriptor: half.Descriptor, Down: true})
			if everywhere && f.plainHops(v, target) != nil {
				t.Fatalf("node %d has no repair, though a path is left", v)
			}
			f.graph.SetLink(failed, half)
		} else if w := f.walk(t, target, backup); w.lost || slices.Contains(w.used, failed) {
			t.Fatalf("the repair %v of node %d fails over the links %v", backup, v, w.used)
		} else {
			repaired++
		}
	}
	return repaired
}

func TestEveryLinkFailureIsProtectedOnRealNetworks(t *testing.T) {
	for _, path := range testenv.Data(t, "topologies/*.json") {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".json"), func(t *testing.T) {
			t.Parallel()
			m, err := topology.Load(path)
			if err != nil {
				t.Fatal(err)
			}
			f := newFabric(len(m.Nodes))
			for halves := range slices.Chunk(m.Links, 2) {
				f.join(spf.Node(halves[0].From+1), spf.Node(halves[0].To+1), halves[0].Metric, halves[1].Metric, te.Link{})
			}
			c := coverage{fabric: f, t: t, trees: []*spf.Tree{nil}}
			var targets []te.Target
			for _, v := range f.all() {
				f.enableMPLS(v)
				targets, c.trees = append(targets, loopback(v)), append(c.trees, f.graph.Tree(v, bgpls.IPv4))
			}
			f.build(targets...)
			for _, v := range f.all() {
				for _, exit := range c.trees[v].Exits() {
					c.checkLink(v, exit, targets)
				}
			}
			t.Logf("%d repairs, %d of them with labels, at most %d", c.repairs, c.labelled, c.deepest)
		})
	}
}

// coverage judges repairs by the distances of package spf alone.
type coverage struct {
	*fabric
	t                          *testing.T
	trees                      []*spf.Tree
	repairs, labelled, deepest int
}

func (c *coverage) distance(from, to spf.Node) uint64 {
	d, _ := c.trees[from].Distance(to)
	return d
}

func (c *coverage) checkLink(root spf.Node, exit spf.Exit, targets []te.Target) {
	half := c.graph.Link(exit.Link)
	c.graph.SetLink(exit.Link, spf.HalfLink{Descriptor: half.Descriptor, Down: true})
	after := c.graph.Tree(root, bgpls.IPv4)
	c.graph.SetLink(exit.Link, half)
	for _, target := range targets {
		to := target.Origins[0].Node
		if first := c.trees[root].FirstHops(to); len(first) != 1 || first[0] != exit {
			continue // untouched, or left with its other equal-cost next hops
		}
		best, connected := after.Distance(to)
		repair := c.network.Repair(root, target, exit.Link, spf.LoopFree)
		if connected != (repair != nil) {
			c.t.Fatalf("%d to %d without link %d: connected %v, repair %v", root, to, exit.Link, connected, repair)
		}
		if !connected {
			continue
		}
		if cost := c.costOf(repair[0], root, exit, to); cost != best {
			c.t.Fatalf("%d to %d: the repair %v costs %d, and the best path left %d", root, to, repair, cost, best)
		}
		c.repairs, c.labelled, c.deepest = c.repairs+1, c.labelled+min(len(repair[0].Labels), 1), max(c.deepest, len(repair[0].Labels))
	}
}

// costOf follows a repair, and fails if any of its branches takes the failed link.
func (c *coverage) costOf(h te.Hop, root spf.Node, failed spf.Exit, to spf.Node) (cost uint64) {
	at := root
	cross := func(l spf.Link) {
		half := c.graph.Link(l)
		if l == failed.Link || half.From != at {
			c.t.Fatalf("%d to %d: the repair %v takes link %d at node %d", root, to, h, l, at)
		}
		at, cost = half.To, cost+uint64(half.Metric)
	}
	travel := func(next spf.Node) {
		if c.distance(at, next) == c.distance(at, root)+uint64(failed.Metric)+c.distance(failed.Neighbor, next) {
			c.t.Fatalf("%d to %d: the repair %v leads back over the failed link", root, to, h)
		}
		at, cost = next, cost+c.distance(at, next)
	}
	cross(h.Link)
	for _, label := range h.Labels {
		if label >= linkLabels {
			cross(spf.Link(label - linkLabels))
		} else {
			travel(spf.Node(label - c.nodes[at].Block.First))
		}
	}
	travel(to)
	return cost
}
