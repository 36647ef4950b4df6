package router

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/view"
)

// aggregation is how aggregates come down the tiers. A switch takes over those
// of the switches north of it, discard route and all. Were it only to offer
// them, its default could send an unused address back to a border leaf.
type aggregation struct {
	announced map[bgpls.NodeID][]netip.Prefix // by other nodes
	outdated  bool
	foreign   bool // some are not configured here, so it matters who is north of us
	inherited []netip.Prefix
}

// surveyAggregates is Survey for the aggregates of other nodes.
func (r *Router) surveyAggregates(changes []lsdb.Change) (news bool) {
	a := &r.aggregation
	for i := range changes {
		c := &changes[i]
		if c.NLRI.Type != bgpls.NodeNLRI || c.NLRI.Local == r.self.ID {
			continue
		}
		var aggregates []netip.Prefix
		if c.New != nil {
			aggregates = view.TermsOf(c.New).Aggregates
		}
		if slices.Equal(aggregates, a.announced[c.NLRI.Local]) {
			continue
		}
		if a.announced == nil {
			a.announced = map[bgpls.NodeID][]netip.Prefix{}
		}
		if a.announced[c.NLRI.Local] = aggregates; aggregates == nil {
			delete(a.announced, c.NLRI.Local)
		}
		a.outdated, news = true, true
	}
	return news
}

// inheritAggregates reports whether the inherited aggregates have changed.
func (r *Router) inheritAggregates() bool {
	a, own := &r.aggregation, r.config.Aggregates
	a.outdated, a.foreign = false, false
	northern := map[netip.Prefix]bool{}
	for node, aggregates := range a.announced {
		for _, aggregate := range aggregates {
			if r.config.Role == config.RoleLeaf || !r.config.FIB.Enabled || slices.Contains(own, aggregate) {
				continue
			}
			if a.foreign = true; r.values.place.North[node] {
				northern[aggregate] = true
			}
		}
	}
	before := a.inherited
	a.inherited = slices.SortedFunc(maps.Keys(northern), netip.Prefix.Compare)
	a.inherited = a.inherited[:min(len(a.inherited), config.MaxAggregates-len(own))]
	if slices.Equal(before, a.inherited) {
		return false
	}
	r.inform(PrefixEvent, "the aggregates from the north are %v", a.inherited)
	if left := len(northern) - len(a.inherited); left > 0 {
		r.warn(PrefixEvent, "%d aggregates from the north are left out, since a node has at most %d", left, config.MaxAggregates)
	}
	r.outputsChanged = true
	return true
}

// InheritedAggregates returns the aggregates that need a discard route beside
// the configured ones. TakeOutputs reports when they change.
func (r *Router) InheritedAggregates() []netip.Prefix { return r.aggregation.inherited }

// terms returns what our Node NLRI asks of feeders.
func (r *Router) terms() view.Terms {
	return view.Terms{
		Metric: r.config.DefaultMetric, Aggregates: slices.Concat(r.config.Aggregates, r.aggregation.inherited), Pools: r.poolsAskedFor(),
	}
}
