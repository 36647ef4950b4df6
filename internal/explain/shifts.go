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

// shifts compares the engineered routes before and after a change. It also
// returns the prefixes that are lost only for want of the right colours.
func (f *fabric) shifts(ctx context.Context, changed *spf.Graph, c *change) (shifts []Shift, discarded []loss, err error) {
	before, after := f.engineer(f.graph), f.engineer(changed)
	if before == nil {
		return nil, nil, nil
	}
	for _, p := range f.prefixes(everyPrefix) {
		lost := f.newSet()
		for n := spf.Node(1); int(n) < f.size(); n++ {
			if err := ctx.Err(); err != nil {
				return nil, nil, err
			}
			old, shaped := before.route(n, p)
			if !shaped || c.failed.has(n) {
				continue
			}
			now := after.routeAfter(n, p, c)
			s := Shift{f.name(n), p.Prefix, f.nextHops(old.Hops), f.nextHops(now.Hops), append([]string{}, now.Notes...)}
			if joinHops(s.Before) == joinHops(s.After) || len(now.Hops) == 0 && !now.Discarded {
				continue
			}
			if shifts = append(shifts, s); len(now.Hops) == 0 {
				lost.add(n)
			}
		}
		if countBits(lost) > 0 {
			discarded = append(discarded, loss{&destination{p.Origins, []netip.Prefix{p.Prefix}}, lost})
		}
	}
	return shifts, discarded, nil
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
