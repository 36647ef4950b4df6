package spf

import (
	"runtime"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/flat"
)

const bothFamilies = bgpls.IPv4 | bgpls.IPv6

// Node numbers a node within a Graph, densely from 1. Zero is no node.
type Node uint32

// Link numbers a half link within a Graph, densely from 1. Zero is no link.
type Link uint32

// HalfLink is one direction of a link, as its From end announces it.
type HalfLink struct {
	From, To   Node
	Descriptor bgpls.LinkDescriptor
	Metric     uint32
	Down       bool // announced with status "unreachable"
	SRLGs      []uint32

	// Barred lists families that must not be sent this way. The half link
	// still vouches for its reverse in the two-way check.
	Barred bgpls.Families
}

// Graph is a topology. The zero Graph is empty and ready for use.
type Graph struct {
	nodes   flat.Slab[node]
	numbers map[bgpls.NodeID]Node

	links     flat.Slab[link]
	addresses flat.Slab[addresses]
	srlgs     map[Link][]uint32
	parallel  map[ends]Link // the first half link between two nodes; link.next has the rest

	lopsided int // edges usable in exactly one family
	version  uint64
}

type ends struct{ from, to Node }

type node struct {
	out       []edge
	id        bgpls.NodeID
	inbound   int32 // half links that end here
	live      int32 // outgoing half links that are live in some family
	status    bgpls.Status
	announced bool
}

func (n *node) alive() bool   { return n.announced && n.status != bgpls.StatusUnreachable }
func (n *node) transit() bool { return n.status != bgpls.StatusNoTransit }

// edge is all that Dijkstra reads of a half link.
type edge struct {
	to     Node
	metric uint32
	link   Link
	usable bgpls.Families // live and not barred
	live   bgpls.Families // two-way, and both nodes are alive
}

// link is the rest of a half link.
type link struct {
	ends
	next              Link
	position          uint32 // of its edge in the from node
	localID, remoteID uint32
	addresses         uint32 // 0 if unnumbered
	families          bgpls.Families
	barred            bgpls.Families
	twoWay            bgpls.Families
	hasIDs, down      bool
}

func (g *Graph) node(n Node) *node { return g.nodes.At(uint32(n)) }
func (g *Graph) link(l Link) *link { return g.links.At(uint32(l)) }
func (g *Graph) edge(l *link) *edge {
	return &g.node(l.from).out[l.position]
}

// warm brings the edges into the processor's cache, which they have left by the
// time of a failure. Unlike Dijkstra's reads, these need not wait for each other.
func (g *Graph) warm() {
	const edgesPerCacheLine = 4
	var sum uint32
	for n := Node(1); n <= g.LastNode(); n++ {
		for i, out := 0, g.node(n).out; i < len(out); i += edgesPerCacheLine {
			sum += out[i].metric
		}
	}
	runtime.KeepAlive(sum)
}

// Version changes whenever a tree could: when a half link becomes usable or
// unusable, or a usable one's metric or its nodes' transit status changes.
func (g *Graph) Version() uint64 { return g.version }

// FamiliesAgree reports whether IPv4 and IPv6 can use exactly the same half
// links, so that one tree serves both.
func (g *Graph) FamiliesAgree() bool { return g.lopsided == 0 }

// Node returns the number of a node, and gives it one if it has none. A new
// node takes no part in any path until SetStatus announces it.
func (g *Graph) Node(id bgpls.NodeID) Node {
	if n, ok := g.numbers[id]; ok {
		return n
	}
	if g.numbers == nil {
		g.numbers = map[bgpls.NodeID]Node{}
	}
	number, fresh := g.nodes.New()
	fresh.id = id
	g.numbers[id] = Node(number)
	return Node(number)
}

// Find returns the number of a node, or 0.
func (g *Graph) Find(id bgpls.NodeID) Node { return g.numbers[id] }

// ID returns the identity of a node.
func (g *Graph) ID(n Node) bgpls.NodeID { return g.node(n).id }

// NodeCount counts the nodes that have a number.
func (g *Graph) NodeCount() int { return g.nodes.Len() }

// LastNode is the highest node number handed out so far.
func (g *Graph) LastNode() Node { return Node(g.nodes.Last()) }

// Status returns what a node's Node NLRI says, and whether it has one.
func (g *Graph) Status(n Node) (status bgpls.Status, announced bool) {
	return g.node(n).status, g.node(n).announced
}

// SetStatus records a node's Node NLRI. Unassigned values count as up.
func (g *Graph) SetStatus(n Node, status bgpls.Status) { g.setNode(n, status, true) }

// Withdraw records that a node has no Node NLRI. Its half links stay, unusable.
func (g *Graph) Withdraw(n Node) { g.setNode(n, bgpls.StatusUp, false) }

