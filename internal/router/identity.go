package router

import (
	"fmt"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
)

// collisions is what we know of nodes with a better claim to our AS or router ID.
type collisions struct {
	born uint64
	lost string // in words
	// lostToTwin counts only once the database has confirmed a twin: a copy
	// under our whole ID can be a leftover of our own.
	lostToTwin string
}

func (r *Router) claim() identity.Claim {
	claim := identity.Claim{Born: r.collisions.born, Fingerprint: r.self.Fingerprint}
	if r.config.AS == 0 {
		claim.Derived |= identity.AS
	}
	if !r.config.RouterID.IsValid() {
		claim.Derived |= identity.RouterID
	}
	if claim.Derived == 0 {
		return identity.Claim{}
	}
	return claim
}

// lossTo says what we must give up to a rival, or "".
func (r *Router) lossTo(rival identity.Rival) string {
	part := r.claim().Loses(r.self.ID, rival)
	if part == "" {
		return ""
	}
	return fmt.Sprintf("%q (%v) has the better claim to our %s", rival.Name, rival.ID, part)
}

// sighted takes every Node NLRI that arrives, before any loop check.
func (r *Router) sighted(id bgpls.NodeID, attribute *bgpls.Attribute) {
	if id.AS != r.self.ID.AS && id.RouterID != r.self.ID.RouterID || attribute.Status == bgpls.StatusUnreachable {
		return
	}
	switch loss := r.lossTo(identity.Rival{ID: id, Name: attribute.Name, Claim: identity.ClaimOf(attribute)}); {
	case loss == "":
	case id == r.self.ID:
		r.collisions.lostToTwin = loss
	default:
		r.collisions.lost = loss
	}
}

// meetTwins looks at the neighbours whose hellos are refused for having our router ID.
func (r *Router) meetTwins() {
	for i := range r.ports {
		if loss := r.lossTo(r.ports[i].Twin); loss != "" {
			r.collisions.lost = loss
		}
	}
}

// MustYield says why the node must start again under a newly derived identity, or "".
func (r *Router) MustYield() string {
	if c := &r.collisions; c.lost == "" && c.lostToTwin != "" && r.DB.InClash() {
		return c.lostToTwin
	}
	return r.collisions.lost
}
