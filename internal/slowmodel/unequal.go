package slowmodel

import (
	"math"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Unequal returns the root's links that start a shortest path to another node's
// prefix, or one at most variance times as long through a nearer neighbour.
// What all originators add to the prefix is no part of a length.
func (n *Network) Unequal(root bgpls.NodeID, prefix netip.Prefix, variance uint8) (links []int) {
	family := bgpls.IPv6
	if prefix.Addr().Is4() {
		family = bgpls.IPv4
	}
	origins := slices.DeleteFunc(slices.Clone(n.Prefixes), func(p Prefix) bool { return p.Prefix != prefix })
	lowest := uint32(math.MaxUint32)
	for _, o := range origins {
		lowest = min(lowest, o.Metric)
	}
	for i := range origins {
		origins[i].Metric -= lowest
	}
	v := newViewpoint(n.graph(family), root, LoopFree)
	route := v.route(origins)
	if route == nil {
		return nil
	}
	for _, a := range v.out[v.root] {
		onward := v.cost(v.actual[a.to], origins)
		if slices.Contains(route.Via, a.link) || onward < route.Metric && a.metric+onward <= route.Metric*uint64(variance) {
			links = append(links, a.link)
		}
	}
	return links
}
