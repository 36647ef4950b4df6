package te_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/spf"
)

// fabric is a graph with what its nodes and links announce.
type fabric struct {
	graph    spf.Graph
	nodes    []te.Settings // by spf.Node
	links    []te.Link     // by spf.Link
	network  *te.Network
	segments *te.Segments
}

func newFabric(nodes int) *fabric {
	f := &fabric{nodes: make([]te.Settings, nodes+1), links: make([]te.Link, 1)}
	for i := range nodes {
		f.graph.SetStatus(f.graph.Node(bgpls.NodeID{AS: 1, RouterID: bgpls.RouterID(i + 1)}), bgpls.StatusUp)
	}
	return f
}

func (f *fabric) all() (nodes []spf.Node) {
	for v := range f.graph.LastNode() {
		nodes = append(nodes, v+1)
	}
	return nodes
}

func (f *fabric) join(a, b spf.Node, ab, ba uint32, link te.Link) {
	id := uint32(len(f.links))
	for _, h := range []spf.HalfLink{{From: a, To: b, Metric: ab}, {From: b, To: a, Metric: ba}} {
		h.Descriptor = bgpls.LinkDescriptor{HasIDs: true, LocalID: id, RemoteID: id, Families: bgpls.IPv4 | bgpls.IPv6}
		f.graph.AddLink(h)
		f.links = append(f.links, link)
	}
}

const linkLabels = 900_000

// enableMPLS gives a node a block unlike any other's, so that a wrong label shows.
func (f *fabric) enableMPLS(v spf.Node) {
	f.nodes[v].Block = te.Block{First: 1000 * uint32(v), Size: 1000}
}

func loopback(v spf.Node) te.Target {
	return te.Target{
		Prefix:  netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(v >> 8), byte(v)}), 32),
		Origins: []te.Origin{{Origin: spf.Origin{Node: v}, Intent: te.Intent{Index: uint32(v), HasIndex: true}}},
	}
}

func at(nodes ...spf.Node) te.Target {
	t := te.Target{Prefix: netip.MustParsePrefix("192.0.2.0/24")}
	for _, v := range nodes {
		t.Origins = append(t.Origins, te.Origin{Origin: spf.Origin{Node: v}})
	}
	return t
}

func (f *fabric) build(targets ...te.Target) *fabric {
	networks := te.Source{
		Graph: &f.graph,
		Node:  func(v spf.Node) (string, te.Settings) { return fmt.Sprint("n", v), f.nodes[v] },
		Link: func(l spf.Link) (string, te.Link) {
			link := f.links[l]
			if f.nodes[f.graph.Link(l).From].Block.Size > 0 {
				link.Label = linkLabels + uint32(l)
			}
			return fmt.Sprint("p", l), link
		},
	}.Networks()
	f.network, f.segments = networks[0], te.Assign(networks, targets)
	return f
}

// randomFabric has lopsided metrics, parallel links, and nodes that carry no transit.
func randomFabric(random *rand.Rand) *fabric {
	f := newFabric(4 + random.IntN(7))
	node := func() spf.Node { return 1 + spf.Node(random.IntN(len(f.nodes)-1)) }
	for range 2 * len(f.nodes) {
		if a, b := node(), node(); a != b {
			f.join(a, b, 1+random.Uint32N(4), 1+random.Uint32N(4), te.Link{Bandwidth: float32(random.IntN(9)), Colors: random.Uint32N(4)})
		}
	}
	f.graph.SetStatus(node(), bgpls.StatusNoTransit)
	return f
}

// hops is what a node's kernel holds for unlabelled packets.
func (f *fabric) hops(v spf.Node, t te.Target) (hops []te.Hop) {
	if f.network.Shapes(v, t) {
		return f.network.Route(v, t).Hops
	}
	return f.plainHops(v, t)
}

func (f *fabric) plainHops(v spf.Node, t te.Target) (hops []te.Hop) {
	var p spf.Prefix
	for _, o := range t.Origins {
		p.Origins = append(p.Origins, o.Origin)
	}
	route, _ := f.graph.Tree(v, bgpls.IPv4).Route(p)
	for _, exit := range route.Via {
		hops = append(hops, te.Hop{Link: exit.Link, Neighbor: exit.Neighbor})
	}
	return hops
}

// A walk follows packets over every branch, and fails the test on a loop.
type walk struct {
	*fabric
	t        *testing.T
	target   te.Target
	finished map[string]bool // false while its branches are being walked
	used     []spf.Link
	lost     bool
}

func (f *fabric) walk(t *testing.T, target te.Target, hops []te.Hop) *walk {
	w := &walk{fabric: f, t: t, target: target, finished: map[string]bool{}}
	w.send(hops, nil)
	return w
}

func (w *walk) send(hops []te.Hop, below []uint32) {
	w.lost = w.lost || len(hops) == 0
	for _, h := range hops {
		v, labels := h.Neighbor, slices.Concat(h.Labels, below)
		w.used = append(w.used, h.Link)
		state := fmt.Sprint(v, labels)
		if finished, seen := w.finished[state]; seen && !finished {
			w.t.Fatalf("packets loop through node and labels %s", state)
		} else if seen || len(labels) == 0 && w.target.At(v) {
			continue
		}
		if status, _ := w.graph.Status(v); status == bgpls.StatusNoTransit {
			w.t.Fatalf("packets cross node %d, which carries no transit", v)
		}
		if w.finished[state] = false; len(labels) > 0 {
			w.send(w.segments.Switch(v, labels[0]), labels[1:])
		} else {
			w.send(w.hops(v, w.target), nil)
		}
		w.finished[state] = true
	}
}

func forSeeds(t *testing.T, test func(*testing.T, *rand.Rand)) {
	for seed := range uint64(600) {
		if !t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 7))) }) {
			return
		}
	}
}
