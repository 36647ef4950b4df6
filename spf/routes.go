package spf

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Announcement is a Prefix NLRI that is not marked unreachable.
type Announcement struct {
	Prefix netip.Prefix
	Origin Origin
}

// Prefix is a prefix with all its origins.
type Prefix struct {
	Prefix  netip.Prefix
	Origins []Origin
}

// Route is the way from a root to a prefix.
type Route struct {
	Prefix  netip.Prefix
	Metric  uint64
	Nearest []Node // the origins at that metric
	Via     []Exit // the first hops

	// Alternates are all the other exits that are loop-free, further links to a
	// neighbour in Via among them. Backups are the best of those that the policy
	// allows; a route with several first hops needs none and has none.
	Alternates []Alternate
	Backups    []Alternate
	Verdict    Verdict // the best over all other exits
}

// FamilyOf returns the address family of a prefix.
func FamilyOf(p netip.Prefix) bgpls.Families {
	return familiesIf(p.Addr().Is4(), p.Addr().Is6())
}

// Group collects announcements by prefix, with host bits cleared. The result is
// sorted by address, then length. Each origin appears once, at its lowest metric.
func Group(announcements []Announcement) []Prefix {
	sorted := slices.Clone(announcements)
	for i := range sorted {
		sorted[i].Prefix = sorted[i].Prefix.Masked()
	}
	slices.SortFunc(sorted, func(a, b Announcement) int {
		return cmp.Or(a.Prefix.Addr().Compare(b.Prefix.Addr()), a.Prefix.Bits()-b.Prefix.Bits(), a.Origin.Compare(b.Origin))
	})
	var prefixes []Prefix
	for i, a := range sorted {
		if i == 0 || a.Prefix != sorted[i-1].Prefix {
			prefixes = append(prefixes, Prefix{Prefix: a.Prefix})
		} else if a.Origin.Node == sorted[i-1].Origin.Node {
			continue
		}
		last := &prefixes[len(prefixes)-1]
		last.Origins = append(last.Origins, a.Origin)
	}
	return prefixes
}

// Compare orders origins by node, then metric.
func (o Origin) Compare(other Origin) int {
	return cmp.Or(cmp.Compare(o.Node, other.Node), cmp.Compare(o.Metric, other.Metric))
}

// Route resolves one prefix, without alternates. It reports false if no origin
// is reachable or the root is one of them.
func (t *Tree) Route(p Prefix) (Route, bool) {
	hops := t.NewHops()
	metric, ok := t.Reach(p.Origins, hops)
	if !ok {
		return Route{}, false
	}
	route := Route{Prefix: p.Prefix, Metric: metric, Via: t.exitsIn(hops)}
	for _, o := range p.Origins {
		if t.cost(o) == metric {
			route.Nearest = append(route.Nearest, o.Node)
		}
	}
	return route, true
}

// Routes computes a root's routes to prefixes of both families, in the order
// given. Prefixes that the root originates or cannot reach are left out. Unless
// the policy is NoAlternates, it takes one more Dijkstra for each neighbour.
func (g *Graph) Routes(root Node, prefixes []Prefix, policy Policy) []Route {
	all := make([]Route, len(prefixes))
	families := []bgpls.Families{bgpls.IPv4, bgpls.IPv6}
	if g.FamiliesAgree() {
		families = []bgpls.Families{bothFamilies}
	}
	for _, family := range families {
		tree := g.Tree(root, family)
		var found []int
		for i, p := range prefixes {
			if FamilyOf(p.Prefix)&family == 0 {
				continue
			}
			if route, ok := tree.Route(p); ok {
				all[i] = route
				found = append(found, i)
			}
		}
		if policy == NoAlternates || len(found) == 0 {
			continue
		}
		var survey *Survey
		for place, exit := range tree.exits {
			if survey == nil || survey.paths.root != exit.Neighbor {
				survey = tree.Survey(exit.Neighbor)
			}
			for _, i := range found {
				all[i].consider(survey, place, prefixes[i].Origins, policy)
			}
		}
	}
	return slices.DeleteFunc(all, func(r Route) bool { return len(r.Via) == 0 })
}

func (r *Route) consider(s *Survey, exit int, origins []Origin, policy Policy) {
	exits := s.from.exits
	if _, isPrimary := slices.BinarySearchFunc(r.Via, exits[exit], compareExits); isPrimary {
		return
	}
	primary := -1
	if len(r.Via) == 1 {
		primary, _ = slices.BinarySearchFunc(exits, r.Via[0], compareExits)
	}
	alternate, verdict := s.Judge(exit, origins, r.Metric, primary, policy)
	r.Verdict = max(r.Verdict, verdict)
	if verdict >= NotDownstream {
		r.Alternates = append(r.Alternates, alternate)
	}
	if verdict != Eligible || primary < 0 {
		return
	}
	if len(r.Backups) > 0 && alternate.Compare(r.Backups[0]) < 0 {
		r.Backups = r.Backups[:0]
	}
	if len(r.Backups) == 0 || alternate.Compare(r.Backups[0]) == 0 {
		r.Backups = append(r.Backups, alternate)
	}
}
