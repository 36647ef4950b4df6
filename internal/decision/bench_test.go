package decision

import (
	"fmt"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

// large has 10,120 nodes and 210,432 half links.
var large = slowmodel.Clos{Pods: 137, Leaves: 64, Spines: 8, Tops: 32}

func largeFabric(root, prefixes int) (*harness, []lsdb.Change) {
	h := &harness{self: slowmodel.ID(root), clock: time.Unix(1e9, 0)}
	changes := h.records(large.Network(prefixes))
	h.prefixRecords = nil
	return h, changes
}

func loadedFabric(root, prefixes int) *harness {
	h, changes := largeFabric(root, prefixes)
	retained(h, changes)
	return h
}

// toggle returns the changes that fail some half links, and those that repair them.
func (h *harness) toggle(fails func(*bgpls.NLRI) bool) (steps [2][]lsdb.Change) {
	for _, r := range h.linkRecords {
		if fails(&r.nlri) {
			steps[0] = append(steps[0], h.change(r, &bgpls.Attribute{Metric: 1, Status: bgpls.StatusUnreachable}))
			steps[1] = append(steps[1], h.change(r, &bgpls.Attribute{Metric: 1}))
		}
	}
	return steps
}

func (h *harness) applyAndRun(changes []lsdb.Change) Result {
	h.clock = h.clock.Add(time.Minute)
	h.Apply(h.clock, changes)
	return h.Run(h.clock)
}

func uplinksOf(pod, spines int) func(*bgpls.NLRI) bool {
	id := func(node int) bgpls.RouterID { return slowmodel.ID(node).RouterID }
	return func(n *bgpls.NLRI) bool {
		return n.Local.RouterID >= id(large.Spine(pod, 0)) && n.Local.RouterID < id(large.Spine(pod, spines)) &&
			n.Remote.RouterID >= id(large.Top(0, 0))
	}
}

// BenchmarkFailure times Apply and the Run that yields the primaries, for failure and repair in turn.
func BenchmarkFailure(b *testing.B) {
	scenarios := []struct {
		name  string
		fails func(*bgpls.NLRI) bool
	}{
		{"remote-link", func(n *bgpls.NLRI) bool {
			return n.Local == slowmodel.ID(large.Leaf(5, 0)) && n.Remote == slowmodel.ID(large.Spine(5, 0))
		}},
		{"spine-uplinks", uplinksOf(0, 1)},
		{"lost-pod", uplinksOf(5, large.Spines)},
	}
	for _, prefixes := range []int{100_000, 1_000_000} {
		for i, root := range []int{large.Leaf(0, 0), large.Spine(0, 0)} {
			b.Run(fmt.Sprintf("prefixes=%d/%s", prefixes, []string{"leaf", "spine"}[i]), func(b *testing.B) {
				h := loadedFabric(root, prefixes)
				for _, scenario := range scenarios {
					steps := h.toggle(scenario.fails)
					b.Run(scenario.name, func(b *testing.B) {
						b.ReportAllocs()
						for step := 0; b.Loop(); step++ {
							if !h.applyAndRun(steps[step%2]).Dijkstra {
								b.Fatal("no SPF ran")
							}
						}
					})
					h.applyAndRun(steps[1])
				}
			})
		}
	}
}

// BenchmarkAlternates times all the backups of a spine, and reports the mean slice.
func BenchmarkAlternates(b *testing.B) {
	h, slices := loadedFabric(large.Spine(0, 0), 100_000), 0
	for b.Loop() {
		for h.reviewAllBackups(); h.backups.busy(); slices++ {
			h.Run(h.clock)
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(slices), "ns/slice")
}

func BenchmarkOnePrefix(b *testing.B) {
	h := loadedFabric(large.Leaf(0, 0), 1_000_000)
	r := h.announce("192.0.2.0/24", large.Leaf(5, 0), bgpls.Attribute{})
	h.drain()
	steps := [][]lsdb.Change{{h.change(r, nil)}, {h.change(r, &bgpls.Attribute{})}}
	for step := 0; b.Loop(); step++ {
		if len(h.applyAndRun(steps[step%2]).FIB.Routes) != 1 {
			b.Fatal("the route did not change")
		}
	}
}

func BenchmarkColdLoad(b *testing.B) {
	const prefixes = 1_000_000
	h, changes := largeFabric(large.Leaf(0, 0), prefixes)
	topology := retained(h, changes[:len(changes)-prefixes])
	h.Decider = nil
	whole := retained(h, changes)
	for b.Loop() {
		h.Decider = New(h.self, testSettings)
		h.sendAdjacencies()
		if routes := len(h.applyAndRun(changes).FIB.Routes); routes < prefixes*99/100 {
			b.Fatalf("%d routes", routes)
		}
	}
	b.ReportMetric(float64(whole-topology)/prefixes, "B/prefix")
	b.ReportMetric(float64(topology)/1e6, "MB-topology")
}

func BenchmarkSlowModel(b *testing.B) {
	network := large.Network(1_000_000)
	for b.Loop() {
		network.Routes(slowmodel.ID(large.Spine(0, 0)), slowmodel.LoopFree)
	}
}
