package spf_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
	"github.com/bgpspf/bgpspf/spf"
)

const bothFamilies = bgpls.IPv4 | bgpls.IPv6

var target = netip.MustParsePrefix("192.0.2.0/24")

// sketch is a small network with one prefix, seen from node 0.
type sketch struct {
	links     [][3]int // two nodes and the metric both ways
	origins   map[int]uint32
	noTransit []int
	srlgs     []int // places in links that share a group
}

func (s sketch) load() *loaded {
	network, nodes := &slowmodel.Network{}, 0
	for i, l := range s.links {
		network.Join(slowmodel.ID(l[0]), slowmodel.ID(l[1]), uint32(l[2]), uint32(l[2]))
		if slices.Contains(s.srlgs, i) {
			network.Links[2*i].SRLGs, network.Links[2*i+1].SRLGs = []uint32{7}, []uint32{7}
		}
		nodes = max(nodes, l[0]+1, l[1]+1)
	}
	for i := range nodes {
		node := slowmodel.Node{ID: slowmodel.ID(i)}
		if slices.Contains(s.noTransit, i) {
			node.Status = bgpls.StatusNoTransit
		}
		network.Nodes = append(network.Nodes, node)
		if metric, ok := s.origins[i]; ok {
			network.Prefixes = append(network.Prefixes, slowmodel.Prefix{Prefix: target, Node: node.ID, Metric: metric})
		}
	}
	return load(network)
}

func TestWorkedExamples(t *testing.T) {
	// 0 reaches 3 through 1. Node 2 offers a cheap way back through 1, node 4 a dear way around it.
	kite := [][3]int{{0, 1, 1}, {0, 2, 1}, {0, 4, 5}, {1, 3, 1}, {2, 1, 1}, {4, 3, 1}}
	fan := [][3]int{{0, 1, 1}, {0, 2, 2}, {0, 4, 3}, {1, 3, 1}, {2, 3, 1}, {4, 3, 1}}
	ring := [][3]int{{0, 1, 1}, {0, 2, 1}, {2, 3, 1}, {3, 1, 1}}
	triangle := [][3]int{{0, 1, 1}, {0, 2, 1}, {2, 1, 1}}
	at := func(node int) map[int]uint32 { return map[int]uint32{node: 0} }
	const huge = math.MaxUint32

	for name, test := range map[string]struct {
		sketch
		downstream bool
		want       string // metric, then via, alternates and backups by place in links
	}{
		"node protection beats cost":    {sketch: sketch{links: kite, origins: at(3)}, want: "2 [0] [1 2] [2]"},
		"cheapest of equal protection":  {sketch: sketch{links: fan, origins: at(3)}, want: "2 [0] [1 2] [1]"},
		"risk on the first link":        {sketch: sketch{links: fan, origins: at(3), srlgs: []int{0, 1}}, want: "2 [0] [1 2] [2]"},
		"risk further along":            {sketch: sketch{links: fan, origins: at(3), srlgs: []int{0, 4}}, want: "2 [0] [1 2] [2]"},
		"node protection beats risk":    {sketch: sketch{links: kite, origins: at(3), srlgs: []int{0, 2}}, want: "2 [0] [1 2] [2]"},
		"no-transit neighbour":          {sketch: sketch{links: fan, origins: at(3), noTransit: []int{2}}, want: "2 [0] [2] [2]"},
		"a ring loops back":             {sketch: sketch{links: ring, origins: at(1)}, want: "1 [0] [] []"},
		"but not to a no-transit root":  {sketch: sketch{links: ring, origins: at(1), noTransit: []int{0}}, want: "1 [0] [1] [1]"},
		"loop-free is not downstream":   {sketch: sketch{links: triangle, origins: at(1)}, downstream: true, want: "1 [0] [1] []"},
		"anycast ties":                  {sketch: sketch{links: ring, origins: map[int]uint32{1: 3, 2: 3}}, want: "4 [0 1] [] []"},
		"an origin delivers at any":     {sketch: sketch{links: ring, origins: map[int]uint32{1: 0, 2: 99}, noTransit: []int{2}}, want: "1 [0] [1] [1]"},
		"yet may not be downstream":     {sketch: sketch{links: ring, origins: map[int]uint32{1: 0, 2: 99}}, downstream: true, want: "1 [0] [1] []"},
		"own prefix":                    {sketch: sketch{links: ring, origins: map[int]uint32{0: 99, 1: 0}}, want: "none"},
		"behind a no-transit node":      {sketch: sketch{links: [][3]int{{0, 1, 1}, {1, 2, 1}}, origins: at(2), noTransit: []int{1}}, want: "none"},
		"parallel links, ties all kept": {sketch: sketch{links: [][3]int{{0, 1, 1}, {0, 1, 2}, {0, 1, 2}, {0, 1, 3}}, origins: at(1)}, want: "1 [0] [1 2 3] [1 2]"},
		"ECMP has no backup":            {sketch: sketch{links: [][3]int{{0, 1, 1}, {0, 1, 1}, {0, 1, 2}}, origins: at(1)}, want: "1 [0 1] [2] []"},
		"metric 0 between equals":       {sketch: sketch{links: [][3]int{{0, 1, 1}, {0, 2, 1}, {1, 2, 0}, {1, 3, 1}}, origins: at(3)}, want: "2 [0 1] [] []"},
		"sums pass 32 bits":             {sketch: sketch{links: [][3]int{{0, 1, huge}, {1, 2, huge}}, origins: map[int]uint32{2: huge}}, want: "12884901885 [0] [] []"},
	} {
		t.Run(name, func(t *testing.T) {
			g, policy, got := test.load(), spf.LoopFree, "none"
			if test.downstream {
				policy = spf.Downstream
			}
			if r := g.routes(slowmodel.ID(0), policy)[target]; r != nil {
				got = fmt.Sprint(r.Metric, halved(r.Via), halved(r.Alternates), halved(r.Backups))
			}
			if got != test.want {
				t.Errorf("got %s, want %s", got, test.want)
			}
			g.agree(t, "the model", slowmodel.ID(0), policy)
		})
	}
}

