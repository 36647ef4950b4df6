package router

import (
	"fmt"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/lsdb"
)

// collisions is what we know of nodes with a better claim to our AS or router ID.
type collisions struct {
	born uint64
	lost string // in words
	// lostToTwins counts only for a twin that makes new versions:
	// a copy under our whole ID can be a leftover of our own.
	lostToTwins []twin
}

type twin struct {
	fingerprint uint64
	loss        string
}

// maxTwins bounds the better claims to our whole ID that are remembered.
const maxTwins = 16

func (c *collisions) loseTo(better twin) {
	c.lostToTwins = slices.DeleteFunc(c.lostToTwins, func(t twin) bool { return t.fingerprint == better.fingerprint })
	if c.lostToTwins = append(c.lostToTwins, better); len(c.lostToTwins) > maxTwins {
		c.lostToTwins = c.lostToTwins[1:]
	}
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
		r.collisions.loseTo(twin{lsdb.FingerprintOf(attribute), loss})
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
	for _, t := range r.collisions.lostToTwins {
		if r.collisions.lost == "" && r.DB.RivalLives(t.fingerprint) {
			return t.loss
		}
	}
	return r.collisions.lost
}
