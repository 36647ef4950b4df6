package view

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lsdb"
)

// rig is a database by names. Those that start with "l" are leaves.
type rig struct {
	*Feeder
	numbers map[string]uint32
	names   map[bgpls.NodeID]string
	views   map[bgpls.NodeID]lsdb.View
}

func newRig() *rig {
	return &rig{New(), map[string]uint32{}, map[bgpls.NodeID]string{}, map[bgpls.NodeID]lsdb.View{}}
}

func (r *rig) numberOf(key string) uint32 {
	if r.numbers[key] == 0 {
		r.numbers[key] = uint32(len(r.numbers) + 1)
	}
	return r.numbers[key]
}

func (r *rig) set(key string, nlri bgpls.NLRI, attribute *bgpls.Attribute) {
	r.Apply([]lsdb.Change{{ID: r.numberOf(key), NLRI: nlri, New: attribute}})
}

func (r *rig) id(name string) bgpls.NodeID {
	id := bgpls.NodeID{AS: 1, RouterID: bgpls.RouterID(r.numberOf(name))}
	if r.names[id] == "" {
		r.names[id] = name
		r.describe(name, Terms{})
	}
	return id
}

func (r *rig) describe(name string, terms Terms) {
	attribute := &bgpls.Attribute{Private: terms.Append(nil)}
	if name[0] == 'l' {
		attribute.Status = bgpls.StatusNoTransit
	}
	r.set(name, bgpls.NLRI{Type: bgpls.NodeNLRI, Local: r.id(name)}, attribute)
}

// half sets a half link's metric; 0 withdraws it.
func (r *rig) half(from, to string, metric uint32) {
	attribute := &bgpls.Attribute{Metric: metric}
	if metric == 0 {
		attribute = nil
	}
	link := bgpls.LinkDescriptor{HasIDs: true, LocalID: r.numberOf(to), RemoteID: r.numberOf(from), Families: bgpls.IPv4}
	r.set(from+">"+to, bgpls.NLRI{Type: bgpls.LinkNLRI, Local: r.id(from), Remote: r.id(to), Link: link}, attribute)
}

func (r *rig) join(metric uint32, a string, others ...string) {
	for _, b := range others {
		r.half(a, b, metric)
		r.half(b, a, metric)
	}
}

func (r *rig) announce(name, prefix string) {
	r.set(name+prefix, bgpls.NLRI{Type: bgpls.IPv4PrefixNLRI, Local: r.id(name), Prefix: netip.MustParsePrefix(prefix)}, &bgpls.Attribute{})
}

func (r *rig) withdraw(name, prefix string) { r.set(name+prefix, bgpls.NLRI{}, nil) }

func (r *rig) view(leaf string) lsdb.View {
	if view, changed := r.Views([]bgpls.NodeID{r.id(leaf)})[r.id(leaf)]; changed {
		r.views[r.id(leaf)] = view
	}
	return r.views[r.id(leaf)]
}

func (r *rig) routes(leaf string) string {
	var words []string
	var last netip.Prefix
	for _, route := range r.view(leaf).Routes {
		if route.Prefix != last {
			words, last = append(words, route.Prefix.String()), route.Prefix
		}
		words = append(words, fmt.Sprintf("%s=%d", r.names[route.Upstream], route.Metric))
	}
	return strings.Join(words, " ")
}

func TestExceptions(t *testing.T) {
	const both = "0.0.0.0/0 s1=0 s2=0"
	aggregate := Terms{Aggregates: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}
	for name, c := range map[string]struct {
		change func(r *rig)
		want   string
	}{
		"healthy":       {func(*rig) {}, both},
		"a black hole":  {func(r *rig) { r.join(0, "l2", "s1") }, both + " 10.2.0.0/16 s2=1"},
		"a longer path": {func(r *rig) { r.half("s1", "l2", 5) }, both + " 10.2.0.0/16 s1=5 s2=1"},
		"repaired":      {func(r *rig) { r.join(0, "l2", "s1"); r.view("l1"); r.join(1, "l2", "s1") }, both},
		"inside an exception": {func(r *rig) { r.join(0, "l2", "s1"); r.view("l1"); r.announce("l3", "10.2.3.0/24") },
			both + " 10.2.0.0/16 s2=1 10.2.3.0/24 s1=1 s2=1"},
		"inside an exception with the same way": {func(r *rig) { r.join(0, "l2", "s1"); r.announce("l2", "10.2.3.0/24") }, both + " 10.2.0.0/16 s2=1"},
		"an exception is withdrawn":             {func(r *rig) { r.join(0, "l2", "s1"); r.view("l1"); r.withdraw("l2", "10.2.0.0/16") }, both},
		"inside its own prefix":                 {func(r *rig) { r.announce("l3", "10.1.3.0/24") }, both + " 10.1.3.0/24 s1=1 s2=1"},
		"it comes to cover another":             {func(r *rig) { r.announce("l1", "10.2.0.0/15") }, both + " 10.2.0.0/16 s1=1 s2=1 10.3.0.0/16 s1=1 s2=1"},
		"a real default on every uplink":        {func(r *rig) { r.announce("l3", "0.0.0.0/0") }, both},
		"a real default on one uplink": {func(r *rig) { r.announce("l3", "0.0.0.0/0"); r.join(0, "l3", "s1") },
			"0.0.0.0/0 s2=1 10.2.0.0/16 s1=1 s2=1"},
		"an aggregate shields from a real default": {func(r *rig) {
			r.describe("s1", aggregate)
			r.describe("s2", aggregate)
			r.announce("l3", "0.0.0.0/0")
			r.join(0, "l3", "s1")
		}, "0.0.0.0/0 s2=1 10.0.0.0/8 s1=0 s2=0 10.3.0.0/16 s2=1"},
		"a default metric": {func(r *rig) { r.describe("s2", Terms{Metric: 7}) }, "0.0.0.0/0 s1=0 s2=7"},
		"a drain's first step": {func(r *rig) { r.half("s1", "l1", 2); r.half("s1", "l2", 2); r.half("s1", "l3", 2) },
			"0.0.0.0/0 s1=1 s2=0"},
		"cut off from the north": {func(r *rig) { r.join(1, "top", "s2") }, "0.0.0.0/0 s2=0"},
		"a sibling":              {func(r *rig) { r.join(1, "l1", "l2") }, both + " 10.2.0.0/16 s1=1 s2=1 l2=0"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig()
			for i, leaf := range []string{"l1", "l2", "l3"} {
				r.join(1, leaf, "s1", "s2")
				r.announce(leaf, fmt.Sprintf("10.%d.0.0/16", i+1))
			}
			r.view("l1")
			if c.change(r); r.routes("l1") != c.want {
				t.Errorf("got  %s\nwant %s", r.routes("l1"), c.want)
			}
		})
	}
}

