package explain

import (
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// A lane is the part of a fabric that a destination's colours allow, where it
// has no fallback. Unlike plain reach it need not be mutual, since a colour
// belongs to one direction of a link.
type lane struct {
	*destination
	inward [][]arc // by node: the links that lead to it, each with its near end
	served nodeSet // the nodes that guide, and have a way
	// sole holds the nodes that some other has as its only way nearer. The loss
	// of any other one node, or of a link between two such, harms nobody.
	sole nodeSet
}

func guides(n topology.Node) bool { return n.TE != nil && n.TE.Guided }

// strictGuides returns the colours of the prefixes that are discarded without them.
func (f *fabric) strictGuides() map[netip.Prefix]te.Guide {
	if !slices.ContainsFunc(f.model.Nodes, guides) {
		return nil
	}
	intents := map[netip.Prefix]te.Intent{}
	for _, p := range f.model.Prefixes {
		if p.Intent != nil && !p.Down {
			intents[p.Prefix] = intents[p.Prefix].Unite(*p.Intent)
		}
	}
	strict := map[netip.Prefix]te.Guide{}
	for prefix, intent := range intents {
		if intent.Discards() {
			strict[prefix] = intent.Guide
		}
	}
	return strict
}

func (r *reach) lanes(destinations []*destination) (lanes []*lane) {
	var inward [][]arc
	for _, d := range destinations {
		if !d.guide.Discards() {
			continue
		}
		if inward == nil {
			inward = reversed(r.arcs)
		}
		l := &lane{destination: d, inward: inward, served: r.newSet(), sole: r.newSet()}
		hops := l.hops(r)
		for n := spf.Node(1); int(n) < r.size(); n++ {
			if hops[n] <= 0 {
				continue
			}
			l.served.add(n)
			nearer := slices.DeleteFunc(slices.Clone(r.arcs[n]), func(a arc) bool {
				return hops[a.to] != hops[n]-1 || !l.admits(r, a) || hops[a.to] > 0 && !r.transit(a.to)
			})
			if !slices.ContainsFunc(nearer, func(a arc) bool { return a.to != nearer[0].to }) {
				l.sole.add(nearer[0].to)
			}
		}
		lanes = append(lanes, l)
	}
	return lanes
}

func reversed(arcs [][]arc) [][]arc {
	inward := make([][]arc, len(arcs))
	for from, leaving := range arcs {
		for _, a := range leaving {
			inward[a.to] = append(inward[a.to], arc{spf.Node(from), a.link})
		}
	}
	return inward
}

func (l *lane) admits(r *reach, a arc) bool { return l.guide.Admits(r.link(a.link).TE.Colors) }

// hops returns how many links each node that guides is from an origin, or -1.
func (l *lane) hops(r *reach) []int {
	hops := slices.Repeat([]int{-1}, r.size())
	var queue []spf.Node
	for _, o := range l.origins {
		if !r.failed.has(o.Node) {
			hops[o.Node], queue = 0, append(queue, o.Node)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, a := range l.inward[queue[0]] {
			if hops[a.to] >= 0 || !r.works(a) || !l.admits(r, a) || !guides(*r.node(a.to)) {
				continue
			}
			if hops[a.to] = hops[queue[0]] + 1; r.island[a.to] != 0 {
				queue = append(queue, a.to)
			}
		}
	}
	return hops
}

// discarders returns the nodes that keep a plain path after a change, and lose the lane.
func (l *lane) discarders(after *reach) nodeSet {
	plain, lost, hops := after.newSet(), after.newSet(), l.hops(after)
	for _, o := range l.origins {
		after.addPeers(plain, o.Node)
	}
	for _, n := range l.served.members() {
		if hops[n] < 0 && plain.has(n) {
			lost.add(n)
		}
	}
	return lost
}

// hangsOn reports whether a lane can suffer from the loss of one of the nodes,
// or of the links between two of them.
func (l *lane) hangsOn(nodes ...spf.Node) bool { return slices.ContainsFunc(nodes, l.sole.has) }