func (g *Graph) setNode(n Node, status bgpls.Status, announced bool) {
	v := g.node(n)
	wasAlive, wasTransit := v.alive(), v.transit()
	v.status, v.announced = status, announced
	if v.live > 0 && v.transit() != wasTransit {
		g.version++
	}
	if v.alive() == wasAlive {
		return
	}
	for _, e := range v.out {
		g.refresh(g.link(e.link))
	}
	for l := range g.answering(n) {
		g.refresh(g.link(l))
	}
}

// Forget frees the number of a node that has no Node NLRI and no half link in
// either direction, and reports whether it did. Trees in which the node was
// reachable must not be asked about the number once it is reused.
func (g *Graph) Forget(n Node) bool {
	v := g.node(n)
	if v.announced || v.inbound > 0 || len(v.out) > 0 || g.numbers[v.id] != n {
		return false
	}
	delete(g.numbers, v.id)
	g.nodes.Free(uint32(n))
	return true
}

// AddLink adds a half link. Equal half links may be added more than once.
func (g *Graph) AddLink(h HalfLink) Link {
	if g.parallel == nil {
		g.parallel, g.srlgs = map[ends]Link{}, map[Link][]uint32{}
	}
	number, l := g.links.New()
	id, from, d := Link(number), g.node(h.From), &h.Descriptor
	*l = link{
		ends:     ends{h.From, h.To},
		position: uint32(len(from.out)),
		hasIDs:   d.HasIDs, localID: d.LocalID, remoteID: d.RemoteID,
		down: true,
	}
	if a := addressesOf(d); a != (addresses{}) {
		var stored *addresses
		l.addresses, stored = g.addresses.New()
		*stored = a
	}
	l.next, g.parallel[l.ends] = g.parallel[l.ends], id
	from.out = append(from.out, edge{to: h.To, link: id})
	g.node(h.To).inbound++
	g.SetLink(id, h)
	return id
}

// SetLink changes a half link's metric, status, SRLGs, bar and the families of
// its descriptor. Its ends, identifiers and addresses are its identity, and
// those of h are ignored.
func (g *Graph) SetLink(id Link, h HalfLink) {
	l := g.link(id)
	if len(h.SRLGs) > 0 {
		g.srlgs[id] = slices.Clone(h.SRLGs)
	} else {
		delete(g.srlgs, id)
	}
	if e := g.edge(l); e.metric != h.Metric {
		e.metric = h.Metric
		if e.usable != 0 {
			g.version++
		}
	}
	l.barred = h.Barred
	if l.down != h.Down || l.families != h.Descriptor.Families {
		l.down, l.families = h.Down, h.Descriptor.Families
		g.recheck(l)
	}
	g.refresh(l)
}

// RemoveLink removes a half link and frees its number.
func (g *Graph) RemoveLink(id Link) {
	l := g.link(id)
	l.down = true
	g.recheck(l)
	g.unchain(id, l)

	from := g.node(l.from)
	last := from.out[len(from.out)-1]
	from.out[l.position] = last
	g.link(last.link).position = l.position
	from.out = from.out[:len(from.out)-1]
	g.node(l.to).inbound--

	if l.addresses != 0 {
		g.addresses.Free(l.addresses)
	}
	delete(g.srlgs, id)
	g.links.Free(uint32(id))
}

func (g *Graph) unchain(id Link, l *link) {
	switch first := g.parallel[l.ends]; {
	case first != id:
		before := g.link(first)
		for before.next != id {
			before = g.link(before.next)
		}
		before.next = l.next
	case l.next != 0:
		g.parallel[l.ends] = l.next
	default:
		delete(g.parallel, l.ends)
	}
}

// Link returns a half link as it was given. The SRLGs must not be changed.
func (g *Graph) Link(id Link) HalfLink {
	l := g.link(id)
	h := HalfLink{From: l.from, To: l.to, Metric: g.edge(l).metric, Down: l.down, SRLGs: g.srlgs[id], Barred: l.barred}
	d := &h.Descriptor
	d.HasIDs, d.LocalID, d.RemoteID, d.Families = l.hasIDs, l.localID, l.remoteID, l.families
	if l.addresses != 0 {
		a := g.addresses.At(l.addresses)
		d.LocalIPv4, d.RemoteIPv4, d.LocalIPv6, d.RemoteIPv6 = a.ipv4.local, a.ipv4.remote, a.ipv6.local, a.ipv6.remote
	}
	return h
}

// Links lists the half links that a node announces, usable or not, by number.
func (g *Graph) Links(n Node) []Link {
	links := make([]Link, len(g.node(n).out))
	for i, e := range g.node(n).out {
		links[i] = e.link
	}
	slices.Sort(links)
	return links
}

// Usable returns the families whose paths may take a half link, provided that
// they start at its From end or that node carries transit.
func (g *Graph) Usable(l Link) bgpls.Families { return g.edge(g.link(l)).usable }
