package slowmodel

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Policy says which alternates are computed, and which may become backups.
type Policy int

// The policies.
const (
	NoAlternates Policy = iota
	LoopFree
	Downstream
)

// Route is the way to a prefix. It names links by their place in Network.Links,
// in ascending order.
type Route struct {
	Metric     uint64
	Via        []int // the root's links that start a shortest path
	Alternates []int // its other links that are loop-free
	Backups    []int // the best of those, if Via has one link
}

// Routes returns a root's routes. Prefixes that it originates or cannot reach
// have none. Prefixes that are announced alike share one Route.
func (n *Network) Routes(root bgpls.NodeID, policy Policy) map[netip.Prefix]*Route {
	routes := map[netip.Prefix]*Route{}
	for _, family := range []bgpls.Families{bgpls.IPv4, bgpls.IPv6} {
		announced := map[netip.Prefix][]Prefix{}
		for _, p := range n.Prefixes {
			if p.Prefix.Addr().Is4() == (family == bgpls.IPv4) {
				announced[p.Prefix.Masked()] = append(announced[p.Prefix.Masked()], p)
			}
		}
		if len(announced) == 0 {
			continue
		}
		v, solved := newViewpoint(n.graph(family), root, policy), map[string]*Route{}
		for prefix, origins := range announced {
			key := keyOf(origins)
			route, known := solved[key]
			if !known {
				route = v.route(origins)
				solved[key] = route
			}
			if route != nil {
				routes[prefix] = route
			}
		}
	}
	return routes
}

func keyOf(origins []Prefix) string {
	var key []byte
	for _, o := range origins {
		for _, field := range []uint32{o.Node.AS, uint32(o.Node.RouterID), o.Metric} {
			key = binary.BigEndian.AppendUint32(key, field)
		}
	}
	return string(key)
}

// viewpoint holds the distances from each neighbour of a root.
type viewpoint struct {
	*graph
	rootID bgpls.NodeID
	root   int
	policy Policy
	beyond map[int][]uint64 // on paths that do not return to the root
	actual map[int][]uint64 // on any path
}

func newViewpoint(g *graph, root bgpls.NodeID, policy Policy) *viewpoint {
	v := &viewpoint{g, root, g.places[root], policy, map[int][]uint64{}, map[int][]uint64{}}
	for _, a := range g.out[v.root] {
		if v.beyond[a.to] != nil {
			continue
		}
		v.beyond[a.to] = g.distances(a.to, v.root)
		if policy != NoAlternates {
			v.actual[a.to] = g.distances(a.to, nowhere)
		}
	}
	return v
}

// cost is the cheapest way to a prefix, given the distances from some place.
func (v *viewpoint) cost(distance []uint64, origins []Prefix) uint64 {
	best := uint64(infinite)
	for _, o := range origins {
		best = min(best, distance[v.places[o.Node]]+uint64(o.Metric))
	}
	return best
}

func (v *viewpoint) route(origins []Prefix) *Route {
	if slices.ContainsFunc(origins, func(o Prefix) bool { return o.Node == v.rootID }) {
		return nil
	}
	r := &Route{Metric: infinite}
	for _, a := range v.out[v.root] {
		r.Metric = min(r.Metric, a.metric+v.cost(v.beyond[a.to], origins))
	}
	if r.Metric >= infinite {
		return nil
	}
	var primaries, others []arc
	for _, a := range v.out[v.root] {
		if a.metric+v.cost(v.beyond[a.to], origins) == r.Metric {
			primaries, r.Via = append(primaries, a), append(r.Via, a.link)
		} else {
			others = append(others, a)
		}
	}
	if v.policy != NoAlternates {
		v.protect(r, origins, primaries, others)
	}
	return r
}

func (v *viewpoint) protect(r *Route, origins []Prefix, primaries, others []arc) {
	var best []uint64
	for _, a := range others {
		distance := v.actual[a.to]
		own := slices.DeleteFunc(slices.Clone(origins), func(o Prefix) bool { return v.places[o.Node] != a.to })
		delivers, targets := len(own) > 0, origins
		if delivers {
			targets = own
		}
		cost := v.cost(distance, targets)
		returns := v.transit(v.root) && cost >= distance[v.root]+r.Metric
		if !delivers && (cost >= infinite || returns) {
			continue
		}
		r.Alternates = append(r.Alternates, a.link)
		if len(primaries) > 1 || v.policy == Downstream && cost >= r.Metric {
			continue
		}
		primary := primaries[0]
		throughPrimary := a.to == primary.to ||
			!delivers && cost >= distance[primary.to]+v.cost(v.actual[primary.to], origins)
		sharesRisk := v.shareGroup(primary, a) || !delivers && v.pathsShareGroup(primary, a.to, origins)
		rank := []uint64{penalty(throughPrimary), penalty(sharesRisk), a.metric + cost}
		if best == nil || slices.Compare(rank, best) < 0 {
			best, r.Backups = rank, nil
		}
		if slices.Equal(rank, best) {
			r.Backups = append(r.Backups, a.link)
		}
	}
}

func penalty(flaw bool) uint64 {
	if flaw {
		return 1
	}
	return 0
}

func (v *viewpoint) shareGroup(a, b arc) bool {
	return slices.ContainsFunc(v.network.Links[a.link].SRLGs, func(group uint32) bool {
		return slices.Contains(v.network.Links[b.link].SRLGs, group)
	})
}

// pathsShareGroup walks a neighbour's shortest paths backwards from the prefix,
// looking for a link that shares a risk group with the primary.
func (v *viewpoint) pathsShareGroup(primary arc, neighbor int, origins []Prefix) bool {
	if len(v.network.Links[primary.link].SRLGs) == 0 {
		return false
	}
	distance, seen := v.actual[neighbor], map[int]bool{neighbor: true}
	var walk func(place int) bool
	walk = func(place int) bool {
		if seen[place] {
			return false
		}
		seen[place] = true
		return slices.ContainsFunc(v.in[place], func(a arc) bool {
			onPath := v.transit(a.from) && distance[a.from]+a.metric == distance[place]
			return onPath && (v.shareGroup(primary, a) || walk(a.from))
		})
	}
	cost := v.cost(distance, origins)
	return slices.ContainsFunc(origins, func(o Prefix) bool {
		return v.cost(distance, []Prefix{o}) == cost && walk(v.places[o.Node])
	})
}
