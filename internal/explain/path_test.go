package explain

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/internal/view"
	"github.com/bgpspf/bgpspf/spf"
)

func TestEachHopUsesItsOwnLongestMatch(t *testing.T) {
	// a cannot see c's /24 behind b, but b draws its traffic and has that route.
	m := build("a-b b-c b! b=10.0.0.0/8 c=10.1.1.0/24")
	var out strings.Builder
	if err := must(Path(t.Context(), m, "", "10.1.1.1", 8)).Print(&out); err != nil {
		t.Fatal(err)
	}
	equal(t, "output", out.String(), `a to 10.1.1.1: 1 path, metric 1
  a [to_b > to_a] b [to_c > to_b] c

NODE  MATCH        METRIC  NEXT HOPS
a     10.0.0.0/8   1       to_b > b:to_a
b     10.1.1.0/24  1       to_c > c:to_b
c     10.1.1.0/24  -       delivered

A longer match is not used:
  10.1.1.0/24 is announced by c, which a cannot reach
  b carries no transit: it is a leaf, is drained or is still starting
`)
}

func TestAPathGoesOnThroughAGatewayOfLastResort(t *testing.T) {
	for links, want := range map[string]string{
		"s-g g-l": "s [to_g > to_s] g [to_l > to_g] l\n",
		"s-g":     "delivered  (as the gateway of last resort",
	} {
		m := build(links + " g! l! g=10.0.0.0/8 l=10.0.0.0/8")
		m.Prefixes[0].Indirect, m.Prefixes[0].Metric = true, config.GatewayMetric+1
		var out strings.Builder
		err := must(Path(t.Context(), m, "s", "10.0.0.1", 8)).Print(&out)
		if err != nil || !strings.Contains(out.String(), want) || !strings.Contains(out.String(), "sibling leaf") {
			t.Errorf("%s: %v\n%s", links, err, &out)
		}
	}
}

func TestAPathEndsAtTheDiscardRouteOfAnAggregate(t *testing.T) {
	m := build("l-s s-b b=0.0.0.0/0 b=10.1.0.0/16")
	m.Nodes[1].Private = view.Terms{Aggregates: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}.Append(nil)
	for _, to := range []string{"10.1.0.1", "192.0.2.1", "b"} {
		equal(t, to, must(Path(t.Context(), m, "l", to, 8)).Reachable, true)
	}
	for _, from := range []string{"l", "s"} {
		trace := must(Path(t.Context(), m, from, "10.2.0.1", 8))
		equal(t, "reachable", trace.Reachable, false)
		equal(t, "reasons", trace.Reasons, []string{"s discards it, having no route within the aggregate 10.0.0.0/8"})
	}
}

func TestReasonsForBeingUnreachable(t *testing.T) {
	const cannot = "10.0.0.0/8 is announced by c, which a cannot reach"
	for _, c := range []struct {
		spoil func(*topology.Model)
		want  []string
	}{
		{func(m *topology.Model) { m.Prefixes = nil }, []string{"no node announces a prefix that holds 10.0.0.1"}},
		{func(m *topology.Model) { m.Prefixes, m.Nodes[3].Announced = nil, false }, []string{
			"no node announces a prefix that holds 10.0.0.1", "link b:to_c -> c:to_b leads to a node that announces nothing, which may be the owner",
		}},
		{func(m *topology.Model) { m.Prefixes[0].Down = true }, []string{"c announces 10.0.0.0/8 as unreachable"}},
		{func(m *topology.Model) { m.Links = m.Links[:5] }, []string{cannot, "link b:to_c -> c: only one end announces it; c does not"}},
		{func(m *topology.Model) { m.Links = slices.Delete(m.Links, 4, 5) }, []string{cannot, "link c:to_b -> b: only one end announces it; b does not"}},
		{func(m *topology.Model) { m.Links[5].Down = true }, []string{cannot, "link c:to_b -> b:to_c: announced as down"}},
		{func(m *topology.Model) { m.Links[4].Descriptor.Families = bgpls.IPv6 }, []string{cannot, "link b:to_c -> c:to_b: not announced for this address family"}},
		{func(m *topology.Model) { m.Links = m.Links[:4] }, []string{cannot, "no chain of announced links, working or not, joins a to c"}},
		{func(m *topology.Model) { m.Nodes[1].Announced = false }, []string{cannot, "b does not announce itself (no Node NLRI): it may be down"}},
		{func(m *topology.Model) { m.Nodes[3].Status = bgpls.StatusUnreachable }, []string{cannot, "c announces itself as unreachable"}},
	} {
		m := build("a-b a-x b-c c=10.0.0.0/8")
		m.Links[2].Down = true // broken, but not on the way
		c.spoil(m)
		trace := must(Path(t.Context(), m, "a", "10.0.0.1", 8))
		equal(t, "reasons", trace.Reasons, c.want)
		equal(t, "reachable", trace.Reachable, false)
	}
}

