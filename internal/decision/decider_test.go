package decision

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

// sketch joins nodes by links given as two nodes and a metric. Node i has 10.0.0.i/32.
func sketch(t *testing.T, links ...[3]int) *harness {
	network := &slowmodel.Network{}
	for _, l := range links {
		network.Join(slowmodel.ID(l[0]), slowmodel.ID(l[1]), uint32(l[2]), uint32(l[2]))
		for i := len(network.Nodes); i <= max(l[0], l[1]); i++ {
			network.Nodes = append(network.Nodes, slowmodel.Node{ID: slowmodel.ID(i)})
			network.Prefixes = append(network.Prefixes, slowmodel.Prefix{Prefix: netip.PrefixFrom(loopback(i), 32), Node: slowmodel.ID(i)})
		}
	}
	h := newHarness(t, network, 0).settle()
	h.clock = h.clock.Add(time.Minute)
	return h
}

func loopback(node int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(node)}) }

// fan reaches node 4 through 1, with 2 and then 3 as alternates.
func fan(t *testing.T) *harness {
	return sketch(t, [3]int{0, 1, 1}, [3]int{0, 2, 2}, [3]int{0, 3, 3}, [3]int{1, 4, 1}, [3]int{2, 4, 1}, [3]int{3, 4, 1}, [3]int{4, 5, 1})
}

func (h *harness) expectHops(node int, want string) {
	h.Helper()
	route, _ := h.Lookup(loopback(node))
	var names [2][]string
	for i, hops := range [][]NextHop{route.NextHops, route.Backups} {
		for _, hop := range hops {
			names[i] = append(names[i], hop.NeighborName)
		}
	}
	if got := fmt.Sprint(names[0], names[1]); got != want {
		h.Fatalf("to node %d: %s, want %s", node, got, want)
	}
}

func TestTheLeavesOfAPodShareANumberThatNoOtherHas(t *testing.T) {
	clos := slowmodel.Clos{Pods: 4, Leaves: 3, Spines: 2, Tops: 2}
	for _, root := range []int{clos.Leaf(0, 0), clos.Spine(0, 0)} {
		h := newHarness(t, clos.Network(0), root).settle()
		podOf := func(node int) fib.Pod { return h.pods[h.routes[netip.PrefixFrom(loopback(node), 32)]] }
		check := func() {
			t.Helper()
			seen := map[fib.Pod]bool{0: true}
			for pod := 1; pod < clos.Pods; pod++ {
				number := podOf(clos.Leaf(pod, 0))
				if seen[number] || podOf(clos.Leaf(pod, 1)) != number || podOf(clos.Leaf(pod, 2)) != number {
					t.Fatalf("from node %d, pod %d: %v", root, pod, h.pods)
				}
				seen[number] = true
			}
		}
		check()
		h.set(h.nodeRecords[clos.Spine(2, 0)], nil)
		h.settle()
		check()

		// A number that is free again must not pass its pod on.
		gone := h.routes[netip.PrefixFrom(loopback(clos.Leaf(1, 0)), 32)]
		h.set(h.prefixRecords[clos.Leaf(1, 0)], nil)
		if h.settle(); h.pods[gone] != 0 {
			t.Errorf("a free destination is in pod %d", h.pods[gone])
		}
	}
}

func TestBackoffFollowsRFC8405(t *testing.T) {
	h := fan(t)
	start := h.clock
	for i, step := range []struct {
		at, due int          // in ms
		state   BackoffState // after the event
		run     bool
	}{
		{0, 0, ShortWait, true},
		{1, 11, ShortWait, false},
		{9, 11, ShortWait, true}, // a running timer is not restarted
		{499, 509, ShortWait, true},
		{510, 560, LongWait, true},
		{2509, 2559, LongWait, true}, // each event restarts the hold-down
		{4509, 4509, ShortWait, true},
	} {
		h.clock = start.Add(time.Duration(step.at) * time.Millisecond)
		h.set(h.link(4, 5), &bgpls.Attribute{Metric: uint32(2 + i)})
		due, _ := h.Deadline()
		if state := h.Status().Backoff.State(h.clock); due.Sub(start) != time.Duration(step.due)*time.Millisecond || state != step.state || h.Idle() {
			t.Fatalf("step %d: due at %v in state %s, want %+v", i, due.Sub(start), state, step)
		}
		if due.After(h.clock) && h.run().Dijkstra {
			t.Fatalf("step %d: SPF ran early", i)
		}
		if step.run && !h.runAtDeadline().Dijkstra {
			t.Fatalf("step %d: SPF did not run when due", i)
		}
	}
}

