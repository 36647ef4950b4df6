package router

import (
	"slices"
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
	return "refused: " + fault
}

// A gateway of last resort first adds config.GatewayMetric to all its links,
// which changes no path of its own, and only then allows transit. A path
// through it then loses to any other, on every router alike.
const (
	gatewayMetricStep  = 1
	gatewayTransitStep = 2
	// gatewayLinger lets the fabric learn of the sibling's new uplink.
	gatewayLinger = 2 * time.Second
)

// gateway is the state of a leaf that carries a stranded sibling's traffic.
type gateway struct {
	ramp
	needed bool
	until  time.Time
}

func (r *Router) hasUplink() bool {
	return slices.ContainsFunc(r.links, func(l *link) bool { return l.Up && (l.Configured || !l.neighbor.Profile.Place.Leaf) })
}

// stranded reports whether we are a leaf with no uplink. After a pause that
// shows only once the links have had their time to come back.
func (r *Router) stranded() bool {
	return r.config.Role == config.RoleLeaf && !r.hasUplink() && (!r.life.resuming || r.life.stage > FindingLinks)
}

func (r *Router) advanceGateway(now time.Time) {
	g := &r.gateway
	i := slices.IndexFunc(r.links, func(l *link) bool {
		// A paused sibling forwards as it did, whatever its next process says at first.
		return l.Up && !l.Configured && (l.neighbor.Profile.Stranded || l.Paused && g.needed && l.neighbor.Profile.Place.Leaf)
	})
	needed := i >= 0 && r.config.LastResort && r.hasUplink()
	switch {
	case needed && !g.needed:
		r.warn(LinkEvent, "%s: serving as the gateway of last resort for %s, which has no uplink", r.links[i].Port, r.links[i].label())
		if r.life.resuming && r.life.stage < Installing {
			g.jump(gatewayTransitStep)
		}
	case !needed && g.needed:
		r.inform(LinkEvent, "no longer a gateway of last resort")
		g.until = now.Add(gatewayLinger)
	}
	g.needed = needed
	target := 0
	if needed || !r.reached(now, g.until) {
		target = gatewayTransitStep
	}
	r.advanceRamp(now, &g.ramp, target)
}

func (r *Router) gatewayOffset() uint32 {
	if r.gateway.step >= gatewayMetricStep {
		return config.GatewayMetric
	}
	return 0
}
