package spf

import (
	"cmp"
	"sync"
)

// Policy says which alternates may become backups.
type Policy uint8

// The backup policies.
const (
	NoAlternates Policy = iota // compute none
	LoopFree                   // any loop-free alternate
	Downstream                 // only those nearer the prefix than the root, which cannot loop even if a node dies
)

// Alternate is an exit that is no first hop of a route, and whose neighbour
// does not send that route's traffic back (RFC 5286 inequality 1).
type Alternate struct {
	Exit
	Cost       uint64 // of the whole path, prefix metric included
	Downstream bool   // inequality 2

	// These two are set only for a route with one first hop.
	NodeProtecting bool // inequality 3
	SRLGDisjoint   bool // no link on its paths shares a risk group with the first hop
}

// Compare orders alternates from best to worst: node-protecting, then
// SRLG-disjoint, then cheapest. Alternates that compare equal are all backups.
func (a Alternate) Compare(b Alternate) int {
	return cmp.Or(
		oneIf(b.NodeProtecting)-oneIf(a.NodeProtecting),
		oneIf(b.SRLGDisjoint)-oneIf(a.SRLGDisjoint),
		cmp.Compare(a.Cost, b.Cost),
	)
}

// Verdict says whether an exit can back up a route. Later values come closer
// to it, so the greatest over all exits explains an unprotected route.
type Verdict uint8

// The verdicts on an exit.
const (
	NoOtherLink   Verdict = iota // there was no exit to judge
	NoTransit                    // the neighbour carries no transit
	LoopsBack                    // the neighbour has no path, or a shortest one through the root
	NotDownstream                // loop-free, but the policy asks for more
	Eligible
)

// Survey is the network as one neighbour of a root sees it.
type Survey struct {
	from  *Tree // rooted at the computing node
	paths Tree  // rooted at the neighbour; has distances only
	risks risks
}

// Survey runs Dijkstra from a neighbour of the root. The result holds until
// the graph's Version or an SRLG changes, or t is computed again.
func (t *Tree) Survey(neighbor Node) *Survey {
	s := &Survey{from: t}
	if !t.graph.node(neighbor).transit() {
		// It can only deliver its own prefixes, which takes no path.
		s.paths = Tree{graph: t.graph, root: neighbor}
	} else {
		w := workspaces.Get().(*workspace)
		s.paths.parent, s.paths.queue = w.parent, w.queue
		s.paths.start(t.graph, neighbor, t.family)
		s.paths.queue.push(candidate{0, neighbor})
		s.paths.settle()
		w.parent, w.queue, s.paths.parent, s.paths.queue = s.paths.parent, s.paths.queue, nil, nil
		workspaces.Put(w)
	}
	s.risks.trace(t, &s.paths)
	return s
}

// workspace is the memory that a Survey needs only while it is made.
type workspace struct {
	parent []Node
	queue  queue
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// Judge rates one of the exits to the surveyed neighbour as a backup. The
// origins and metric are those of a route that Tree.Reach found. Exits are
// given by their place in Tree.Exits; primary is the route's only first hop, or
// negative if it has several. The Alternate is valid from NotDownstream up.
func (s *Survey) Judge(exit int, origins []Origin, metric uint64, primary int, policy Policy) (Alternate, Verdict) {
	t := s.from
	onward, delivers := s.onward(origins)
	switch {
	case delivers: // loop-free at any prefix metric (RFC 8518 section 3)
	case !t.graph.node(s.paths.root).transit():
		return Alternate{}, NoTransit
	case onward == unreached:
		return Alternate{}, LoopsBack
	case t.graph.node(t.root).transit() && !s.avoids(t.root, onward, metric):
		return Alternate{}, LoopsBack
	}
	a := Alternate{Exit: t.exits[exit], Downstream: onward < metric}
	a.Cost = uint64(a.Metric) + onward
	if primary >= 0 {
		first := t.exits[primary]
		a.NodeProtecting = a.Neighbor != first.Neighbor &&
			(delivers || s.avoids(first.Neighbor, onward, metric-uint64(first.Metric)))
		a.SRLGDisjoint = !s.risks.onExit(primary, exit) && (delivers || !s.riskOnward(primary, origins, onward))
	}
	if policy == Downstream && !a.Downstream {
		return a, NotDownstream
	}
	return a, Eligible
}

// onward returns the neighbour's cost to a prefix, and whether it delivers the
// prefix itself, as it does whenever it is an origin.
func (s *Survey) onward(origins []Origin) (cost uint64, delivers bool) {
	own, routed := uint64(unreached), uint64(unreached)
	for _, o := range origins {
		if o.Node == s.paths.root {
			own = min(own, uint64(o.Metric))
		} else {
			routed = min(routed, s.paths.cost(o))
		}
	}
	if own != unreached {
		return own, true
	}
	return routed, false
}

// avoids reports whether the neighbour's paths of cost onward all stay clear of
// n, whose own cost to the prefix is beyond.
func (s *Survey) avoids(n Node, onward, beyond uint64) bool {
	distance, reached := s.paths.Distance(n)
	return !reached || onward < distance+beyond
}

func (s *Survey) riskOnward(primary int, origins []Origin, onward uint64) bool {
	for _, o := range origins {
		if s.paths.cost(o) == onward && s.risks.onPaths(primary, o.Node) {
			return true
		}
	}
	return false
}
