package decision

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/te"
)

var testBlock = te.Block{First: 16000, Size: 1000}

func triangle(t *testing.T) *harness {
	return sketch(t, [3]int{0, 1, 1}, [3]int{1, 2, 1}, [3]int{2, 0, 1})
}

func (h *harness) engineerNode(node int, s te.Settings) {
	a := &bgpls.Attribute{Name: h.nodeRecords[node].attribute.Name}
	s.Announce(a)
	h.set(h.nodeRecords[node], a)
}

func asking(intent te.Intent) (a bgpls.Attribute) {
	intent.Announce(&a)
	return a
}

func TestAPathOverTheOnlyNextHopKeepsThePlainBackup(t *testing.T) {
	ring := sketch(t, [3]int{0, 1, 1}, [3]int{1, 2, 1}, [3]int{2, 3, 1}, [3]int{3, 0, 1})
	for h, want := range map[*harness]string{triangle(t): "[n1] [n2]", ring: "[n1] [n3]"} {
		for node := range h.nodeRecords {
			h.engineerNode(node, te.Settings{Block: testBlock})
			h.set(h.prefixRecords[node], new(asking(te.Intent{Index: uint32(node), HasIndex: true})))
		}
		h.engineerNode(0, te.Settings{Block: testBlock, Paths: []te.Path{{Prefix: netip.PrefixFrom(loopback(1), 32), Via: []string{"n1"}}}})
		h.settle().expectHops(1, want)
		if route, _ := h.Lookup(loopback(1)); !slices.Contains(route.Notes, "engineered path") {
			t.Errorf("the path is not used: %q", route.Notes)
		}
	}
}

func TestAVarianceAnywhereLeavesOnlyDownstreamBackups(t *testing.T) {
	h, downstream := triangle(t), fan(t)
	h.expectHops(1, "[n1] [n2]")
	for _, h := range []*harness{h, downstream} {
		h.engineerNode(2, te.Settings{Variance: 2})
		h.settle()
	}
	h.expectHops(1, "[n1] []")
	downstream.expectHops(4, "[n1] [n2]")
	h.engineerNode(2, te.Settings{})
	h.settle().expectHops(1, "[n1] [n2]")
}

func TestANodeWithEverythingOffPaysForNothing(t *testing.T) {
	h := triangle(t)
	destinations := func() (count int) {
		for range h.destinations.all {
			count++
		}
		return count
	}
	plain, trees := destinations(), h.history.neighborTrees
	h.engineerNode(1, te.Settings{Weighted: true, Guided: true, Block: testBlock})
	h.announce("10.1.0.1/32", 1, asking(te.Intent{Index: 1, HasIndex: true}))
	h.announce("10.1.0.2/32", 1, asking(te.Intent{Weight: 3}))
	h.announce("10.1.0.3/32", 1, asking(te.Intent{Guide: te.Guide{Use: 1, Strict: true}}))
	h.settle().expectModel()
	if destinations() != plain || h.history.neighborTrees != trees || h.engineering.networks[ipv4] != nil {
		t.Fatalf("%d destinations and %d trees, were %d and %d", destinations(), h.history.neighborTrees, plain, trees)
	}

	switchTo := func(s te.Settings, want int) {
		t.Helper()
		h.engineerNode(0, s)
		discard := fib.DiscardChange{Prefix: netip.MustParsePrefix("10.1.0.3/32"), Discard: s.Guided}
		if got := h.runAtDeadline().FIB.Discards; !slices.Equal(got, []fib.DiscardChange{discard}) {
			t.Errorf("the discards are %v, want %v", got, discard)
		}
		if h.settle(); destinations() != want {
			t.Errorf("%d destinations, want %d", destinations(), want)
		}
	}
	switchTo(te.Settings{Guided: true, Block: testBlock}, plain+3)
	switchTo(te.Settings{}, plain)
	h.expectModel()
}
