package router

import (
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/prefixes"
)

// lease is our address from one loopback pool.
type lease struct {
	pool    *identity.Pool
	address netip.Addr // invalid: none yet
	// former is announced for as long as it is on lo, and must not look
	// configured meanwhile: its other holder would yield too.
	former    netip.Addr
	picks     uint64
	exhausted bool
	request
}

func hostEntry(address netip.Addr) prefixes.Entry {
	return prefixes.Entry{Prefix: netip.PrefixFrom(address, address.BitLen())}
}

func (r *Router) restoreLeases(now time.Time, stored []netip.Addr) {
	for _, prefix := range r.config.LoopbackPools {
		l := &lease{pool: identity.NewPool(prefix)}
		r.leases = append(r.leases, l)
		if i := slices.IndexFunc(stored, prefix.Contains); i >= 0 {
			r.takeAddress(now, l, stored[i])
		}
	}
}

func (r *Router) leaseClaim() identity.Claim {
	return identity.Claim{Derived: identity.Loopback, Born: r.collisions.born, Fingerprint: r.self.Fingerprint}
}

// leaseTLVs marks a prefix as derived, if it is.
func (r *Router) leaseTLVs(prefix netip.Prefix) []bgpls.PrivateTLV {
	for _, l := range r.leases {
		if prefix.IsSingleIP() && (prefix.Addr() == l.address || prefix.Addr() == l.former) {
			return r.leaseClaim().TLVs()
		}
	}
	return nil
}

// Loopbacks returns the addresses that the node holds from its pools.
func (r *Router) Loopbacks() []netip.Addr {
	var addresses []netip.Addr
	for _, l := range r.leases {
		if l.address.IsValid() {
			addresses = append(addresses, l.address)
		}
	}
	return addresses
}

// Survey notes who uses the addresses of our pools, who has aggregates, and the
// prefixes of the siblings that we serve. It takes all that DB.TakeChanges returns,
// and reports whether the caller should call Reconsider.
func (r *Router) Survey(changes []lsdb.Change) (news bool) {
	news = r.surveyAggregates(changes)
	news = r.gateway.follow(changes) || news
	for _, l := range r.leases {
		for i := range changes {
			c := &changes[i]
			if c.NLRI.Identifier == lsdb.ViewIdentifier {
				news = l.noteAnswer(c) || news
				continue
			}
			address := c.NLRI.Prefix.Addr()
			if !c.NLRI.Prefix.IsSingleIP() || c.NLRI.Local == r.self.ID || !l.pool.Prefix.Contains(address) {
				continue
			}
			if c.New == nil || c.New.Status == bgpls.StatusUnreachable {
				l.pool.Release(address, c.ID)
			} else {
				l.pool.Use(address, c.ID, identity.ClaimOf(c.New))
			}
			news = news || address == l.address || l.exhausted
		}
	}
	return news
}

// Reconsider acts on what Survey found.
func (r *Router) Reconsider(now time.Time) { r.reconcile(now) }

// renewLeases gives up the addresses that others have a better claim to. It
// picks new ones only once it knows which are taken.
func (r *Router) renewLeases(now time.Time) {
	if r.life.stage >= Leaving {
		return
	}
	for _, l := range r.leases {
		if l.address.IsValid() && l.pool.Lost(l.address, r.leaseClaim()) {
			r.warn(PrefixEvent, "giving up the loopback address %v: another node has the better claim to it", l.address)
			l.former, l.address = l.address, netip.Addr{}
			// It fails only if a program has withdrawn the prefix already.
			_ = r.WithdrawPrefix(now, hostEntry(l.former).Prefix)
		}
		if l.address.IsValid() || !r.RoutesAreWhole() {
			continue
		}
		address, decided := r.pickAddress(now, l)
		if !decided {
			continue
		}
		if address.IsValid() {
			r.takeAddress(now, l, address)
		} else if !l.exhausted {
			r.warn(PrefixEvent, "the loopback pool %v has no free address", l.pool.Prefix)
		}
		l.exhausted = !address.IsValid()
	}
}

func (r *Router) takeAddress(now time.Time, l *lease, address netip.Addr) {
	l.address, l.request = address, request{}
	if err := r.AddPrefix(now, hostEntry(address)); err != nil {
		r.warn(PrefixEvent, "the loopback address is not announced: %v", err)
		return
	}
	r.inform(PrefixEvent, "the loopback address is %v", address)
}
