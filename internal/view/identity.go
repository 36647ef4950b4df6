package view

import (
	"math"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/spf"
)

// Lessor is the name in which a view answers Terms.Pools: with a free address
// as a host prefix, or with the pool itself if it is full. No link leads to
// this node, so the answer is never a route.
var Lessor = bgpls.NodeID{AS: math.MaxUint32, RouterID: math.MaxUint32}

// idPart is an AS or a router ID.
type idPart struct {
	part  identity.Parts
	value uint32
}

func partsOf(id bgpls.NodeID) [2]idPart {
	return [2]idPart{{identity.AS, id.AS}, {identity.RouterID, uint32(id.RouterID)}}
}

// rivalNode returns the Node NLRI of a node to which a leaf must yield its AS
// or router ID. One is enough to make it, so there is at most one.
func (t *topology) rivalNode(leaf spf.Node) []uint32 {
	id, claim := t.graph.ID(leaf), t.counting(leaf).claim
	var first bgpls.NodeID
	var found []uint32
	for _, part := range partsOf(id) {
		if claim.Derived&part.part == 0 {
			continue
		}
		for n := range t.sharing[part] {
			other := t.graph.ID(n)
			if n == leaf || len(t.nodes[n].nlris) == 0 || found != nil && first.Compare(other) < 0 {
				continue
			}
			if nlri := t.counting(n); nlri.status != bgpls.StatusUnreachable && claim.Yields(part.part, nlri.claim) {
				first, found = other, []uint32{nlri.id}
			}
		}
	}
	return found
}

// rivalPrefixes returns the Prefix NLRI to which a leaf must yield an address from a pool.
func (f *Feeder) rivalPrefixes(leaf spf.Node) (ids []uint32) {
	for id, own := range f.nodes[leaf].leases {
		for _, a := range f.rowOf[id].announcements {
			if a.origin.Node != leaf && own.Yields(identity.Loopback, f.nodes[a.origin.Node].leases[a.id]) {
				ids = append(ids, a.id)
			}
		}
	}
	return ids
}

// offerAddresses answers a leaf that asks for addresses from its pools.
func (f *Feeder) offerAddresses(l *leaf) {
	nlri := f.counting(l.node)
	l.pools = nlri.terms.Pools
	for _, pool := range l.pools {
		answer := pool
		if address := f.poolOf(pool).Pick(nlri.fingerprint); address.IsValid() {
			answer = netip.PrefixFrom(address, address.BitLen())
		}
		l.view.Routes = append(l.view.Routes, lsdb.ViewRoute{Prefix: answer, Upstream: Lessor})
		slices.SortStableFunc(l.view.Routes, func(a, b lsdb.ViewRoute) int { return comparePrefixes(a.Prefix, b.Prefix) })
	}
}

// poolOf is shared by the leaves of one call of Views.
func (f *Feeder) poolOf(prefix netip.Prefix) *identity.Pool {
	pool := f.pools[prefix]
	if pool == nil {
		pool = identity.NewPool(prefix)
		f.pools[prefix] = pool
		f.eachInside(prefix, func(r *row) {
			if r.prefix.IsSingleIP() {
				pool.Use(r.prefix.Addr(), r.announcements[0].id, identity.Claim{})
			}
		})
	}
	return pool
}
