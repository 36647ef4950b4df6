package router

import (
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// Place returns what the node says of its position.
func (r *Router) Place() tiers.Place {
	c := r.config
	place := tiers.Place{Leaf: c.Role == config.RoleLeaf, Pod: c.Pod}
	switch {
	case c.TierPinned:
		place.Source, place.Tier = tiers.Pinned, c.Tier
	case r.acceptedTier != nil && place.Leaf:
		place.Source = tiers.Accepted
	case r.acceptedTier != nil:
		place.Source, place.Tier = tiers.Accepted, *r.acceptedTier
	case place.Leaf:
		place.Source = tiers.Role
	}
	return place
}

// SetAcceptedTier fixes the node's tier where none is pinned; nil frees it.
func (r *Router) SetAcceptedTier(now time.Time, tier *uint8) {
	r.acceptedTier = tier
	r.reconcile(now)
}

// Profile returns what the node's hellos should say of it now.
func (r *Router) Profile() port.Profile { return r.outputs.Profile }

// refusal says which rule of cabling keeps a link down, or "". Both ends judge
// by the same two places.
func (r *Router) refusal(l *link) string {
	if l.Configured {
		return ""
	}
	own, theirs := r.Place(), l.neighbor.Profile.Place
	if !tiers.Enforced(own, theirs) {
		return ""
	}
	fault := tiers.Fault(
		tiers.End{Node: r.config.Name, Port: l.Port, Tier: int(own.Tier), Pod: own.Pod, MTU: l.port.MTU},
		tiers.End{Node: l.label(), Port: l.neighbor.PortName, Tier: int(theirs.Tier), Pod: theirs.Pod, MTU: l.neighbor.MTU})
	if fault == "" {
		return ""
	}
	return tiers.Refused + fault
}