func halved(halfLinks []int) (links []int) {
	for _, l := range halfLinks {
		links = append(links, l/2)
	}
	return links
}

func TestWideECMP(t *testing.T) {
	for _, width := range []int{63, 64, 65, 256, 1000} {
		spines, bundle := sketch{origins: map[int]uint32{1: 0}}, sketch{origins: map[int]uint32{1: 0}}
		for i := range width {
			spines.links = append(spines.links, [3]int{0, 2 + i, 1}, [3]int{2 + i, 1, 1})
			bundle.links = append(bundle.links, [3]int{0, 1, 1})
		}
		for _, s := range []sketch{spines, bundle} {
			g := s.load()
			if got := len(g.routes(slowmodel.ID(0), spf.NoAlternates)[target].Via); got != width {
				t.Errorf("%d first hops, want %d", got, width)
			}
			g.agree(t, fmt.Sprint("width ", width), slowmodel.ID(0), spf.NoAlternates)
		}
	}
}

func TestProblems(t *testing.T) {
	a, b := netip.MustParseAddr("10.0.0.0"), netip.MustParseAddr("10.0.0.1")
	type network = slowmodel.Network
	for name, test := range map[string]struct {
		spoil func(*network)
		want  spf.Problem
	}{
		"intact":         {func(*network) {}, spf.NoProblem},
		"remote ID 0":    {func(n *network) { n.Links[0].Descriptor.RemoteID, n.Links[1].Descriptor.RemoteID = 0, 0 }, spf.NoProblem},
		"to itself":      {func(n *network) { n.Links[0].To = n.Links[0].From }, spf.SelfLoop},
		"down":           {func(n *network) { n.Links[0].Down = true }, spf.LinkDown},
		"no near node":   {func(n *network) { n.Nodes = n.Nodes[1:] }, spf.LocalNodeMissing},
		"no far node":    {func(n *network) { n.Nodes = n.Nodes[:1] }, spf.RemoteNodeMissing},
		"near node down": {func(n *network) { n.Nodes[0].Status = bgpls.StatusUnreachable }, spf.LocalNodeUnreachable},
		"far node down":  {func(n *network) { n.Nodes[1].Status = bgpls.StatusUnreachable }, spf.RemoteNodeUnreachable},
		"IPv6 only":      {func(n *network) { n.Links[0].Descriptor.Families = bgpls.IPv6 }, spf.FamilyMissing},
		"far IPv6 only":  {func(n *network) { n.Links[1].Descriptor.Families = bgpls.IPv6 }, spf.ReverseFamilyMissing},
		"one way":        {func(n *network) { n.Links = n.Links[:1] }, spf.NoReverse},
		"near ID wrong":  {func(n *network) { n.Links[0].Descriptor.RemoteID = 9 }, spf.ReverseMismatch},
		"far ID wrong":   {func(n *network) { n.Links[1].Descriptor.RemoteID = 9 }, spf.ReverseMismatch},
		"reverse down":   {func(n *network) { n.Links[1].Down = true }, spf.ReverseDown},
		"barred":         {func(n *network) { n.Links[0].Barred = bgpls.IPv4 }, spf.Barred},
		"reverse barred": {func(n *network) { n.Links[1].Barred = bgpls.IPv4 }, spf.NoProblem},
		"half numbered":  {func(n *network) { n.Links[0].Descriptor = bgpls.LinkDescriptor{LocalIPv4: a, RemoteIPv4: b} }, spf.ReverseMismatch},
		"numbered": {func(n *network) {
			n.Links[0].Descriptor = bgpls.LinkDescriptor{LocalIPv4: a, RemoteIPv4: b}
			n.Links[1].Descriptor = bgpls.LinkDescriptor{LocalIPv4: b, RemoteIPv4: a}
		}, spf.NoProblem},
	} {
		n := sketch{links: [][3]int{{0, 1, 1}}}.load().network
		test.spoil(n)
		g := load(n)
		if got := g.Problem(g.links[0], bgpls.IPv4); got != test.want {
			t.Errorf("%s: %q, want %q", name, got, test.want)
		}
		if got := g.Link(g.links[0]).Descriptor; got != n.Links[0].Descriptor {
			t.Errorf("%s: descriptor %+v, want %+v", name, got, n.Links[0].Descriptor)
		}
	}
}

