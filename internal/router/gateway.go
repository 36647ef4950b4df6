package router

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/prefixes"
)

// gatewayLinger lets the fabric learn of a sibling's new uplink.
const gatewayLinger = 2 * time.Second

// gateway is the state of a leaf that is the last resort of its siblings. To the
// fabric it stays no-transit, so nothing but their prefixes, which it announces
// as its own, can be routed through it. Only they are told a way out.
type gateway struct {
	siblings map[bgpls.NodeID]*sibling
	outdated map[netip.Prefix]bool // what we say of these may be wrong
}

// sibling is a leaf that we serve.
type sibling struct {
	name     string
	metric   uint32                                       // of our best link to it
	until    time.Time                                    // zero while it has no uplink
	prefixes map[netip.Prefix]map[uint32]*bgpls.Attribute // then by the NLRI's number
}

func (r *Router) hasUplink() bool {
	return slices.ContainsFunc(r.links, func(l *link) bool { return l.Up && (l.Configured || !l.neighbor.Profile.Place.Leaf) })
}

// regainingLinks reports whether the links from before a pause may still come back.
func (r *Router) regainingLinks() bool { return r.life.resuming && r.life.stage == FindingLinks }

// stranded reports whether we are a leaf with no uplink.
func (r *Router) stranded() bool {
	return r.config.Role == config.RoleLeaf && !r.hasUplink() && !r.regainingLinks()
}

// Dependents names the siblings that have no uplink, and that we serve.
func (r *Router) Dependents() (names []string) {
	for _, s := range r.gateway.siblings {
		if s.until.IsZero() {
			names = append(names, s.name)
		}
	}
	slices.Sort(names)
	return names
}

// leadsToSibling reports whether a link's neighbour is served, or is about to be.
func (r *Router) leadsToSibling(l *link) bool {
	return r.config.LastResort && !l.Configured && (l.neighbor.Profile.Stranded || r.gateway.siblings[l.Neighbor] != nil)
}

func (r *Router) advanceGateway(now time.Time) {
	g := &r.gateway
	if !r.config.LastResort && len(g.siblings) == 0 {
		return
	}
	able := !r.stranded() && r.config.FIB.Enabled && r.nodeStep() < noTransitStep
	best := map[bgpls.NodeID]*link{}
	for _, l := range r.links {
		if other := best[l.Neighbor]; able && l.Up && r.leadsToSibling(l) && (other == nil || r.linkMetric(l) < r.linkMetric(other)) {
			best[l.Neighbor] = l
		}
	}
	for _, l := range r.links {
		if best[l.Neighbor] == l && !r.serve(now, l) {
			delete(best, l.Neighbor)
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(g.siblings), bgpls.NodeID.Compare) {
		if s := g.siblings[id]; best[id] == nil {
			r.inform(LinkEvent, "no longer a gateway of last resort for %s", s.name)
			g.outdate(s)
			delete(g.siblings, id)
		}
	}

	for _, prefix := range slices.SortedFunc(maps.Keys(g.outdated), netip.Prefix.Compare) {
		r.speakFor(now, prefix)
	}
	clear(g.outdated)
	for _, s := range r.sessions {
		r.DB.SetWayOut(s.id, r.wayOut(s))
	}
}

// serve begins or goes on serving a link's neighbour, and reports whether that is still needed.
func (r *Router) serve(now time.Time, l *link) bool {
	g := &r.gateway
	s := g.siblings[l.Neighbor]
	if s == nil {
		r.warn(LinkEvent, "%s: serving as the gateway of last resort for %s, which has no uplink", l.Port, l.label())
		s = &sibling{name: l.label(), prefixes: map[netip.Prefix]map[uint32]*bgpls.Attribute{}}
		g.siblings[l.Neighbor] = s
		g.follow(r.DB.PrefixesOf(l.Neighbor))
	}
	if metric := r.linkMetric(l); metric != s.metric {
		s.metric = metric
		g.outdate(s)
	}
	// A paused sibling forwards as it did, whatever its next process says at first.
	if l.neighbor.Profile.Stranded || l.Paused {
		s.until = time.Time{}
		return true
	}
	if s.until.IsZero() {
		s.until = now.Add(gatewayLinger)
	}
	return !r.reached(now, s.until)
}

func (g *gateway) outdate(s *sibling) {
	for prefix := range s.prefixes {
		g.outdated[prefix] = true
	}
}

// follow notes the changes to our siblings' prefixes, and reports whether there are any.
func (g *gateway) follow(changes []lsdb.Change) (news bool) {
	for i := 0; i < len(changes) && len(g.siblings) > 0; i++ {
		c := &changes[i]
		s, prefix := g.siblings[c.NLRI.Local], c.NLRI.Prefix
		// What it says for others, or a feeder says in its name, is not its own.
		if s == nil || !c.NLRI.Type.IsPrefix() || c.NLRI.Protocol == bgpls.BGP || c.NLRI.Identifier == lsdb.ViewIdentifier {
			continue
		}
		g.outdated[prefix], news = true, true
		if s.prefixes[prefix] == nil {
			s.prefixes[prefix] = map[uint32]*bgpls.Attribute{}
		}
		if s.prefixes[prefix][c.ID] = c.New; c.New == nil || c.New.Status == bgpls.StatusUnreachable {
			delete(s.prefixes[prefix], c.ID)
		}
		if len(s.prefixes[prefix]) == 0 {
			delete(s.prefixes, prefix)
		}
	}
	return news
}

// speakFor announces a prefix if a sibling does, and otherwise retracts it.
func (r *Router) speakFor(now time.Time, prefix netip.Prefix) {
	// A sum that does not fit could look shorter than the path that it stands for.
	least := uint64(math.MaxUint32)
	var source *bgpls.Attribute
	for _, id := range slices.SortedFunc(maps.Keys(r.gateway.siblings), bgpls.NodeID.Compare) {
		s := r.gateway.siblings[id]
		for _, number := range slices.Sorted(maps.Keys(s.prefixes[prefix])) {
			attribute := s.prefixes[prefix][number]
			if sum := config.GatewayMetric + uint64(s.metric) + uint64(attribute.Metric); sum < least {
				least, source = sum, attribute
			}
		}
	}
	nlri := r.prefixNLRI(&prefixes.Entry{Prefix: prefix})
	if nlri.Protocol = bgpls.BGP; source == nil {
		r.DB.Retract(now, nlri)
		return
	}
	// Without its claim, the sibling would give up an address from a pool to us.
	r.originate(now, PrefixEvent, nlri, &bgpls.Attribute{Metric: uint32(least), HasMetric: true, Tags: source.Tags, Private: identity.ClaimOf(source).TLVs()})
}

// wayOut says how a session's peer learns to route through us. With the whole
// topology on both sides it finds every route itself.
func (r *Router) wayOut(s *session) lsdb.WayOut {
	switch {
	case r.gateway.siblings[s.Remote] == nil || !s.carriesSPF():
		return lsdb.WayOut{}
	case s.scope != lsdb.Everything || r.DB.HoldsView():
		return lsdb.WayOut{DefaultMetric: config.GatewayMetric}
	}
	return lsdb.WayOut{Transit: true}
}