func TestExplodingPathsAreCountedNotListed(t *testing.T) {
	chain := func(diamonds int) *Trace {
		var description string
		for i := range diamonds {
			description += fmt.Sprintf("n%d-a%[1]d n%[1]d-b%[1]d a%[1]d-n%[2]d b%[1]d-n%[2]d ", i, i+1)
		}
		return must(Path(t.Context(), build(description), "", fmt.Sprint("n", diamonds), 10))
	}
	trace := chain(40)
	equal(t, "counts", []uint64{trace.PathCount, uint64(len(trace.Paths)), uint64(len(trace.Hops))}, []uint64{1 << 40, 10, 121})
	equal(t, "saturated count", chain(70).PathCount, maxPathCount)
}

func TestLoopsAreReported(t *testing.T) {
	m := build("a-b a-c b-c c=10.0.0.0/8")
	m.Links[0].Metric, m.Links[1].Metric = 0, 0
	trace := must(Path(t.Context(), m, "a", "10.0.0.1", 8))
	if trace.Reachable || len(trace.Reasons) != 1 || !strings.Contains(trace.Reasons[0], "packets can loop: b:to_a -> a:to_b") {
		t.Fatalf("%+v", trace)
	}
}

func TestEveryAddressHasPathsOrReasons(t *testing.T) {
	for seed := range uint64(60) {
		network, _ := randomNetwork(seed)
		m := modelOf(network)
		for _, from := range m.Names() {
			for _, p := range m.Prefixes {
				trace := must(Path(t.Context(), m, from, p.Prefix.Addr().String(), 1000))
				explained := slices.ContainsFunc(trace.Reasons, func(r string) bool { return !strings.Contains(r, "cannot reach") })
				if trace.Reachable && len(trace.Paths) == 0 || !trace.Reachable && !explained || trace.Print(io.Discard) != nil {
					t.Fatalf("seed %d: %+v", seed, trace)
				}
			}
		}
	}
}

func TestComputeNamesNeighborsOnce(t *testing.T) {
	m := build("a-b a-b a-c c-b b=10.0.0.0/8")
	equal(t, "equal links", fmt.Sprint(must(Compute(m, "", spf.LoopFree)).Routes), "[{10.0.0.0/8 1 [b] [c] [] false [] [] []}]")
	m.Links[2].Metric = 2
	equal(t, "a dearer second link", fmt.Sprint(must(Compute(m, "", spf.LoopFree)).Routes), "[{10.0.0.0/8 1 [b] [c] [c] true [] [] []}]")
}

func TestTiers(t *testing.T) {
	equal(t, "by name", Tiers(build("spine1-leaf1 spine2-leaf1 reflector=10.0.0.1/32")), []int{1, 0, 1, 2})
	equal(t, "by subnets", Tiers(build(square)), []int{0, 1, 1, 0})
	equal(t, "by shape", Tiers(build("s-a s-b s-c t-a t-b")), []int{1, 0, 0, 0, 1})

	shape := slowmodel.Clos{Pods: 4, Leaves: 4, Spines: 2, Tops: 2}
	m := modelOf(shape.Network(0))
	tiers := Tiers(m)
	for want, n := range []int{shape.Leaf(3, 1), shape.Spine(2, 1), shape.Top(1, 0)} {
		equal(t, "five stages", tiers[must(m.Find(slowmodel.ID(n).String()))], want)
	}
}

func TestDrawingShowsStatesAndKeepsNamesAsText(t *testing.T) {
	m := build("s-a s-b s-c s-d d!")
	m.Nodes[1].Name = "a\"];\n\\"
	m.Links[3].Down, m.Links[4].Metric, m.Links = true, 1+1<<24, m.Links[:7]
	var states []string
	for _, l := range Draw(m).Links {
		states = append(states, l.State)
	}
	equal(t, "states", states, []string{"up", "down", "drained", "one-way"})

	var out strings.Builder
	if err := DOT(&out, m); err != nil || !strings.Contains(out.String(), `"a\"];\\n\\" -- "s"`) || !strings.Contains(out.String(), "no-transit") {
		t.Fatalf("%v\n%s", err, &out)
	}
}