func TestReverseTellsParallelLinksApart(t *testing.T) {
	g := sketch{links: [][3]int{{0, 1, 1}, {0, 1, 1}, {0, 1, 1}}}.load()
	for i, l := range g.links {
		if got := g.Reverse(l); got != g.links[i^1] {
			t.Errorf("Reverse(%d) = %d, want %d", l, got, g.links[i^1])
		}
	}
}

func TestTheParentIsTheLowestPredecessor(t *testing.T) {
	for seed := range uint64(300) {
		g := load(slowmodel.Random(rand.New(rand.NewPCG(seed, 4)), 10))
		tree := g.Tree(g.Node(slowmodel.ID(0)), bgpls.IPv4)
		for n := spf.Node(1); n <= g.LastNode(); n++ {
			var want spf.Node
			for _, l := range tree.Predecessors(n) {
				if from := g.Link(l).From; want == 0 || from < want {
					want = from
				}
			}
			if got := tree.Parent(n); got != want {
				t.Fatalf("seed %d: node %d has parent %d, want %d", seed, n, got, want)
			}
		}
	}
}

// Walking the predecessors back to the root must find exactly the first hops.
func TestPredecessorsLeadToTheFirstHops(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 3))
		g := load(slowmodel.Random(r, 10))
		tree := g.Tree(g.Node(slowmodel.ID(0)), bgpls.IPv4)
		for n := spf.Node(1); n <= g.LastNode(); n++ {
			var walked, want []spf.Link
			for pending, i := []spf.Node{n}, 0; i < len(pending); i++ {
				for _, l := range tree.Predecessors(pending[i]) {
					from := g.Link(l).From
					if !slices.Contains(tree.Successors(from), l) {
						t.Fatalf("seed %d: link %d is a predecessor but no successor", seed, l)
					}
					if from == tree.Root() {
						walked = append(walked, l)
					} else if !slices.Contains(pending, from) {
						pending = append(pending, from)
					}
				}
			}
			for _, exit := range tree.FirstHops(n) {
				want = append(want, exit.Link)
			}
			slices.Sort(walked)
			slices.Sort(want)
			if !slices.Equal(walked, want) {
				t.Fatalf("seed %d: walking back from %d ends in %v, want %v", seed, n, walked, want)
			}
		}
	}
}