func TestLogNamesTheFirstTrigger(t *testing.T) {
	h := fan(t)
	before, triggered := h.Status(), h.clock
	h.set(h.link(1, 4), &bgpls.Attribute{Metric: 1, Status: bgpls.StatusUnreachable})
	h.clock = h.clock.Add(time.Millisecond)
	h.set(h.nodeRecords[5], nil)
	result := h.run()
	h.Finished(3 * time.Millisecond)
	h.run()
	h.Finished(time.Hour) // a slice of alternates is no SPF run

	s := h.Status()
	entry := s.Log[len(s.Log)-1]
	if result.Cause != "link n1 -> n4 went down" || entry.Cause != result.Cause || entry.Trigger.Remote != slowmodel.ID(4) ||
		!result.Triggered.Equal(triggered) || !entry.Scheduled.Equal(triggered) || !entry.Started.Equal(h.clock) ||
		entry.Triggers != 2 || entry.Took != 3*time.Millisecond {
		t.Errorf("result %+v\nentry %+v", result, entry)
	}
	if s.Runs != before.Runs+1 || s.Trees != before.Trees+1 || s.Triggers != before.Triggers+2 {
		t.Errorf("want one more run, with one tree for both families, and two triggers: %+v", s)
	}
	for i := range 2 * logLength {
		h.set(h.link(2, 4), &bgpls.Attribute{Metric: uint32(2 + i)})
		h.runAtDeadline()
	}
	if got := len(h.Status().Log); got != logLength {
		t.Errorf("the log has %d entries, want %d", got, logLength)
	}
}

func TestHarmlessChangesRunNoDijkstra(t *testing.T) {
	h := fan(t)
	before := h.Status()
	h.set(h.nodeRecords[1], &bgpls.Attribute{Name: "renamed"})
	h.set(h.link(1, 4), &bgpls.Attribute{Metric: 1, Bandwidth: 1e9})
	h.sendAdjacencies()
	oneWay := &record{nlri: bgpls.NLRI{Type: bgpls.LinkNLRI, Local: slowmodel.ID(1), Remote: slowmodel.ID(5), Link: h.link(1, 4).nlri.Link}}
	h.set(oneWay, &bgpls.Attribute{Metric: 1})
	h.set(oneWay, &bgpls.Attribute{Metric: 2})
	h.set(oneWay, nil)
	h.set(&record{nlri: bgpls.NLRI{Type: bgpls.NodeNLRI, Local: slowmodel.ID(9)}}, &bgpls.Attribute{})
	h.announce("192.0.2.0/24", 4, bgpls.Attribute{})
	h.announce("192.0.2.0/24", 5, bgpls.Attribute{})
	h.announce("::/0", 5, bgpls.Attribute{})
	h.settle().expectModel()
	h.expectHops(4, "[renamed] [n2]")
	if s := h.Status(); s.Triggers != before.Triggers || s.Trees != before.Trees || s.NeighborTrees != before.NeighborTrees || s.Backoff != before.Backoff {
		t.Fatalf("before %+v\nafter %+v", before, s)
	}
}

func TestBackupsChangeOnlyWhenTheyMust(t *testing.T) {
	h := fan(t)
	h.expectHops(4, "[n1] [n2]")

	h.writes = 0
	h.set(h.link(4, 5), &bgpls.Attribute{Metric: 9})
	if h.settle(); h.writes != 0 {
		t.Fatalf("%d writes, though no next hop changed", h.writes)
	}

	h.set(h.link(2, 4), &bgpls.Attribute{Metric: 99}) // 2 now sends it back
	h.settle().expectHops(4, "[n1] [n3]")

	h.set(h.link(3, 0), nil) // a dead backup goes with the primaries
	h.runAtDeadline()
	h.expectHops(4, "[n1] []")
	h.settle().expectModel()
}

func TestAlternatesComeInSlicesAndYieldToFailures(t *testing.T) {
	h := fan(t)
	h.set(h.link(4, 5), &bgpls.Attribute{Metric: 9})
	trees := h.Status().NeighborTrees
	for slice := range uint64(3) {
		if h.runAtDeadline(); h.Status().NeighborTrees != trees+slice {
			t.Fatalf("%d neighbour trees after %d slices", h.Status().NeighborTrees-trees, slice)
		}
	}
	h.set(h.link(1, 4), nil)
	if !h.runAtDeadline().Dijkstra {
		t.Fatal("the failure waited for alternates")
	}
	h.expectHops(4, "[n2] []") // the old backup is the primary now
	h.settle().expectHops(4, "[n2] [n3]")
}

func TestPrefixChurnDoesNotStarveAlternates(t *testing.T) {
	h := fan(t)
	h.set(h.link(2, 4), &bgpls.Attribute{Metric: 99})
	for i := range 5 * maxPostponed {
		h.announce(fmt.Sprintf("192.0.2.%d/32", i), 4, bgpls.Attribute{})
		h.run()
	}
	h.expectHops(4, "[n1] [n3]")
}

