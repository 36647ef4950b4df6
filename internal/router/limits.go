package router

import (
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
)

// limitOrigins tells the database what the peers of some sessions may originate.
func (r *Router) limitOrigins(now time.Time, sessions ...*session) {
	onLinks := slices.ContainsFunc(r.config.Links, func(l config.Link) bool { return l.MayOriginate != nil })
	for _, s := range sessions {
		allowed := s.neighbor.MayOriginate
		if allowed == nil && onLinks {
			allowed = r.mayOriginateOnLink(s)
		}
		r.DB.LimitOrigins(now, s.id, allowed)
	}
	r.refetch(now)
}

func (r *Router) mayOriginateOnLink(s *session) []netip.Prefix {
	name := s.RemoteAddress.Zone()
	for i := 0; name == "" && i < len(r.ports); i++ {
		if s.isOn(&r.ports[i]) {
			name = r.ports[i].Name
		}
	}
	if name == "" {
		return nil
	}
	link, _ := r.config.LinkFor(name)
	return link.MayOriginate
}

// refetch gets back the NLRI that were refused and may now be let in.
func (r *Router) refetch(now time.Time) {
	peers, own := r.DB.TakeRefetches()
	for _, id := range peers {
		s := r.session(id)
		if s == nil {
			continue
		}
		r.inform(PeeringEvent, "asking %v again for the NLRI that were refused", s.RemoteAddress)
		if t := s.tunnel; t != nil {
			// A tunnel carries only UPDATEs, and ends with the session that carries it.
			r.findSession(func(carrier *session) bool { return carrier.bridge == t.bridge }).Refetch(true)
		} else {
			s.Refetch(false)
		}
	}
	if own {
		for _, entry := range r.prefixes.all() {
			// The database keeps track of what it refuses again.
			_ = r.replacePrefix(now, nil, &entry)
		}
		r.due = now // for reconcile to repeat the links
	}
}
