package router

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/text"
)

// sessionReturnWait is how long a live link may lack its session while that is
// re-opened after a restart, or moves to a parallel link.
const sessionReturnWait = 5 * time.Second

// Link is what the router makes of one neighbour on one port.
type Link struct {
	Port         string
	PortID       uint32
	Neighbor     bgpls.NodeID
	NeighborName string     // empty if Configured
	Address      netip.Addr // the neighbour's, as sessions name it
	// Configured: formed by a [[neighbor]]'s session, not by hellos.
	Configured bool

	Up     bool
	Reason string // why it is not up
	Since  time.Time
	Metric uint32 // as announced

	Drained  bool // by either end
	Paused   bool
	Outdated bool // paused, and avoided since the topology has changed
}

type link struct {
	Link
	port     *port.Port
	neighbor *port.Neighbor // nil if Configured
	session  *session       // on this very link, or nil
	// If Configured: its sessions, of which a dual-stack link has one per family.
	peerings []peering

	wantSession     bool
	unheardSince    time.Time
	excused         bool      // it may lack a session
	excusedUntil    time.Time // zero while the reason lasts
	restartingUntil time.Time // if Configured: the end of a graceful restart
	avoid           ramp
}

// peering is what a configured session tells of the link that it runs on.
type peering struct {
	local, remote netip.Addr
	remoteLinkID  uint32
}

// peeringsOn returns a neighbour's configured sessions on a port, by address,
// so that the order in which they came up does not matter.
func (r *Router) peeringsOn(p *port.Port, neighbor bgpls.NodeID) []peering {
	var all []peering
	for _, s := range r.sessions {
		if !s.Discovered && s.Remote == neighbor && s.isOn(p) {
			all = append(all, peering{s.LocalAddress, s.RemoteAddress, s.neighbor.RemoteLinkID})
		}
	}
	slices.SortFunc(all, func(a, b peering) int { return a.remote.Compare(b.remote) })
	return all
}

func (l *link) key() port.Key { return port.Key{Port: l.PortID, Neighbor: l.Neighbor} }

func (l *link) label() string {
	if l.NeighborName != "" {
		return text.Clean(l.NeighborName)
	}
	return l.Neighbor.String()
}

// Links returns the state of every link, in the order of the ports.
func (r *Router) Links() []Link {
	links := make([]Link, len(r.links))
	for i, l := range r.links {
		links[i] = l.Link
	}
	return links
}

// findLinks matches the links to the ports and sessions as they are now.
func (r *Router) findLinks(now time.Time) {
	gone := make(map[port.Key]*link, len(r.links))
	for _, l := range r.links {
		gone[l.key()] = l
	}
	previous := r.links
	r.links = nil
	keep := func(p *port.Port, neighbor bgpls.NodeID) *link {
		key := port.Key{Port: p.ID, Neighbor: neighbor}
		l := gone[key]
		if l == nil {
			l = &link{Link: Link{PortID: p.ID, Neighbor: neighbor, Since: now}}
		}
		delete(gone, key)
		l.Port, l.port = p.Name, p
		l.session = r.findSession(func(s *session) bool { return s.Remote == neighbor && s.isOn(p) })
		r.links = append(r.links, l)
		return l
	}

	for i := range r.ports {
		p := &r.ports[i]
		if !p.Carrier {
			continue
		}
		first := len(r.links)
		known := func(id bgpls.NodeID) bool {
			return slices.ContainsFunc(r.links[first:], func(l *link) bool { return l.Neighbor == id })
		}
		for j := range p.Neighbors {
			if n := &p.Neighbors[j]; !known(n.ID) {
				l := keep(p, n.ID)
				l.neighbor, l.Configured, l.NeighborName, l.Address = n, false, n.Name, n.LinkLocal.WithZone(p.Name)
			}
		}
		for _, s := range r.sessions {
			if !s.Discovered && s.isOn(p) && !known(s.Remote) {
				l := keep(p, s.Remote)
				l.neighbor, l.Configured, l.NeighborName, l.Address = nil, true, "", s.RemoteAddress
				l.peerings, l.restartingUntil = r.peeringsOn(p, s.Remote), time.Time{}
			}
		}
		for _, l := range previous {
			if l.Configured && l.PortID == p.ID && !known(l.Neighbor) && !r.reached(now, l.restartingUntil) {
				keep(p, l.Neighbor)
			}
		}
	}
	for _, l := range previous {
		if gone[l.key()] != nil {
			r.setLinkState(now, l, r.whyGone(l), false)
		}
	}
}

func (r *Router) whyGone(l *link) string {
	p := findPort(r.ports, l.PortID)
	switch {
	case p == nil:
		return "no longer a fabric port"
	case !p.Carrier:
		return "no carrier"
	case l.Configured:
		return "its BGP session closed"
	default:
		return "the neighbour is gone"
	}
}

func findPort(ports []port.Port, id uint32) *port.Port {
	if i := slices.IndexFunc(ports, func(p port.Port) bool { return p.ID == id }); i >= 0 {
		return &ports[i]
	}
	return nil
}

