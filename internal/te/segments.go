package te

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/spf"
)

// Segments are the prefix SIDs that can be used.
type Segments struct {
	// Problems name the SIDs that are left out, sorted.
	Problems []string

	networks [2]*Network
	targets  map[uint32]Target
	indexes  map[netip.Prefix]uint32
	refused  map[netip.Prefix]string
	ofNode   map[spf.Node][]netip.Prefix // those that it alone originates
}

func (t Target) hasIndex() bool {
	return slices.ContainsFunc(t.Origins, func(o Origin) bool { return o.HasIndex })
}

// Assign settles the prefix SIDs of both families, and gives them to the
// networks. All parties to a clash are left out, so no label has two meanings.
func Assign(networks [2]*Network, targets []Target) *Segments {
	s := &Segments{
		networks: networks, targets: map[uint32]Target{},
		indexes: map[netip.Prefix]uint32{}, refused: map[netip.Prefix]string{}, ofNode: map[spf.Node][]netip.Prefix{},
	}
	n := networks[0]
	targets = slices.DeleteFunc(slices.Clone(targets), func(t Target) bool { return !t.hasIndex() })
	slices.SortFunc(targets, func(a, b Target) int { return a.Prefix.Compare(b.Prefix) })
	claims := map[uint32][]Target{}
	for _, t := range targets {
		for _, index := range t.indexes() {
			claims[index] = append(claims[index], t)
		}
	}
	smallest := &node{Settings: Settings{Block: Block{Size: MaxLabel}}}
	for i := range n.nodes {
		if v := &n.nodes[i]; v.Block.Size > 0 && v.Block.Size < smallest.Block.Size {
			smallest = v
		}
	}
	for _, t := range targets {
		var problem string
		switch indexes := t.indexes(); {
		case len(indexes) > 1:
			problem = fmt.Sprintf("its originators give it the SIDs %v", indexes)
		case len(claims[indexes[0]]) > 1:
			other := claims[indexes[0]][0]
			if other.Prefix == t.Prefix {
				other = claims[indexes[0]][1]
			}
			problem = fmt.Sprintf("SID %d clashes with %s", indexes[0], n.describe(other))
		case indexes[0] >= smallest.Block.Size:
			problem = fmt.Sprintf("SID %d does not fit the label block of %s", indexes[0], text.Clean(smallest.name))
		case t.Guide().limits():
			problem = fmt.Sprintf("SID %d would ignore the colours that it asks for", indexes[0])
		default:
			s.indexes[t.Prefix], s.targets[indexes[0]] = indexes[0], t
			if len(t.Origins) == 1 {
				s.ofNode[t.Origins[0].Node] = append(s.ofNode[t.Origins[0].Node], t.Prefix)
			}
			continue
		}
		s.refused[t.Prefix] = "no label: " + problem
		s.Problems = append(s.Problems, n.describe(t)+" has "+s.refused[t.Prefix])
	}
	networks[0].segments, networks[1].segments = s, s
	return s
}

func (t Target) indexes() (indexes []uint32) {
	for _, o := range t.Origins {
		if o.HasIndex {
			indexes = append(indexes, o.Index)
		}
	}
	slices.Sort(indexes)
	return slices.Compact(indexes)
}

func (n *Network) describe(t Target) string {
	var names []string
	for _, o := range t.Origins {
		if int(o.Node) < len(n.nodes) && n.nodes[o.Node].name != "" {
			names = append(names, text.Clean(n.nodes[o.Node].name))
		}
	}
	if slices.Sort(names); names == nil {
		return t.Prefix.String()
	}
	return fmt.Sprintf("%v (at %s)", t.Prefix, strings.Join(names, ", "))
}

func (s *Segments) note(prefix netip.Prefix, block Block) string {
	if index, ok := s.indexes[prefix]; ok {
		return fmt.Sprint("label ", block.First+index)
	}
	return s.refused[prefix]
}

// switches reports whether a node has a label route along a shortest path to a
// target. All next hops of label routes pass this test, so none is a dead end.
func (n *Network) switches(v spf.Node, t Target) bool {
	cost := n.onward(v, n.labelPlane(), t)
	return cost < far && cost == n.onward(v, plane{}, t)
}

// labelsFor returns what a packet for a target's SID must carry on arriving at
// a node: nothing at an originator, since the hop before it pops.
func (n *Network) labelsFor(v spf.Node, t Target) ([]uint32, bool) {
	index, ok := n.segments.indexes[t.Prefix]
	switch {
	case !ok || t.At(v):
		return nil, ok
	case n.nodes[v].Block.Size == 0 || n.unlabelled && !n.switches(v, t):
		return nil, false
	}
	return []uint32{n.nodes[v].Block.First + index}, true
}

// nodeTarget returns a prefix whose SID leads to a node, and to no other.
func (n *Network) nodeTarget(v spf.Node) (Target, bool) {
	for _, prefix := range n.segments.ofNode[v] {
		if spf.FamilyOf(prefix)&n.family != 0 {
			return Target{prefix, []Origin{{Origin: spf.Origin{Node: v}}}}, true
		}
	}
	return Target{}, false
}

// LabelRoute is what a node does with one incoming label. The labels of a hop
// replace it; none means pop.
type LabelRoute struct {
	Label        uint32
	Hops, Backup []Hop
}

// Adjacencies returns the routes of a node's adjacency SIDs.
func (n *Network) Adjacencies(root spf.Node) (routes []LabelRoute) {
	for _, e := range n.nodes[root].out {
		if e.Label != 0 {
			routes = append(routes, LabelRoute{Label: e.Label, Hops: []Hop{{Link: e.id, Neighbor: e.to}}})
		}
	}
	return routes
}

// LabelRoute returns a node's route for a target's SID, if it has one, with a
// backup if the policy allows any.
func (n *Network) LabelRoute(root spf.Node, t Target, policy spf.Policy) (LabelRoute, bool) {
	index, ok := n.segments.indexes[t.Prefix]
	if block := n.nodes[root].Block; ok && block.Size > 0 && !t.At(root) {
		r := LabelRoute{Label: block.First + index, Hops: n.labelledHops(root, t)}
		if len(r.Hops) == 1 {
			r.Backup = n.repair(root, t, r.Hops[0].Link, policy, true)
		}
		return r, len(r.Hops) > 0
	}
	return LabelRoute{}, false
}

func (n *Network) labelledHops(root spf.Node, t Target) (hops []Hop) {
	ways, best := n.ways(root, plane{}, t)
	for _, w := range ways {
		if w.cost() != best {
			continue
		}
		if labels, ok := n.labelsFor(w.to, t); ok {
			hops = append(hops, Hop{Link: w.id, Neighbor: w.to, Labels: labels})
		}
	}
	return hops
}

// Switch returns the next hops that a node has for an incoming label.
func (s *Segments) Switch(v spf.Node, label uint32) []Hop {
	for _, n := range s.networks {
		for _, r := range n.Adjacencies(v) {
			if r.Label == label {
				return r.Hops
			}
		}
		if t, ok := s.targets[label-n.nodes[v].Block.First]; ok && spf.FamilyOf(t.Prefix)&n.family != 0 {
			r, _ := n.LabelRoute(v, t, spf.NoAlternates)
			return r.Hops
		}
	}
	return nil
}
