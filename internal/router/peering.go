package router

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/port"
)

const (
	// firstReflectorWait is the reflectors' time to answer after a start.
	firstReflectorWait = 500 * time.Millisecond
	// reflectorProbation after its End-of-RIB lets a reflector's other clients return.
	reflectorProbation = 3 * time.Second
	coverageCheck      = 500 * time.Millisecond
)

// fallback is the peering with direct neighbours of a node that has no reflector.
type fallback struct {
	active bool
	openAt time.Time
}

// Fallback reports whether the node peers with its neighbours for want of a reflector.
func (r *Router) Fallback() bool { return r.fallback.active }

func (r *Router) updateFallback(now time.Time) {
	f := &r.fallback
	if r.config.BGP.Peering != config.PeerReflectors || len(r.config.Links) == 0 {
		f.active = false
		return
	}
	var haveReflector bool
	var firstInStep time.Time
	for _, s := range r.sessions {
		if s.carriesSPF() && s.neighbor.Reflector {
			inStepAt := s.inStepAt
			if done, grewAt := r.DB.Progress(s.id); !done {
				inStepAt = grewAt.Add(silenceWait)
			}
			haveReflector, firstInStep = true, deadline.Earliest(firstInStep, inStepAt)
		}
	}
	switch {
	case !haveReflector:
		if !f.active && r.reached(now, f.openAt) {
			f.active = true
			r.warn(PeeringEvent, "no session with any reflector: peering with direct neighbours")
		}
	case !f.active:
		f.openAt = now
	case firstInStep.IsZero() || !r.reached(now, firstInStep.Add(reflectorProbation)):
	case r.DB.Covered(r.outlastsFallback):
		f.active = false
		r.inform(PeeringEvent, "a reflector is back and in step: closing the sessions with direct neighbours")
	default:
		r.reached(now, now.Add(coverageCheck))
	}
}

// outlastsFallback reports whether a session counts when judging if the
// reflectors tell us everything. A neighbour that needs us speaks for itself,
// and the reflectors do not echo what we relay for it.
func (r *Router) outlastsFallback(id lsdb.PeerID) bool {
	s := r.session(id)
	return !s.Discovered || s.tunnel != nil || slices.ContainsFunc(r.links, func(l *link) bool {
		return l.session == s && l.neighbor != nil && l.neighbor.Signals.WantSession
	})
}

// chooseSessionLinks decides on which links we ask for a session.
func (r *Router) chooseSessionLinks(now time.Time) {
	sessionsWith := func(bgpls.NodeID) int { return 0 }
	switch {
	case r.config.BGP.Peering == config.PeerSparsely:
		wanted := r.sparseSessions(now)
		sessionsWith = func(neighbor bgpls.NodeID) int { return wanted[neighbor] }
	case r.config.BGP.Peering == config.PeerPerNeighbor || r.fallback.active:
		sessionsWith = func(bgpls.NodeID) int { return 1 }
	}

	usable := slices.DeleteFunc(slices.Clone(r.links), func(l *link) bool { return l.Configured || !l.neighbor.Usable })
	slices.SortStableFunc(usable, r.compareForSession)
	for _, l := range r.links {
		l.wantSession = !l.Configured && r.config.BGP.Peering == config.PeerPerLink
	}
	chosen := map[bgpls.NodeID]int{}
	for _, l := range usable {
		chosen[l.Neighbor]++
		l.wantSession = l.wantSession || chosen[l.Neighbor] <= sessionsWith(l.Neighbor) || chosen[l.Neighbor] == 1 && r.leadsToSibling(l)
	}
}

// compareForSession orders parallel links the same way at both ends. One that
// either end asks for goes first, so that a session does not move for nothing.
func (r *Router) compareForSession(a, b *link) int {
	rank := func(l *link) (int, uint32) {
		unasked := 1
		if l.wantSession || l.neighbor.Signals.WantSession {
			unasked = 0
		}
		if r.self.ID.Compare(l.Neighbor) < 0 {
			return unasked, l.PortID
		}
		return unasked, l.neighbor.LinkID
	}
	unaskedA, idA := rank(a)
	unaskedB, idB := rank(b)
	return cmp.Or(cmp.Compare(unaskedA, unaskedB), cmp.Compare(idA, idB))
}

// expectsSession reports whether either end has asked for a session on a live link.
func (l *link) expectsSession() bool {
	return !l.Configured && l.neighbor.Usable && (l.wantSession || l.neighbor.Signals.WantSession)
}

func (r *Router) discoveredPeers() []config.Neighbor {
	var peers []config.Neighbor
	for _, l := range r.links {
		if !l.expectsSession() || r.isConfigured(l) {
			continue
		}
		peers = append(peers, config.Neighbor{
			Address:      l.Address,
			LocalAddress: l.port.LinkLocal.WithZone(l.Port),
			AS:           l.Neighbor.AS,
			Port:         l.neighbor.BGPPort,
			// One end dials, so that connections never collide.
			Passive:     r.self.ID.Compare(l.Neighbor) > 0,
			Password:    r.config.BGP.Password,
			TTLSecurity: 1,
			HoldTime:    r.config.BGP.HoldTime,
			Families:    []string{config.FamilyLSSPF},
		})
	}
	return peers
}

// isConfigured reports whether a [[neighbor]] entry has the session of a link that hellos found.
func (r *Router) isConfigured(l *link) bool {
	return slices.ContainsFunc(r.config.Neighbors, func(n config.Neighbor) bool {
		return n.Address == l.Address || slices.Contains(n.Families, config.FamilyLSSPF) &&
			slices.ContainsFunc(l.neighbor.Addresses, func(theirs netip.Prefix) bool { return theirs.Addr() == n.Address })
	})
}

func (r *Router) signals() map[port.Key]port.Signals {
	signals := make(map[port.Key]port.Signals, len(r.ports)+len(r.links))
	// A port's entry reaches a new neighbour in the first hello, before the link is used.
	for i := range r.ports {
		p := &r.ports[i]
		signals[port.Key{Port: p.ID}] = port.Signals{
			WantSession: r.config.BGP.Peering == config.PeerPerLink,
			AddMetric:   addMetrics(p.Config.ReverseMetric, r.drain.wanted.ReverseMetrics[p.Name], r.linkDrainOffset(p.Name)),
			Drained:     r.drain.links[p.Name] != nil,
		}
	}
	for _, l := range r.links {
		if !l.Configured {
			own := signals[port.Key{Port: l.PortID}]
			own.WantSession = l.wantSession
			signals[l.key()] = own
		}
	}
	return signals
}
