package router

import (
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/view"
)

// request is how a leaf with a view comes by an address of a pool. It cannot
// see which are taken, so it asks its feeder.
type request struct {
	askedAt time.Time    // zero: it does not ask
	answer  netip.Prefix // see view.Lessor
}

// noteAnswer takes a route of a view, and reports whether it concerns the lease.
func (l *lease) noteAnswer(c *lsdb.Change) bool {
	switch prefix := c.NLRI.Prefix; {
	case c.NLRI.Local != view.Lessor || !l.pool.Prefix.Contains(prefix.Addr()):
		return false
	case c.New != nil:
		l.answer = prefix
	case l.answer == prefix:
		l.request = request{}
	}
	return true
}

// pickAddress returns a free address, or none if the pool is full. It reports
// false while it waits for a feeder's answer.
func (r *Router) pickAddress(now time.Time, l *lease) (address netip.Addr, decided bool) {
	if r.DB.HoldsView() {
		if l.askedAt.IsZero() {
			l.askedAt = now
		}
		switch {
		case l.answer.IsSingleIP():
			return l.answer.Addr(), true
		case l.answer.IsValid():
			return netip.Addr{}, true
		case !r.reached(now, l.askedAt.Add(aloneWait)):
			return netip.Addr{}, false
		}
	}
	// The odd factor spreads the picks of nodes that collided over the pool.
	l.picks++
	return l.pool.Pick((r.self.Fingerprint + l.picks) * 0x9e3779b97f4a7c15 >> 1), true
}

func (r *Router) poolsAskedFor() (pools []netip.Prefix) {
	for _, l := range r.leases {
		if !l.askedAt.IsZero() {
			pools = append(pools, l.pool.Prefix)
		}
	}
	return pools
}