func TestOnlyRoutesToSwitchesAreExpendable(t *testing.T) {
	r := newRig()
	r.join(1, "l1", "s1", "s2")
	r.join(1, "l2", "s1", "s2")
	r.join(1, "l3", "s1")
	r.describe("s1", Terms{Aggregates: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}})
	r.announce("s1", "10.1.0.1/32")
	r.announce("s2", "10.2.0.1/32")
	r.announce("s2", "10.2.1.0/24")
	r.announce("l3", "10.3.0.1/32")
	want := func(prefixes ...string) {
		t.Helper()
		var got []string
		for _, route := range r.view("l1").Routes {
			if route.Expendable {
				got = append(got, route.Prefix.String())
			}
		}
		if !slices.Equal(got, prefixes) {
			t.Errorf("expendable are %v, want %v, of %s", got, prefixes, r.routes("l1"))
		}
	}
	want("10.1.0.0/16", "10.2.0.1/32")
	r.announce("l3", "10.1.3.0/24")
	want("10.2.0.1/32")
}

// clos has 8 top switches, and pods of 4 spines. Only the leaves announce prefixes.
func clos(pods, leaves int) *rig {
	r := newRig()
	for pod := range pods {
		var spines []string
		for plane := range 4 {
			spines = append(spines, fmt.Sprintf("s%d-%d", pod, plane))
			r.join(1, spines[plane], fmt.Sprintf("t%d-0", plane), fmt.Sprintf("t%d-1", plane))
		}
		for i := range leaves {
			r.join(1, fmt.Sprintf("l%d-%d", pod, i), spines...)
			r.announce(fmt.Sprintf("l%d-%d", pod, i), fmt.Sprintf("10.%d.%d.0/24", pod, i))
		}
	}
	return r
}

func TestAViewIsTheSameSizeAt100NodesAndAt10000(t *testing.T) {
	for nodes, r := range map[int]*rig{100: clos(4, 19), 10_008: clos(200, 46)} {
		view := r.view("l0-0")
		if len(view.Entries) != 8 || len(view.Routes) != 4 {
			t.Errorf("%d nodes: %d Node and Link NLRI and %d routes, want 8 and 4", nodes, len(view.Entries), len(view.Routes))
		}
	}
}

func TestNothingIsKeptOfWhatIsWithdrawn(t *testing.T) {
	r := clos(2, 3)
	r.view("l0-0")
	for id := range uint32(len(r.numbers)) {
		r.Apply([]lsdb.Change{{ID: id + 1}})
	}
	r.Views(nil)
	if left := []int{r.graph.NodeCount(), len(r.nodes), len(r.between), len(r.sharing), len(r.destinations), r.rows.Len(), len(r.leaves)}; slices.Max(left) > 0 {
		t.Errorf("left: %v", left)
	}
}

func BenchmarkASpineFeedsItsPodAmong10000Nodes(b *testing.B) {
	r := clos(200, 46)
	var leaves []bgpls.NodeID
	for i := range 46 {
		leaves = append(leaves, r.id(fmt.Sprintf("l0-%d", i)))
	}
	r.Views(leaves)
	b.Run("link", func(b *testing.B) {
		for i := uint32(0); b.Loop(); i++ {
			r.join(i%2, "l9-9", "s9-0")
			r.Views(leaves)
		}
	})
	b.Run("prefix", func(b *testing.B) {
		for b.Loop() {
			r.announce("l7-7", "192.0.2.0/24")
			r.Views(leaves)
		}
	})
}
