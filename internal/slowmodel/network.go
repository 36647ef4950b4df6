package slowmodel

import (
	"container/heap"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Network is a link-state database.
type Network struct {
	Nodes    []Node
	Links    []Link
	Prefixes []Prefix
}

// Node is a Node NLRI. A node has at most one.
type Node struct {
	ID     bgpls.NodeID
	Status bgpls.Status
}

// Link is a Link NLRI: one direction of a link.
type Link struct {
	From, To   bgpls.NodeID
	Descriptor bgpls.LinkDescriptor
	Metric     uint32
	Down       bool
	SRLGs      []uint32
	Barred     bgpls.Families // not sent this way, though it counts in the two-way check
}

// Prefix is a Prefix NLRI that is not marked unreachable.
type Prefix struct {
	Prefix netip.Prefix
	Node   bgpls.NodeID
	Metric uint32
}

func numbered(d bgpls.LinkDescriptor) bool {
	return d.LocalIPv4.IsValid() || d.RemoteIPv4.IsValid() || d.LocalIPv6.IsValid() || d.RemoteIPv6.IsValid()
}

// halvesMatch reports whether two opposite half links are one link for a family.
func halvesMatch(a, b bgpls.LinkDescriptor, family bgpls.Families) bool {
	switch {
	case !numbered(a) && !numbered(b):
		return a.HasIDs && b.HasIDs && a.Families&family != 0 && b.Families&family != 0 &&
			(a.RemoteID == 0 || a.RemoteID == b.LocalID) && (b.RemoteID == 0 || b.RemoteID == a.LocalID)
	case family == bgpls.IPv4:
		return a.LocalIPv4.IsValid() && b.LocalIPv4.IsValid() && a.LocalIPv4 == b.RemoteIPv4 && b.LocalIPv4 == a.RemoteIPv4
	default:
		return a.LocalIPv6.IsValid() && b.LocalIPv6.IsValid() && a.LocalIPv6 == b.RemoteIPv6 && b.LocalIPv6 == a.RemoteIPv6
	}
}

// TwoWay reports, for each link, whether it passes the two-way check for a
// family and joins nodes that are announced and not unreachable.
func (n *Network) TwoWay(family bgpls.Families) []bool {
	alive := n.places()
	between := map[[2]bgpls.NodeID][]int{}
	for i, l := range n.Links {
		if !l.Down && l.From != l.To && alive[l.From] != nowhere && alive[l.To] != nowhere {
			between[[2]bgpls.NodeID{l.From, l.To}] = append(between[[2]bgpls.NodeID{l.From, l.To}], i)
		}
	}
	twoWay := make([]bool, len(n.Links))
	for ends, links := range between {
		for _, i := range links {
			for _, j := range between[[2]bgpls.NodeID{ends[1], ends[0]}] {
				twoWay[i] = twoWay[i] || halvesMatch(n.Links[i].Descriptor, n.Links[j].Descriptor, family)
			}
		}
	}
	return twoWay
}

// nowhere is the place of every node that is missing or unreachable.
const nowhere = 0

// places numbers the nodes that SPF may visit, from 1.
func (n *Network) places() map[bgpls.NodeID]int {
	places := map[bgpls.NodeID]int{}
	for i, node := range n.Nodes {
		if node.Status != bgpls.StatusUnreachable {
			places[node.ID] = i + 1
		}
	}
	return places
}

// arc is a usable link between two places.
type arc struct {
	link, from, to int
	metric         uint64
}

// graph is the usable part of a network, for one family.
type graph struct {
	network *Network
	places  map[bgpls.NodeID]int
	out, in [][]arc
}

func (n *Network) graph(family bgpls.Families) *graph {
	g := &graph{network: n, places: n.places(), out: make([][]arc, len(n.Nodes)+1), in: make([][]arc, len(n.Nodes)+1)}
	for i, twoWay := range n.TwoWay(family) {
		if l := n.Links[i]; twoWay && l.Barred&family == 0 {
			a := arc{i, g.places[l.From], g.places[l.To], uint64(l.Metric)}
			g.out[a.from], g.in[a.to] = append(g.out[a.from], a), append(g.in[a.to], a)
		}
	}
	return g
}

func (g *graph) transit(place int) bool {
	return g.network.Nodes[place-1].Status != bgpls.StatusNoTransit
}

// infinite exceeds every real cost, and a few of them add up without overflow.
const infinite = 1 << 60

// distances is Dijkstra's algorithm from a place that traffic arrives at, so its
// own no-transit status counts. No path touches the place to avoid.
func (g *graph) distances(from, avoid int) []uint64 {
	distance := make([]uint64, len(g.out))
	for i := range distance {
		distance[i] = infinite
	}
	distance[from] = 0
	for pending := (&candidates{{from, 0}}); pending.Len() > 0; {
		c, _ := heap.Pop(pending).(candidate)
		if c.distance > distance[c.place] || !g.transit(c.place) {
			continue
		}
		for _, a := range g.out[c.place] {
			if a.to != avoid && c.distance+a.metric < distance[a.to] {
				distance[a.to] = c.distance + a.metric
				heap.Push(pending, candidate{a.to, distance[a.to]})
			}
		}
	}
	return distance
}

type candidate struct {
	place    int
	distance uint64
}

type candidates []candidate

func (c candidates) Len() int           { return len(c) }
func (c candidates) Less(i, j int) bool { return c[i].distance < c[j].distance }
func (c candidates) Swap(i, j int)      { c[i], c[j] = c[j], c[i] }

func (c *candidates) Push(x any) {
	pushed, _ := x.(candidate)
	*c = append(*c, pushed)
}

func (c *candidates) Pop() any {
	last := (*c)[len(*c)-1]
	*c = (*c)[:len(*c)-1]
	return last
}
