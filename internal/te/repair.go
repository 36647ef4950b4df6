package te

import (
	"slices"

	"github.com/bgpspf/bgpspf/spf"
)

// Repair returns a labelled backup along the shortest path that is left once a
// link of the root has failed, or nil.
func (n *Network) Repair(root spf.Node, t Target, failed spf.Link, policy spf.Policy) []Hop {
	return n.repair(root, t, failed, policy, false)
}

// detour is a path that avoids a failed link, as nodes that know nothing of
// the failure see it.
type detour struct {
	*Network
	path       []*edge
	after      *tree // from the root, without the link
	back, away *tree // to and from the root, with it
}

// clears reports whether a node with a path of this cost to something has no
// shortest path to it through the root, whose own cost is beyond.
func (d *detour) clears(v spf.Node, cost, beyond uint64) bool {
	return cost < d.back.distance(v)+beyond
}

// repair ends the stack with the target's own label if the packet came with one.
func (n *Network) repair(root spf.Node, t Target, failed spf.Link, policy spf.Policy, keepLabel bool) []Hop {
	if policy == spf.NoAlternates || n.nodes[root].Block.Size == 0 {
		return nil
	}
	p := n.labelPlane()
	p.without = failed
	d := detour{Network: n, after: n.from(root, p), away: n.from(root, plane{}), back: n.tree(treeKey{root: root, inbound: true})}
	origin, total := d.after.nearest(t.Origins)
	if total == far {
		return nil
	}
	if d.path = d.after.path(origin); d.path == nil {
		return nil
	}
	_, before := d.away.nearest(t.Origins)
	for i, e := range d.path {
		left := total - d.after.distance(e.to)
		// A node with a variance also uses paths that are not shortest, so
		// only being nearer than the root keeps its packets from coming back.
		safe := left < before || policy != spf.Downstream && (keepLabel || !n.unequal) && d.clears(e.to, left, before)
		if !safe && !t.At(e.to) {
			continue
		}
		var last []uint32
		if keepLabel {
			if last, safe = n.labelsFor(e.to, t); !safe {
				continue
			}
		}
		labels, ok := d.labels(i)
		if labels = slices.Concat(labels, last); !ok || len(labels) > MaxStack {
			return nil
		}
		return []Hop{{Link: d.path[0].id, Neighbor: d.path[0].to, Labels: labels}}
	}
	return nil
}

// labels returns the stack that takes a packet from the far end of the path's
// first link to that of its link number end.
func (d *detour) labels(end int) (labels []uint32, ok bool) {
	for at := 0; at < end; {
		next, label := at+1, d.path[at+1].Label
		for to := end; to > at; to-- {
			if stack := d.nodeLabel(d.path[at].to, d.path[to].to); stack != nil {
				next, label = to, stack[0]
				break
			}
		}
		if label == 0 {
			return nil, false
		}
		at, labels = next, append(labels, label)
	}
	return labels, true
}

// nodeLabel returns the label that leads from one node of the path to a later
// one, unless it could lead through the root.
func (d *detour) nodeLabel(from, to spf.Node) []uint32 {
	t, named := d.nodeTarget(to)
	if !named || !d.clears(from, d.after.distance(to)-d.after.distance(from), d.away.distance(to)) {
		return nil
	}
	labels, _ := d.labelsFor(from, t)
	return labels
}
