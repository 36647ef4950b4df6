package explain

import (
	"context"
	"slices"

	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// Outcome is what a scenario would do, once the fabric has converged.
type Outcome struct {
	Changes []string `json:"changes"`
	// Unreachable prefixes have an origin left, but the nodes have no path to it.
	Unreachable []Impact `json:"unreachable"`
	// Gone prefixes have no origin but nodes that failed.
	Gone []Impact `json:"gone"`
	// Longer routes take a detour, or go to a farther origin.
	Longer []Impact `json:"longer"`
	// Narrower routes keep their metric and lose next hops.
	Narrower []Impact `json:"narrower"`
	// Engineered routes change their next hops, weights or labels.
	Engineered []Shift `json:"engineered,omitempty"`
	// EngineeredCount holds if that list is cut short.
	EngineeredCount int `json:"engineered_count,omitempty"`
}

// The ways in which a route can get worse.
const (
	unreachable = iota
	longer
	narrower
	unharmed
)

// WhatIf compares every node's routes before and after a scenario, at the cost
// of two runs of Dijkstra for each node. Engineered and the lists in an Impact
// are cut to limit, unless it is 0.
func WhatIf(ctx context.Context, m *topology.Model, s Scenario, limit int) (*Outcome, error) {
	f := newFabric(m)
	c, err := f.resolve(s)
	if err != nil {
		return nil, err
	}
	changed := f.changedGraph(c)
	var harmed [unharmed][]loss
	for _, p := range f.planes() {
		sets, err := f.compareRoutes(ctx, p, changed, c)
		if err != nil {
			return nil, err
		}
		for i, d := range p.destinations {
			for kind, from := range sets[i] {
				if from != nil {
					harmed[kind] = append(harmed[kind], loss{d, from})
				}
			}
		}
	}
	shifted, err := f.compareEngineered(ctx, changed, c, limit)
	if err != nil {
		return nil, err
	}
	cutOff, gone := c.separate(append(harmed[unreachable], shifted.discarded...))
	return &Outcome{
		Changes:     c.words,
		Unreachable: f.summarize(cutOff, limit),
		Gone:        f.summarize(gone, limit),
		Longer:      f.summarize(harmed[longer], limit),
		Narrower:    f.summarize(harmed[narrower], limit),
		Engineered:  shifted.first,

		EngineeredCount: shifted.count,
	}, nil
}

// separate sets apart the destinations that fail with their nodes.
func (c *change) separate(losses []loss) (cutOff, gone []loss) {
	for _, l := range losses {
		if slices.ContainsFunc(l.origins, func(o spf.Origin) bool { return !c.failed.has(o.Node) }) {
			cutOff = append(cutOff, l)
		} else {
			gone = append(gone, l)
		}
	}
	return cutOff, gone
}

// compareRoutes returns, by destination and kind of harm, the nodes that suffer it.
func (f *fabric) compareRoutes(ctx context.Context, p plane, changed *spf.Graph, c *change) ([][unharmed]nodeSet, error) {
	sets := make([][unharmed]nodeSet, len(p.destinations))
	preferred := make([][]spf.Origin, len(p.destinations))
	for i, d := range p.destinations {
		preferred[i] = c.originsAfter(d.origins)
	}
	var before, after spf.Tree
	for n := spf.Node(1); int(n) < f.size(); n++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if c.failed.has(n) {
			continue
		}
		before.Compute(f.graph, n, p.family)
		after.Compute(changed, n, p.family)
		oldHops, newHops := before.NewHops(), after.NewHops()
		for i, d := range p.destinations {
			oldMetric, had := before.Reach(d.origins, oldHops)
			if !had {
				continue
			}
			newMetric, has := after.Reach(preferred[i], newHops)
			if !has && len(preferred[i]) < len(d.origins) {
				newMetric, has = after.Reach(d.origins, newHops)
			}
			if kind := harm(has, oldMetric, newMetric, oldHops, newHops); kind != unharmed {
				if sets[i][kind] == nil {
					sets[i][kind] = f.newSet()
				}
				sets[i][kind].add(n)
			}
		}
	}
	return sets, nil
}

// originsAfter leaves out drained origins: they are used only if no other can be.
func (c *change) originsAfter(origins []spf.Origin) []spf.Origin {
	return slices.DeleteFunc(slices.Clone(origins), func(o spf.Origin) bool { return c.drained.has(o.Node) })
}

func harm(has bool, oldMetric, newMetric uint64, oldHops, newHops spf.Hops) int {
	switch {
	case !has:
		return unreachable
	case newMetric > oldMetric:
		return longer
	case countBits(newHops) < countBits(oldHops):
		return narrower
	}
	return unharmed
}
