package router

import (
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/port"
)

// Stage is how far a node is in starting or stopping.
type Stage uint8

// The stages, in order. Until Joining a node that starts cold attracts no transit.
const (
	FindingLinks Stage = iota
	Syncing            // taking the database from its peers
	Installing         // writing its routes; the caller ends this with Installed
	Joining            // lowering its metrics
	Ready
	Leaving     // draining, in order to stop
	Withdrawing // its NLRI are announced as unreachable
	Stopped
)

func (s Stage) String() string {
	return [...]string{"finding-links", "syncing", "installing", "joining", "ready", "leaving", "withdrawing", "stopped"}[s]
}

// Every wait of a start is bounded.
const (
	// otherLinksWait is the time for the other links, once the first is up.
	otherLinksWait = time.Second
	// resumeLinksWait is the time for the links that were up before a pause.
	resumeLinksWait = 5 * time.Second
	// aloneWait ends the wait for a first link, as far as old routes and old NLRI go.
	aloneWait = 10 * time.Second
	// silenceWait ends the wait for a session, or for the End-of-RIB of a peer
	// whose table has stopped growing.
	silenceWait = 3 * time.Second
	// syncLimit ends the wait for any End-of-RIB.
	syncLimit = 2 * time.Minute
	// quietWait without a run of Dijkstra means that the topology is whole.
	quietWait, quietLimit = 100 * time.Millisecond, 500 * time.Millisecond
	// youngNeighbor started along with us, so no traffic depends on it yet.
	youngNeighbor = 5 * time.Second
)

type lifecycle struct {
	stage     Stage
	enteredAt time.Time
	startedAt time.Time

	resuming    bool
	resumePorts []string
	settled     bool
	alone       bool // gave up waiting for a first link

	firstLinkAt  time.Time
	inStepAt     time.Time
	lastDijkstra time.Time
	joining      ramp
	latecomer    bool // a neighbour ran long before us, so the fabric has traffic
}

func (r *Router) beginLife(now time.Time, start *Start) {
	r.life = lifecycle{enteredAt: now, startedAt: now, resuming: start.Resuming, resumePorts: start.ResumePorts}
	if !start.Resuming {
		r.life.joining.jump(noTransitStep)
	}
}

// Stage returns how far the node is in starting or stopping.
func (r *Router) Stage() Stage { return r.life.stage }

// RoutesAreWhole reports whether the kernel's routes from an earlier run should
// now give way to the computed ones.
func (r *Router) RoutesAreWhole() bool { return r.life.stage >= Installing || r.life.alone }

// Installed says that the routes of the whole database are in the kernel.
func (r *Router) Installed(now time.Time) {
	if r.life.stage != Installing {
		return
	}
	// When a whole fabric starts there is no traffic to move gently.
	if !r.life.latecomer {
		r.life.joining.jump(0)
	}
	r.enter(now, Joining)
	r.reconcile(now)
}

// Leave drains the node and then withdraws its NLRI. Stage ends as Stopped.
func (r *Router) Leave(now time.Time) {
	if r.life.stage < Leaving {
		r.enter(now, Leaving)
		r.reconcile(now)
	}
}

func (r *Router) enter(now time.Time, stage Stage) {
	r.life.stage, r.life.enteredAt = stage, now
	r.inform(StageEvent, "%v", stage)
	if stage == Withdrawing {
		r.reached(now, r.withdrawnAt())
	}
}

// withdrawnAt is when the down notices of a stop have been withdrawn and sent.
func (r *Router) withdrawnAt() time.Time {
	return r.life.enteredAt.Add(max(r.config.BGP.LinkDownAdvertise, r.config.BGP.PrefixDownAdvertise) + r.config.SPF.DrainStep)
}

func (r *Router) advanceLife(now time.Time) {
	life := &r.life
	if life.stage < Joining && !life.latecomer {
		life.latecomer = slices.ContainsFunc(r.links, func(l *link) bool { return l.neighbor != nil && l.neighbor.Uptime > youngNeighbor })
	}
	if life.stage == FindingLinks && r.foundLinks(now) {
		r.enter(now, Syncing)
	}
	if life.stage == Syncing && r.inStep(now) {
		r.enter(now, Installing)
	}
	if life.stage == Joining && r.advanceRamp(now, &life.joining, 0) {
		r.enter(now, Ready)
	}
	if life.stage == Withdrawing && r.reached(now, r.withdrawnAt()) {
		r.enter(now, Stopped)
	}
}

// settleIfDue releases End-of-RIB. A resuming node holds it until its links
// and its database are back, since its peers then drop what it has not repeated.
func (r *Router) settleIfDue(now time.Time) {
	if life := &r.life; !life.settled && (!life.resuming || r.RoutesAreWhole()) {
		life.settled = true
		r.DB.Settle(now)
	}
}

func (r *Router) foundLinks(now time.Time) bool {
	life := &r.life
	if len(r.config.Links) == 0 {
		return true
	}
	hasLink := func(name string) bool {
		return slices.ContainsFunc(r.links, func(l *link) bool { return l.Up && l.Port == name })
	}
	if life.firstLinkAt.IsZero() {
		if !slices.ContainsFunc(r.links, func(l *link) bool { return l.Up }) {
			life.alone = r.reached(now, life.startedAt.Add(aloneWait))
			return false
		}
		life.firstLinkAt = now
	}
	missing := slices.ContainsFunc(r.ports, func(p port.Port) bool {
		return p.Carrier && !hasLink(p.Name) && (!life.resuming || slices.Contains(life.resumePorts, p.Name))
	})
	if life.resuming {
		return !missing || r.reached(now, life.firstLinkAt.Add(resumeLinksWait))
	}
	return !missing || r.reached(now, life.firstLinkAt.Add(otherLinksWait))
}

// inStep reports whether the peers have told us all that they know.
func (r *Router) inStep(now time.Time) bool {
	life := &r.life
	heard := false
	for _, s := range r.sessions {
		if !s.carriesSPF() {
			continue
		}
		heard = true
		// Two nodes that resume together would wait for each other.
		done, grewAt := r.DB.Progress(s.id)
		wait := silenceWait
		if s.Restarting && life.resuming {
			wait = quietLimit
		}
		if !done && !r.reached(now, grewAt.Add(wait)) && !r.reached(now, life.enteredAt.Add(syncLimit)) {
			return false
		}
	}
	incomplete := slices.ContainsFunc(r.links, func(l *link) bool {
		return l.Up && (!heard || !r.DB.Connected(l.Neighbor)) || l.expectsSession() && l.session == nil
	})
	if incomplete && !r.reached(now, life.enteredAt.Add(silenceWait)) {
		return false
	}
	if r.awaitsViews(now) {
		return false
	}
	if life.inStepAt.IsZero() {
		life.inStepAt = now
	}
	return r.reached(now, life.lastDijkstra.Add(quietWait)) || r.reached(now, life.inStepAt.Add(quietLimit))
}
