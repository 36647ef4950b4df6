package explain

import (
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/spf"
)

// An arc is a half link that is usable in some plane.
type arc struct {
	to   spf.Node
	link spf.Link
}

func (f *fabric) arcs(family bgpls.Families) [][]arc {
	arcs := make([][]arc, f.size())
	for i := range f.model.Links {
		if l := spf.Link(i + 1); f.graph.Usable(l)&family != 0 {
			from, to := f.ends(l)
			arcs[from] = append(arcs[from], arc{to, l})
		}
	}
	return arcs
}

// spoiled returns the arcs that are unusable once some half links are down. A
// remote ID of 0 lets one half link vouch for several, so it asks the graph.
func (f *fabric) spoiled(arcs [][]arc, family bgpls.Families, down []spf.Link) []spf.Link {
	ends := f.newSet()
	for _, l := range down {
		from, to := f.ends(l)
		ends.add(from)
		ends.add(to)
		setDown(f.graph, l, true)
	}
	var spoiled []spf.Link
	for _, n := range ends.members() {
		for _, a := range arcs[n] {
			if ends.has(a.to) && f.graph.Usable(a.link)&family == 0 {
				spoiled = append(spoiled, a.link)
			}
		}
	}
	for _, l := range down {
		setDown(f.graph, l, f.link(l).Down)
	}
	return spoiled
}

// reach says who can reach whom, without Dijkstra. The nodes that carry transit
// fall into islands. Two nodes reach each other if they are neighbours, or if
// each is on, or next to, the same island. Links are two-way, so this is mutual.
type reach struct {
	*fabric
	arcs    [][]arc
	failed  nodeSet
	cut     []bool    // by link
	island  []int     // by node, from 1; 0 if it carries no transit
	members []nodeSet // by island: the nodes on it and next to it
	// spanning holds the links by which the search first came to each member.
	// No other link is needed to keep an island whole.
	spanning []spf.Link
}

func (f *fabric) newReach(arcs [][]arc, family bgpls.Families, c *change) *reach {
	r := &reach{
		fabric: f, arcs: arcs, failed: c.failed,
		cut: make([]bool, len(f.model.Links)+1), island: make([]int, f.size()), members: []nodeSet{nil},
	}
	for _, l := range f.spoiled(arcs, family, c.links) {
		r.cut[l] = true
	}
	carries := func(n spf.Node) bool { return f.transit(n) && !c.failed.has(n) && !c.drained.has(n) }
	for n := spf.Node(1); int(n) < f.size(); n++ {
		if r.island[n] == 0 && carries(n) {
			r.explore(n, carries)
		}
	}
	return r
}

func (r *reach) explore(start spf.Node, carries func(spf.Node) bool) {
	members := r.newSet()
	members.add(start)
	for queue := []spf.Node{start}; len(queue) > 0; queue = queue[1:] {
		r.island[queue[0]] = len(r.members)
		for _, a := range r.arcs[queue[0]] {
			if members.has(a.to) || !r.works(a) {
				continue
			}
			members.add(a.to)
			r.spanning = append(r.spanning, a.link)
			if carries(a.to) {
				queue = append(queue, a.to)
			}
		}
	}
	r.members = append(r.members, members)
}

func (r *reach) works(a arc) bool { return !r.cut[a.link] && !r.failed.has(a.to) }

// addPeers adds the nodes that can reach n.
func (r *reach) addPeers(peers nodeSet, n spf.Node) {
	if r.island[n] != 0 {
		peers.addAll(r.members[r.island[n]])
		return
	}
	if r.failed.has(n) {
		return
	}
	last := 0
	for _, a := range r.arcs[n] {
		switch island := r.island[a.to]; {
		case !r.works(a):
		case island == 0:
			peers.add(a.to)
		case island != last:
			peers.addAll(r.members[island])
			last = island
		}
	}
}

// losses returns, for each destination, the nodes that reach it before and not after.
func losses(before, after *reach, destinations []*destination) []loss {
	var found []loss
	had, has := before.newSet(), before.newSet()
	for _, d := range destinations {
		clear(had)
		copy(has, after.failed) // a failed node misses nothing
		for _, o := range d.origins {
			before.addPeers(had, o.Node)
			after.addPeers(has, o.Node)
			has.add(o.Node)
		}
		if had.removeAll(has); !had.empty() {
			found = append(found, loss{d, slices.Clone(had)})
		}
	}
	return found
}
