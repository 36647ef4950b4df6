package router

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/te"
)

// linkNLRI is the key of one of our Link NLRI.
type linkNLRI struct {
	remote     bgpls.NodeID
	descriptor bgpls.LinkDescriptor
}

func (r *Router) nlriOf(key linkNLRI) *bgpls.NLRI {
	return &bgpls.NLRI{Type: bgpls.LinkNLRI, Protocol: bgpls.Direct, Local: r.self.ID, Remote: key.remote, Link: key.descriptor}
}

// announce brings our Node and Link NLRI up to date, and returns their next hops.
func (r *Router) announce(now time.Time) []decision.Adjacency {
	var adjacencies []decision.Adjacency
	previous := r.announced
	r.announced = nil
	current := map[linkNLRI]bool{}
	for _, l := range r.links {
		l.Metric = r.linkMetric(l)
		l.Drained = r.drain.links[l.Port] != nil || l.neighbor != nil && l.neighbor.Signals.Drained
		if !l.Up || r.life.stage >= Withdrawing {
			continue
		}
		attribute := l.attribute()
		te.Link{Colors: l.port.Config.Colors, Label: r.adjacencyLabel(l)}.Announce(attribute)
		for _, adjacency := range l.adjacencies() {
			key := linkNLRI{l.Neighbor, adjacency.Descriptor}
			r.originate(now, LinkEvent, r.nlriOf(key), attribute)
			r.announced, adjacencies, current[key] = append(r.announced, key), append(adjacencies, adjacency), true
		}
	}
	for _, key := range previous {
		if !current[key] {
			r.DB.Retract(now, r.nlriOf(key))
		}
	}

	node := &bgpls.NLRI{Type: bgpls.NodeNLRI, Protocol: bgpls.Direct, Local: r.self.ID}
	if r.life.stage >= Withdrawing {
		r.DB.Retract(now, node)
	} else {
		r.originate(now, StageEvent, node, r.nodeAttribute())
	}
	r.repricePrefixes(now)
	return adjacencies
}

func (r *Router) originate(now time.Time, kind EventKind, nlri *bgpls.NLRI, attribute *bgpls.Attribute) {
	if err := r.DB.Originate(now, nlri, attribute); err != nil {
		r.warn(kind, "cannot announce an NLRI: %v", err)
	}
}

func (r *Router) nodeAttribute() *bgpls.Attribute {
	attribute := &bgpls.Attribute{Name: r.config.Name, Private: []bgpls.PrivateTLV{lsdb.FingerprintTLV(r.self.Fingerprint)}}
	attribute.Private = r.terms().Append(attribute.Private)
	r.engineering().Announce(attribute)
	attribute.Private = slices.Concat(attribute.Private, r.claim().TLVs(), r.Place().TLVs())
	if r.NoTransit() {
		attribute.Status = bgpls.StatusNoTransit
	}
	return attribute
}

// NoTransit reports whether our Node NLRI tells others not to route through us.
func (r *Router) NoTransit() bool {
	return r.config.Role == config.RoleLeaf || r.asksForView() || !r.config.FIB.Enabled || r.nodeStep() >= noTransitStep
}

func (r *Router) nodeStep() int { return max(r.drain.node.step, r.life.joining.step) }

func (r *Router) linkMetric(l *link) uint32 {
	var asked uint32
	if l.neighbor != nil {
		asked = l.neighbor.Signals.AddMetric
	}
	return addMetrics(l.port.Config.Metric, asked, r.offset(r.nodeStep()), r.linkDrainOffset(l.Port), r.offset(l.avoid.step))
}

func addMetrics(parts ...uint32) uint32 {
	var sum uint64
	for _, part := range parts {
		sum += uint64(part)
	}
	return uint32(min(sum, math.MaxUint32))
}

func (l *link) attribute() *bgpls.Attribute {
	bitsPerSecond := l.port.Config.Bandwidth
	if bitsPerSecond == 0 {
		bitsPerSecond = l.port.Speed
	}
	return &bgpls.Attribute{
		Name: l.Port, Metric: l.Metric, HasMetric: true, Bandwidth: float32(bitsPerSecond / 8), SRLGs: l.port.Config.SRLG,
	}
}

// adjacencies returns a link's NLRI and next hops: one for each family in
// which it is numbered, and one for the families in which it is not.
func (l *link) adjacencies() []decision.Adjacency {
	var all []decision.Adjacency
	base := decision.Adjacency{Neighbor: l.Neighbor, Interface: l.Port, Paused: l.Paused}
	hop := func(gateway netip.Addr) fib.NextHop { return fib.NextHop{Interface: l.port.Index, Gateway: gateway} }

	linkLocal, remoteID := l.unnumberedEnd()
	unnumbered := base
	if own, theirs := l.sharedSubnet(netip.Addr.Is4); own.IsValid() {
		numbered := base
		numbered.Descriptor, numbered.IPv4 = bgpls.LinkDescriptor{LocalIPv4: own, RemoteIPv4: theirs}, hop(theirs)
		all = append(all, numbered)
	} else if linkLocal.IsValid() {
		unnumbered.Descriptor.Families |= bgpls.IPv4
		unnumbered.IPv4 = hop(linkLocal)
	}
	if own, theirs := l.sharedSubnet(netip.Addr.Is6); own.IsValid() {
		numbered := base
		numbered.Descriptor, numbered.IPv6 = bgpls.LinkDescriptor{LocalIPv6: own, RemoteIPv6: theirs}, hop(theirs)
		if linkLocal.IsValid() {
			numbered.IPv6 = hop(linkLocal)
		}
		all = append(all, numbered)
	} else if linkLocal.IsValid() {
		unnumbered.Descriptor.Families |= bgpls.IPv6
		unnumbered.IPv6 = hop(linkLocal)
	}

	if d := &unnumbered.Descriptor; d.Families != 0 {
		d.HasIDs, d.LocalID, d.RemoteID = true, l.PortID, remoteID
		all = append(all, unnumbered)
	}
	return all
}

// unnumberedEnd returns the neighbour's link-local address and link ID, if known.
func (l *link) unnumberedEnd() (netip.Addr, uint32) {
	if !l.Configured {
		return l.neighbor.LinkLocal, l.neighbor.LinkID
	}
	for _, s := range l.peerings {
		if s.remote.Zone() != "" {
			return s.remote.WithZone(""), s.remoteLinkID
		}
	}
	return netip.Addr{}, 0
}

// sharedSubnet returns the two ends' addresses in one family, if the link is
// numbered. Of several pairs both ends pick the same.
func (l *link) sharedSubnet(inFamily func(netip.Addr) bool) (own, theirs netip.Addr) {
	if l.Configured {
		for _, s := range l.peerings {
			if s.remote.Zone() == "" && inFamily(s.remote) {
				return s.local, s.remote
			}
		}
		return own, theirs
	}
	var best []netip.Addr
	for _, a := range l.port.Addresses {
		for _, b := range l.neighbor.Addresses {
			if !inFamily(a.Addr()) || a.Addr() == b.Addr() || !a.Contains(b.Addr()) || !b.Contains(a.Addr()) {
				continue
			}
			pair := []netip.Addr{a.Addr(), b.Addr()}
			slices.SortFunc(pair, netip.Addr.Compare)
			if best == nil || slices.CompareFunc(pair, best, netip.Addr.Compare) < 0 {
				best, own, theirs = pair, a.Addr(), b.Addr()
			}
		}
	}
	return own, theirs
}