func TestWideECMPNeedsNoNeighborTrees(t *testing.T) {
	clos := slowmodel.Clos{Pods: 1, Leaves: 3, Spines: 300}
	network := clos.Network(0)
	network.Prefixes = network.Prefixes[:clos.Leaves]
	h := newHarness(t, network, 0).settle()
	h.expectModel()
	if route, _ := h.Lookup(loopback(1)); len(route.NextHops) != 300 || h.Status().NeighborTrees != 0 {
		t.Fatalf("%d next hops and %d neighbour trees, want 300 and 0", len(route.NextHops), h.Status().NeighborTrees)
	}
}

func TestFiveStageFabricAgreesWithTheModel(t *testing.T) {
	clos := slowmodel.Clos{Pods: 12, Leaves: 70, Spines: 2, Tops: 3}
	for _, root := range []int{clos.Leaf(0, 0), clos.Spine(0, 0), clos.Top(0, 0)} {
		h := newHarness(t, clos.Network(3000), root).settle()
		h.expectModel()
		for top := range clos.Tops - 1 {
			h.set(h.link(clos.Spine(0, 0), clos.Top(0, top)), nil)
		}
		h.settle().expectModel()
	}
}

func TestPrefixesShareDestinations(t *testing.T) {
	h := fan(t)
	before := h.Status().Destinations
	for i := range uint32(50) {
		h.announce(fmt.Sprintf("192.0.2.%d/32", i), 4, bgpls.Attribute{Metric: i, Tags: []uint32{i}})
		h.announce(fmt.Sprintf("198.51.100.%d/32", i), 2+int(i%2), bgpls.Attribute{Metric: i + i%2})
		h.announce(fmt.Sprintf("198.51.100.%d/32", i), 3-int(i%2), bgpls.Attribute{Metric: i + 1 - i%2})
	}
	if got := h.settle().Status().Destinations - before; got != 1 {
		t.Fatalf("%d new destinations, want one for the anycast set", got)
	}
	h.set(h.link(1, 4), nil)
	if result := h.runAtDeadline(); len(result.FIB.Routes) != 0 || len(result.FIB.Paths) == 0 {
		t.Fatalf("a failure should change paths only: %+v", result.FIB)
	}
}

func TestLookup(t *testing.T) {
	h := fan(t)
	h.announce("0.0.0.0/0", 5, bgpls.Attribute{})
	h.announce("::ffff:0.0.0.0/96", 1, bgpls.Attribute{})
	h.announce("192.0.2.0/24", 1, bgpls.Attribute{Metric: 6, Tags: []uint32{9, 7}})
	h.announce("192.0.2.0/24", 2, bgpls.Attribute{Metric: 5, Tags: []uint32{7, 8}})
	h.announce("192.0.2.0/24", 3, bgpls.Attribute{Metric: 5, Tags: []uint32{1}})
	h.announce("192.0.2.0/25", 9, bgpls.Attribute{}) // of an unknown node
	h.settle()
	for address, want := range map[string]string{
		"192.0.2.1":        "192.0.2.0/24 7 [7 8 9] [n1 n2] eth0",
		"203.0.113.1":      "0.0.0.0/0 3 [] [n5] eth0",
		"::ffff:192.0.2.1": "::ffff:0.0.0.0/96 1 [] [n1] eth0",
		"2001:db8::1":      "",
	} {
		got := ""
		if r, ok := h.Lookup(netip.MustParseAddr(address)); ok {
			got = fmt.Sprintf("%v %d %v %v %s", r.Prefix, r.Metric, r.Tags, r.Originators, r.NextHops[0].Interface)
		}
		if got != want {
			t.Errorf("%s: %q, want %q", address, got, want)
		}
	}
}

func TestReasonsForMissingBackups(t *testing.T) {
	expect := func(h *harness, want Reason) {
		t.Helper()
		if route, _ := h.Lookup(loopback(1)); route.Unprotected != want {
			t.Errorf("%q, want %q", route.Unprotected, want)
		}
	}
	expect(sketch(t, [3]int{0, 1, 1}), ReasonNoOtherLink)
	expect(sketch(t, [3]int{0, 1, 1}, [3]int{0, 2, 1}), ReasonLoopsBack)

	h := sketch(t, [3]int{0, 1, 1}, [3]int{0, 2, 1}, [3]int{1, 2, 1})
	expect(h, "")
	settings := testSettings
	settings.Alternates = config.AlternatesDownstream
	h.Configure(settings)
	expect(h.settle(), ReasonNotDownstream)
	h.set(h.nodeRecords[2], &bgpls.Attribute{Status: bgpls.StatusNoTransit})
	h.runAtDeadline()
	expect(h, ReasonPending)
	expect(h.settle(), ReasonNoTransit)
	settings.Alternates = config.AlternatesOff
	h.Configure(settings)
	expect(h.settle(), ReasonOff)
}

