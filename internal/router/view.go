package router

import (
	"maps"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/port"
)

// clientsWait without a new session means that a reflector's clients are back.
const clientsWait = time.Second

// feeding is the state of a node that gives views to leaves.
type feeding struct {
	leaves  []bgpls.NodeID // in order; none until our own database is whole
	changed bool
	whole   bool
	views   map[bgpls.NodeID]lsdb.View
}

// ViewWork is the input of a view.Feeder.
type ViewWork struct {
	// Leaves is never modified. If it is empty the Feeder must be dropped, since
	// the next changes will be the whole database again.
	Leaves  []bgpls.NodeID
	Changes []lsdb.Change
	More    bool // changes are left
}

// HasViewWork reports whether the caller should call TakeViewWork.
func (r *Router) HasViewWork() bool { return r.feeding.changed || r.DB.HasFollowed() }

// TakeViewWork returns the leaves that need a view, and up to limit changes.
func (r *Router) TakeViewWork(limit int) ViewWork {
	f := &r.feeding
	if f.changed {
		f.changed = false
		maps.DeleteFunc(f.views, func(leaf bgpls.NodeID, _ lsdb.View) bool {
			_, stays := slices.BinarySearchFunc(f.leaves, leaf, bgpls.NodeID.Compare)
			return !stays
		})
	}
	r.DB.Follow(len(f.leaves) > 0)
	return ViewWork{f.leaves, r.DB.TakeFollowed(nil, limit), r.DB.HasFollowed()}
}

// SetViews takes the views that a view.Feeder has found changed.
func (r *Router) SetViews(views map[bgpls.NodeID]lsdb.View) {
	if r.feeding.views == nil {
		r.feeding.views = map[bgpls.NodeID]lsdb.View{}
	}
	maps.Copy(r.feeding.views, views)
	for _, s := range r.sessions {
		if view, changed := views[s.Remote]; changed && s.scope == lsdb.ViewOnly {
			r.DB.SetView(s.id, view)
		}
	}
}

func (r *Router) asksForView() bool { return r.config.View == config.ViewDefault }

// scopeOf says how much a session is sent. Its [[neighbor]] must have been looked up.
func (r *Router) scopeOf(s *session) lsdb.Scope {
	imposed := s.neighbor.View == config.ViewDefault ||
		slices.ContainsFunc(r.ports, func(p port.Port) bool {
			carriesTransit := func(n port.Neighbor) bool { return n.ID == s.Remote && !n.Profile.Place.Leaf }
			if !s.isOn(&p) || s.Discovered && slices.ContainsFunc(p.Neighbors, carriesTransit) {
				return false
			}
			link, _ := r.config.LinkFor(p.Name)
			return link.View == config.ViewDefault
		})
	switch {
	case !s.carriesSPF() || !s.WantsView && !imposed:
		return lsdb.Everything
	case r.asksForView():
		return lsdb.OwnOnly
	}
	return lsdb.ViewOnly
}

// refreshScope follows a new session, or a new configuration.
func (r *Router) refreshScope(s *session) {
	s.scope = r.scopeOf(s)
	r.DB.SetScope(s.id, s.scope)
	if s.scope != lsdb.ViewOnly {
		return
	}
	// Any other router would flood frames as NLRI of an unknown type.
	if s.bridge == nil && (s.WantsView || s.Discovered) {
		r.openBridge(s).feeds = true
		s.bridge.send([]byte{greetingFrame})
	}
	if view, known := r.feeding.views[s.Remote]; known {
		r.DB.SetView(s.id, view)
	}
}

func (r *Router) reconcileViews(now time.Time) {
	if r.aggregation.outdated {
		r.inheritAggregates()
	}
	r.DB.SetLeaf(r.asksForView(), r.NoTransit())
	r.DB.ShareOwn(r.config.Role == config.RoleLeaf)
	var leaves []bgpls.NodeID
	for _, s := range r.sessions {
		if s.scope == lsdb.ViewOnly && r.mayFeed(now) {
			leaves = append(leaves, s.Remote)
		}
	}
	slices.SortFunc(leaves, bgpls.NodeID.Compare)
	if leaves = slices.Compact(leaves); !slices.Equal(leaves, r.feeding.leaves) {
		r.feeding.leaves, r.feeding.changed, r.values.moved = leaves, true, true
	}

	// With a view we would not hear of the change that makes frozen routes wrong.
	for _, l := range r.links {
		if l.Paused && !l.Outdated && r.DB.HoldsView() {
			l.Outdated = true
			l.avoid.jump(fullOffsetStep)
			r.inform(LinkEvent, "%s: routing around paused %s", l.Port, l.label())
		}
	}
}

// mayFeed reports whether our database is whole enough to make views from.
func (r *Router) mayFeed(now time.Time) bool {
	f := &r.feeding
	if !f.whole && r.RoutesAreWhole() {
		// A node with no links of its own cannot tell by them who is missing.
		f.whole = len(r.config.Links) > 0 ||
			r.reached(now, r.sessions[len(r.sessions)-1].upAt.Add(clientsWait)) || r.reached(now, r.sessions[0].upAt.Add(aloneWait))
	}
	return f.whole && !r.DB.HoldsView()
}

// awaitsViews reports whether a start is still to wait for a view, or for the
// sessions that its leaves bridge.
func (r *Router) awaitsViews(now time.Time) bool {
	_, fed := r.DB.Feeder()
	for _, s := range r.sessions {
		switch b := s.bridge; {
		case b == nil:
		case !b.feeds && !fed && r.asksForView():
			return !r.reached(now, r.life.enteredAt.Add(aloneWait))
		case b.feeds && (!b.hasRoster || slices.ContainsFunc(b.roster, func(e rosterEntry) bool { return !r.hasSessionWith(e.node) })):
			return !r.reached(now, r.life.enteredAt.Add(silenceWait))
		}
	}
	return false
}

func (r *Router) hasSessionWith(node bgpls.NodeID) bool {
	return r.findSession(func(s *session) bool { return s.carriesSPF() && s.Remote == node }) != nil
}
