package te

import (
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/spf"
)

// Origin is an originator with what it asks for.
type Origin struct {
	spf.Origin
	Intent
	// Gateway: it announces the prefix only as a sibling's gateway of last resort.
	Gateway bool
}

// Target is a prefix with its originators, each listed once.
type Target struct {
	Prefix  netip.Prefix // may be left out if it has no SID and no engineered path
	Origins []Origin
}

// Guide unites what the originators ask for, so that every node applies the same rule.
func (t Target) Guide() (g Guide) {
	for _, o := range t.Origins {
		g = g.unite(o.Guide)
	}
	return g
}

// At reports whether a node is an originator.
func (t Target) At(v spf.Node) bool {
	return slices.ContainsFunc(t.Origins, func(o Origin) bool { return o.Node == v })
}

// Hop is one next hop.
type Hop struct {
	Link     spf.Link
	Neighbor spf.Node
	Weight   uint16   // 0 if all hops of the route are equal
	Labels   []uint32 // outermost first
}

// Route is how a node forwards a target's unlabelled packets.
type Route struct {
	Metric          uint64
	Hops            []Hop // empty: there is no route
	Guided, Steered bool
	Backup          []Hop // see OwnBackup
	// Discarded means that only the colours keep it from having hops.
	Discarded bool
	Notes     []string
}

// OwnBackup reports whether Backup stands in place of the plain one. An engineered
// path has none only if it starts on the one plain next hop, whose backup then suits it.
func (r *Route) OwnBackup() bool { return r.Guided || len(r.Backup) > 0 }

// way is an exit with the cost from its far end on.
type way struct {
	*edge
	onward uint64
}

func (w way) cost() uint64 { return w.metric + w.onward }
func (w way) hop() Hop     { return Hop{Link: w.id, Neighbor: w.to} }

// onward is the cost of a target for traffic that arrives at a node.
func (n *Network) onward(v spf.Node, p plane, t Target) uint64 {
	if p.crosses(&n.nodes[v]) {
		_, cost := n.from(v, p).nearest(t.Origins)
		return cost
	}
	for _, o := range t.Origins {
		if o.Node == v {
			return uint64(o.Metric)
		}
	}
	return far
}

// ways lists the exits that lead to a target, and the lowest cost.
func (n *Network) ways(root spf.Node, p plane, t Target) (ways []way, best uint64) {
	best = far
	for _, e := range n.nodes[root].out {
		if !p.admits(e) {
			continue
		}
		if w := (way{e, n.onward(e.to, p, t)}); w.onward < far {
			ways, best = append(ways, w), min(best, w.cost())
		}
	}
	return ways, best
}

// Shapes reports whether a node's route to a target can differ from the plain one.
func (n *Network) Shapes(root spf.Node, t Target) bool {
	v := &n.nodes[root]
	return !t.At(root) && (v.Weighted || v.Variance > 1 || v.Guided && t.Guide().limits() ||
		v.Block.Size > 0 && (t.hasIndex() || v.PathFor(t.Prefix) != nil))
}

// Route computes a node's route to a target that it does not originate.
func (n *Network) Route(root spf.Node, t Target) Route {
	r := n.unsteered(root, t)
	via := n.nodes[root].PathFor(t.Prefix)
	if via == nil {
		return r
	}
	if t.Guide().limits() {
		r.Notes = append(r.Notes, "engineered path not used: the prefix asks for colours")
		return r
	}
	hops, err := n.steer(root, t, via)
	if err != nil {
		r.Notes = append(r.Notes, "engineered path not used: "+err.Error())
		return r
	}
	r.Backup = slices.DeleteFunc(r.Hops, func(h Hop) bool { return len(hops) > 1 || h.Link == hops[0].Link })
	r.Hops, r.Steered, r.Notes = hops, true, append(r.Notes, "engineered path")
	return r
}

// withoutGateways drops those origins while any path leads to another. A gateway
// may itself route to that other one, and so send back what colours led to it.
func (n *Network) withoutGateways(root spf.Node, t Target) Target {
	isGateway := func(o Origin) bool { return o.Gateway }
	if !slices.ContainsFunc(t.Origins, isGateway) {
		return t
	}
	others := Target{t.Prefix, slices.DeleteFunc(slices.Clone(t.Origins), isGateway)}
	if _, cost := n.ways(root, plane{}, others); cost < far {
		return others
	}
	return t
}

func (n *Network) unsteered(root spf.Node, t Target) (r Route) {
	v, guide := &n.nodes[root], t.Guide()
	var p plane
	if r.Guided = v.Guided && guide.limits(); r.Guided {
		p, t = plane{use: guide.Use, avoid: guide.Avoid}, n.withoutGateways(root, t)
	}
	ways, best := n.ways(root, p, t)
	switch {
	case !r.Guided:
	case best < far:
		r.Notes = []string{"guided"}
	case guide.Strict:
		_, plain := n.ways(root, plane{}, t)
		r.Discarded, r.Notes = plain < far, []string{"discarded: no path has the colours that it asks for"}
	default:
		r.Guided, r.Notes, p = false, []string{"plain path: none has the colours that it asks for"}, plane{}
		ways, best = n.ways(root, p, t)
	}
	if best == far {
		return r
	}

	var used []way
	for _, w := range ways {
		switch nearer := w.onward < best; {
		case w.cost() == best, nearer && w.cost() <= best*uint64(v.Variance):
			used, r.Hops = append(used, w), append(r.Hops, w.hop())
		case nearer && r.Guided:
			r.Backup = append(r.Backup, w.hop())
		}
	}
	if r.Metric = best; len(used) > 1 {
		r.Backup = nil
		n.weigh(r.Hops, used, p, t, v.Weighted)
	}
	if v.Block.Size > 0 && t.hasIndex() {
		for i := range r.Hops {
			r.Hops[i].Labels, _ = n.labelsFor(r.Hops[i].Neighbor, t)
		}
		r.Notes = append(r.Notes, n.segments.note(t.Prefix, v.Block))
	}
	return r
}
