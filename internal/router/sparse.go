package router

import (
	"maps"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/sparse"
)

const (
	// planDelay gathers changes of the topology. There is no hurry: the old
	// sessions survive any one of them.
	planDelay = 500 * time.Millisecond
	// unheardWait lets a neighbour that has just joined be heard through its first session.
	unheardWait = 200 * time.Millisecond
	// rerouteWait lets the NLRI of a neighbour that was heard find another path.
	rerouteWait = 1500 * time.Millisecond
	// firstSyncWait bounds the wait for one session before the next is opened.
	firstSyncWait = time.Second
	// A session that the plan has dropped stays until all others can have opened theirs.
	leastOverlap, mostOverlap = 3 * time.Second, 10 * time.Minute
	// At this overlap the plan has failed often enough to be left until the next one.
	hopelessOverlap = time.Minute
)

// sparsePeering is the state of a node that peers with few of its neighbours.
// The plan needs the whole topology, so it cannot be what brings that about:
// a neighbour that no session tells of is peered with whatever the plan says.
type sparsePeering struct {
	planAt    time.Time            // zero while the plan is current
	planned   map[bgpls.NodeID]int // sessions, by neighbour
	extra     map[bgpls.NodeID]bool
	changedAt time.Time // of either

	nodeEdits  uint64
	releasedAt time.Time
	overlap    time.Duration
	hopeless   bool
}

// PlanIsDue reports whether the caller should now call BeginPlan.
func (r *Router) PlanIsDue(now time.Time) bool {
	return r.config.BGP.Peering == config.PeerSparsely && !r.sparse.planAt.IsZero() && !now.Before(r.sparse.planAt)
}

// BeginPlan reports whether a plan is due. If so the caller reads the topology
// and calls SetPlan; a change meanwhile makes another plan due.
func (r *Router) BeginPlan(now time.Time) bool {
	due := r.PlanIsDue(now)
	if due {
		r.sparse.planAt, r.sparse.changedAt = time.Time{}, now
	}
	return due
}

func (r *Router) replan(now time.Time) {
	if r.config.BGP.Peering == config.PeerSparsely && r.sparse.planAt.IsZero() {
		r.sparse.planAt = now.Add(planDelay)
		r.reached(now, r.sparse.planAt)
	}
}

// SetPlan takes the sessions that sparse.Choose picks for the topology as it is.
func (r *Router) SetPlan(now time.Time, sessions []sparse.Session) {
	s := &r.sparse
	planned := map[bgpls.NodeID]int{}
	for _, session := range sessions {
		if i := slices.Index(session.Pair[:], r.self.ID); i >= 0 {
			if planned[session.Pair[1-i]] = 1; session.Sole {
				planned[session.Pair[1-i]] = 2
			}
		}
	}
	for neighbor := range s.planned {
		if planned[neighbor] == 0 {
			s.extra[neighbor] = true
		}
	}
	maps.DeleteFunc(s.extra, func(neighbor bgpls.NodeID, _ bool) bool { return planned[neighbor] > 0 })
	s.planned, s.changedAt, s.hopeless = planned, now, false
	r.reconcile(now)
}

// nodesChanged reports whether a neighbour may have come into or gone out of earshot.
func (r *Router) nodesChanged() bool {
	return r.config.BGP.Peering == config.PeerSparsely && r.sparse.nodeEdits != r.DB.NodeEdits()
}

// sparseSessions returns how many sessions we ask of each neighbour.
func (r *Router) sparseSessions(now time.Time) map[bgpls.NodeID]int {
	s := &r.sparse
	s.nodeEdits = r.DB.NodeEdits()
	if !s.planAt.IsZero() {
		r.reached(now, s.planAt)
	}
	usable := map[bgpls.NodeID]bool{}
	for _, l := range r.links {
		usable[l.Neighbor] = usable[l.Neighbor] || !l.Configured && l.neighbor.Usable
	}
	// An imposed view is too little to plan from, or to hear one neighbour through another.
	if r.DB.HoldsView() {
		wanted := map[bgpls.NodeID]int{}
		for neighbor := range usable {
			wanted[neighbor] = 1
		}
		return wanted
	}
	maps.DeleteFunc(s.extra, func(neighbor bgpls.NodeID, _ bool) bool { return !usable[neighbor] })

	inStep := map[bgpls.NodeID]bool{}
	for _, session := range r.sessions {
		if !session.inStepAt.IsZero() {
			inStep[session.Remote] = true
		}
	}
	// Taking the database from one neighbour first spares the others most of theirs.
	waiting := slices.ContainsFunc(r.links, func(l *link) bool { return l.expectsSession() && !l.Paused && !inStep[l.Neighbor] })
	if l := r.unheardLink(now, len(inStep) > 0); l != nil && (!waiting || r.reached(now, s.changedAt.Add(firstSyncWait))) {
		r.peerBeyondPlan(now, l)
	} else if l == nil && !waiting && len(s.extra) > 0 && !s.hopeless && s.planAt.IsZero() && r.reached(now, s.changedAt.Add(max(s.overlap, leastOverlap))) {
		clear(s.extra)
		s.releasedAt = now
	}

	wanted := map[bgpls.NodeID]int{}
	for neighbor := range s.extra {
		wanted[neighbor] = 1
	}
	maps.Copy(wanted, s.planned)
	return wanted
}

// unheardLink returns a live link with no session, to a node that no other session tells of.
func (r *Router) unheardLink(now time.Time, patient bool) *link {
	var chosen *link
	for _, l := range r.links {
		if l.Configured || !l.neighbor.Usable || l.Paused || r.DB.Heard(l.Neighbor) || r.refusal(l) != "" {
			l.unheardSince = time.Time{}
			continue
		}
		if l.unheardSince.IsZero() {
			l.unheardSince = now
		}
		asked := r.sparse.extra[l.Neighbor] || r.sparse.planned[l.Neighbor] > 0 || l.neighbor.Signals.WantSession
		wait := unheardWait
		if r.DB.Connected(l.Neighbor) {
			wait = rerouteWait
		}
		// Nodes that start together each begin with another neighbour.
		if !asked && (!patient || r.reached(now, l.unheardSince.Add(wait))) &&
			(chosen == nil || sparse.Rank(r.self.ID, l.Neighbor) < sparse.Rank(r.self.ID, chosen.Neighbor)) {
			chosen = l
		}
	}
	return chosen
}

func (r *Router) peerBeyondPlan(now time.Time, l *link) {
	s := &r.sparse
	// Needing one right after closing some means that a planned session elsewhere
	// does not come up, so try less and less often to do without.
	if now.Sub(s.releasedAt) < leastOverlap {
		s.overlap, s.releasedAt = min(2*max(s.overlap, leastOverlap), mostOverlap), time.Time{}
		s.hopeless = s.overlap >= hopelessOverlap
	} else if now.Sub(s.changedAt) > mostOverlap {
		s.overlap = 0
	}
	s.extra[l.Neighbor], s.changedAt = true, now
	r.reached(now, now.Add(firstSyncWait))
	r.inform(PeeringEvent, "%s: peering with %s, of which no session tells", l.Port, l.label())
}