// isOn reports whether a session runs between the two ends of a port's link.
func (s *session) isOn(p *port.Port) bool {
	if !s.carriesSPF() || s.tunnel != nil {
		return false
	}
	if s.RemoteAddress.IsLinkLocalUnicast() && s.RemoteAddress.Is6() {
		return s.RemoteAddress.Zone() == p.Name
	}
	return slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool {
		return own.Addr() == s.LocalAddress && own.Contains(s.RemoteAddress)
	})
}

// deadBecause says why a link passes no packets, given its port, or "".
func (l *link) deadBecause(p *port.Port) string {
	if p == nil || !p.Carrier {
		return "no carrier"
	}
	if l.Configured {
		for _, static := range p.Statics {
			watched := func(s peering) bool { return s.remote.WithZone("") == static.Address }
			if !static.Alive && slices.ContainsFunc(l.peerings, watched) {
				return cmp.Or(static.Problem, "BFD is down")
			}
		}
		return ""
	}
	for i := range p.Neighbors {
		if n := &p.Neighbors[i]; n.ID == l.Neighbor {
			if n.Usable {
				return ""
			}
			return cmp.Or(n.Problem, "the adjacency is not complete")
		}
	}
	return "the neighbour is gone"
}

// Failing returns the next hops in use that the given state of the ports kills.
// The kernel cannot know of the silent ones: the caller takes those out of the
// FIB, and only then calls SetPorts.
func (r *Router) Failing(ports []port.Port) (silent, noCarrier []fib.NextHop) {
	for _, l := range r.links {
		p := findPort(ports, l.PortID)
		// A port that merely left the configuration still forwards.
		if !l.Up || p == nil || l.deadBecause(p) == "" {
			continue
		}
		failing := &silent
		if !p.Carrier {
			failing = &noCarrier
		}
		for _, adjacency := range l.adjacencies() {
			for _, hop := range []fib.NextHop{adjacency.IPv4, adjacency.IPv6} {
				if hop.Gateway.IsValid() && !slices.Contains(*failing, hop) {
					*failing = append(*failing, hop)
				}
			}
		}
	}
	return silent, noCarrier
}

func (r *Router) judgeLink(now time.Time, l *link) {
	wasPaused := l.Paused
	if l.Configured {
		l.Paused = l.session == nil
	} else {
		l.Paused = l.neighbor.Paused
	}
	if l.Paused && !wasPaused && l.session != nil {
		l.session.doomed = true
	}
	if !l.Paused {
		l.Outdated = false
		r.advanceRamp(now, &l.avoid, 0)
	}
	reason := l.deadBecause(l.port)
	alive := reason == ""
	if alive {
		reason = cmp.Or(r.refusal(l), r.sessionProblem(now, l))
	}
	r.setLinkState(now, l, reason, alive)
}

// sessionProblem says what a live link waits for (RFC 9815 section 4), or "".
func (r *Router) sessionProblem(now time.Time, l *link) string {
	s, needed := l.session, true
	switch {
	case l.Configured || r.config.BGP.Peering == config.PeerPerLink:
	case r.config.BGP.Peering == config.PeerPerNeighbor:
		s = r.findSession(func(s *session) bool { return s.carriesSPF() && s.Remote == l.Neighbor })
	default:
		s, needed = r.findSession(func(s *session) bool { return s.carriesSPF() && !s.inStepAt.IsZero() }), false
	}

	// Hellos probe the MTU of a discovered link. Here only the session can.
	if l.Configured && s != nil && !r.reached(now, s.upAt.Add(s.Probation)) {
		return "its last session lost large packets; waiting to see if this one lasts"
	}

	switch {
	case l.Paused || s != nil && !s.doomed:
		l.excused, l.excusedUntil = l.Paused || r.config.BGP.Peering == config.PeerPerNeighbor && !l.Configured, time.Time{}
	case l.excusedUntil.IsZero():
		l.excusedUntil = now.Add(sessionReturnWait)
	}
	if l.Up && (s != nil || !needed || l.excused && (l.excusedUntil.IsZero() || !r.reached(now, l.excusedUntil))) {
		return ""
	}
	if s == nil && needed {
		return "no BGP-LS-SPF session"
	}
	if bgp := &r.config.BGP; bgp.WaitForEndOfRIB && (s == nil || s.inStepAt.IsZero()) {
		from := l.Since
		if s != nil {
			from = s.upAt
		}
		if bgp.EndOfRIBLimit == 0 || !r.reached(now, from.Add(bgp.EndOfRIBLimit)) {
			return "waiting for End-of-RIB"
		}
	}
	return ""
}

// setLinkState takes a link up if reason is empty, and down otherwise. Alive
// says whether it still passes packets.
func (r *Router) setLinkState(now time.Time, l *link, reason string, alive bool) {
	l.Reason = reason
	up := reason == ""
	if up == l.Up {
		return
	}
	l.Up, l.Since, l.excused = up, now, l.excused && up
	if up {
		r.inform(LinkEvent, "%s: link to %s is up", l.Port, l.label())
		return
	}
	r.warn(LinkEvent, "%s: link to %s is down: %s", l.Port, l.label(), reason)
	r.DB.StopRetaining(now, l.Address)
	// A silently dead session's copies would win by rule 1 until its hold time ends.
	if s := l.session; s != nil && !alive && !s.Discovered && findPort(r.ports, l.PortID) != nil && slices.Contains(r.sessions, s) {
		s.Reset(LinkDown, "its link is down: "+reason)
	}
}