func TestSeveralNLRIMayNameOneThing(t *testing.T) {
	h := fan(t)
	twin := func(r *record) *record {
		second := &record{nlri: r.nlri}
		second.nlri.Identifier++
		h.set(second, r.attribute)
		return second
	}
	originals := []*record{h.nodeRecords[1], h.link(0, 1), h.prefixRecords[4]}
	var twins []*record
	for _, r := range originals {
		twins = append(twins, twin(r))
	}
	h.settle().expectHops(4, "[n1] [n2]")
	for _, r := range originals {
		h.set(r, &bgpls.Attribute{Status: bgpls.StatusUnreachable})
		h.settle().expectHops(4, "[n1] [n2]")
		h.set(r, nil)
		h.settle().expectHops(4, "[n1] [n2]")
	}
	h.set(twins[0], nil)
	h.settle().expectHops(4, "[n2] [n3]")
}

func TestPausedNeighborIsOutdatedByPrefixes(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*harness)
		want   int
	}{
		"one comes":                 {func(h *harness) { h.announce("192.0.2.0/24", 5, bgpls.Attribute{}) }, 1},
		"ours comes":                {func(h *harness) { h.announce("192.0.2.0/24", 0, bgpls.Attribute{}) }, 1},
		"ours goes":                 {func(h *harness) { h.set(h.prefixRecords[0], nil) }, 1},
		"two go":                    {func(h *harness) { h.set(h.prefixRecords[4], nil); h.settle().set(h.prefixRecords[5], nil) }, 1},
		"its own comes":             {func(h *harness) { h.announce("192.0.2.0/24", 1, bgpls.Attribute{}) }, 0},
		"its own goes":              {func(h *harness) { h.set(h.prefixRecords[1], nil) }, 0},
		"a metric changes":          {func(h *harness) { h.set(h.prefixRecords[5], &bgpls.Attribute{Metric: 5}) }, 0},
		"ours gets a second origin": {func(h *harness) { h.announce("10.0.0.0/32", 4, bgpls.Attribute{}) }, 1},
		"after the pause": {func(h *harness) {
			h.link(0, 1).adjacency.Paused = false
			h.sendAdjacencies()
			h.set(h.prefixRecords[5], nil)
		}, 0},
	} {
		h := fan(t)
		h.link(0, 1).adjacency.Paused = true
		h.sendAdjacencies()
		test.change(h)
		if h.settle(); !slices.Equal(h.outdated, slices.Repeat([]bgpls.NodeID{slowmodel.ID(1)}, test.want)) {
			t.Errorf("%s: outdated %v, want it %d times", name, h.outdated, test.want)
		}
	}
}

func TestNodeChurnReusesNumbers(t *testing.T) {
	h := fan(t)
	for i := 10; i < 1000; i++ {
		visitor := &slowmodel.Network{Nodes: []slowmodel.Node{{ID: slowmodel.ID(i)}}}
		visitor.Join(slowmodel.ID(5), slowmodel.ID(i), 1, 1)
		h.Apply(h.clock, h.records(visitor))
		h.announce("192.0.2.0/24", i, bgpls.Attribute{})
		h.settle().withdrawNode(slowmodel.ID(i), true)
		h.settle()
	}
	if nodes, destinations := h.graph.LastNode(), h.destinations.rows.Last(); nodes > 7 || destinations > 7 {
		t.Fatalf("numbers reached %d for nodes and %d for destinations", nodes, destinations)
	}
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// retained measures the live heap of a Decider that has finished all its work.
func retained(h *harness, changes []lsdb.Change) int {
	before := heapInUse()
	h.Decider = New(h.self, testSettings)
	h.Apply(h.clock, changes)
	h.sendAdjacencies()
	h.drain()
	after := heapInUse()
	runtime.KeepAlive(changes)
	runtime.KeepAlive(h)
	return after - before
}

// drain does all the work and discards the results.
func (h *harness) drain() {
	for due, ok := h.Deadline(); ok; due, ok = h.Deadline() {
		h.Run(due)
	}
}

func TestASmallFabricIsSmall(t *testing.T) {
	h := &harness{self: slowmodel.ID(0)}
	changes := h.records(slowmodel.Clos{Pods: 4, Leaves: 20, Spines: 4, Tops: 2}.Network(1000))
	size := retained(h, changes)
	t.Logf("%d nodes and 1,000 prefixes take %d bytes", len(h.nodeRecords), size)
	if size > 600<<10 {
		t.Fatal("want under 600 KiB")
	}
}
