package explain

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/spf"
)

// A Shift is an engineered route that changes.
type Shift struct {
	Node   string       `json:"node"`
	Prefix netip.Prefix `json:"prefix"`
	Before []NextHop    `json:"before"`
	After  []NextHop    `json:"after"` // empty: its packets are discarded
	Notes  []string     `json:"notes"`
}

func (s Shift) String() string {
	line := fmt.Sprintf("%v at %s: %s becomes %s", s.Prefix, s.Node, joinHops(s.Before), joinHops(s.After))
	if len(s.Notes) > 0 {
		line += " (" + strings.Join(s.Notes, "; ") + ")"
	}
	return line
}

// shifts is what a change does to engineered routes. There can be one for each
// prefix at each node, so only the first are kept.
type shifts struct {
	first     []Shift
	count     int
	discarded []loss // lost only for want of the right colours
}

// compareEngineered keeps limit shifts, or all if it is 0. It computes once for
// all the prefixes that are alike.
func (f *fabric) compareEngineered(ctx context.Context, changed *spf.Graph, c *change, limit int) (all shifts, err error) {
	before, after := f.engineer(f.graph), f.engineer(changed)
	if before == nil {
		return all, nil
	}
	hasRoom := func(kept int) bool { return limit == 0 || len(all.first)+kept < limit }
	known := map[string]shifts{}
	for _, p := range f.prefixes(everyPrefix) {
		if err := ctx.Err(); err != nil {
			return shifts{}, err
		}
		likeness := before.likeness(p)
		one, found := known[likeness]
		if !found {
			if one, err = before.compare(ctx, after, p, c, hasRoom); err != nil {
				return shifts{}, err
			}
			known[likeness], all.discarded = one, append(all.discarded, one.discarded...)
		}
		all.count += one.count
		for i := 0; i < len(one.first) && hasRoom(0); i++ {
			s := one.first[i]
			s.Prefix = p.Prefix
			all.first = append(all.first, s)
		}
		for _, l := range one.discarded {
			l.prefixes = append(l.prefixes, p.Prefix)
		}
	}
	return all, nil
}

// compare leaves the prefix out of its result.
func (e *engineering) compare(ctx context.Context, after *engineering, p spf.Prefix, c *change, hasRoom func(kept int) bool) (found shifts, err error) {
	lost := e.newSet()
	for n := spf.Node(1); int(n) < e.size(); n++ {
		if err := ctx.Err(); err != nil {
			return shifts{}, err
		}
		old, shaped := e.route(n, p)
		if !shaped || c.failed.has(n) {
			continue
		}
		now := after.routeAfter(n, p, c)
		s := Shift{Node: e.name(n), Before: e.nextHops(old.Hops), After: e.nextHops(now.Hops), Notes: append([]string{}, now.Notes...)}
		if joinHops(s.Before) == joinHops(s.After) || len(now.Hops) == 0 && !now.Discarded {
			continue
		}
		if found.count++; hasRoom(len(found.first)) {
			found.first = append(found.first, s)
		}
		if len(now.Hops) == 0 {
			lost.add(n)
		}
	}
	if !lost.empty() {
		found.discarded = []loss{{&destination{origins: p.Origins}, lost}}
	}
	return found, nil
}

func (e *engineering) routeAfter(n spf.Node, p spf.Prefix, c *change) te.Route {
	if preferred := c.originsAfter(p.Origins); len(preferred) > 0 && len(preferred) < len(p.Origins) {
		if r, _ := e.route(n, spf.Prefix{Prefix: p.Prefix, Origins: preferred}); len(r.Hops) > 0 {
			return r
		}
	}
	r, _ := e.route(n, p)
	return r
}