func TestForgetKeepsNodesInUse(t *testing.T) {
	var g spf.Graph
	a, b := g.Node(slowmodel.ID(0)), g.Node(slowmodel.ID(1))
	g.SetStatus(a, bgpls.StatusUp)
	l := g.AddLink(spf.HalfLink{From: a, To: b})
	if g.Forget(a) || g.Forget(b) {
		t.Fatal("forgot the end of a link")
	}
	g.RemoveLink(l)
	if g.Forget(a) || !g.Forget(b) || g.Forget(b) || g.Find(slowmodel.ID(1)) != 0 {
		t.Fatal("only the node without a Node NLRI should be forgotten, and only once")
	}
	if got := g.Node(slowmodel.ID(2)); got != b {
		t.Fatalf("a new node got number %d, want %d again", got, b)
	}
}

func Example() {
	var g spf.Graph
	node := func(id bgpls.RouterID) spf.Node {
		n := g.Node(bgpls.NodeID{AS: 65000, RouterID: id})
		g.SetStatus(n, bgpls.StatusUp)
		return n
	}
	join := func(a, b spf.Node, metric uint32) {
		unnumbered := bgpls.LinkDescriptor{HasIDs: true, LocalID: 1, Families: bgpls.IPv4}
		g.AddLink(spf.HalfLink{From: a, To: b, Descriptor: unnumbered, Metric: metric})
		g.AddLink(spf.HalfLink{From: b, To: a, Descriptor: unnumbered, Metric: metric})
	}
	a, b, c := node(1), node(2), node(3)
	join(a, b, 10)
	join(a, c, 10)
	join(c, b, 5)

	prefix := spf.Prefix{Prefix: netip.MustParsePrefix("192.0.2.0/24"), Origins: []spf.Origin{{Node: b}}}
	for _, r := range g.Routes(a, []spf.Prefix{prefix}, spf.LoopFree) {
		fmt.Println(r.Prefix, "metric", r.Metric, "via", g.ID(r.Via[0].Neighbor), "backup", g.ID(r.Backups[0].Neighbor))
	}
	// Output: 192.0.2.0/24 metric 10 via 65000/0.0.0.2 backup 65000/0.0.0.3
}

func BenchmarkTree(b *testing.B) {
	clos := slowmodel.Clos{Pods: 137, Leaves: 64, Spines: 8, Tops: 32}
	g := load(clos.Network(0))
	for name, root := range map[string]int{"leaf": clos.Leaf(0, 0), "spine": clos.Spine(0, 0), "top": clos.Top(0, 0)} {
		b.Run(name, func(b *testing.B) {
			var tree spf.Tree
			for b.Loop() {
				tree.Compute(&g.Graph, g.Find(slowmodel.ID(root)), bothFamilies)
			}
		})
	}
}
