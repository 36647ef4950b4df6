package explain

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"

	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// Weaknesses lists a fabric's single points of failure, the worst first.
type Weaknesses struct {
	Points []SinglePoint `json:"single_points"`
}

// SinglePoint is one thing whose failure alone makes a prefix unreachable.
type SinglePoint struct {
	Kind string `json:"kind"` // "node", "link" or "srlg"
	// Name is what a Scenario takes: a node, "NODE:PORT", or a group's number.
	Name string `json:"name"`
	Link *Step  `json:"link,omitempty"`
	// RoutesLost counts pairs of a prefix and a node that loses it.
	RoutesLost  int      `json:"routes_lost"`
	Unreachable []Impact `json:"unreachable"`
}

// SinglePoints tries the failure of each node, link and shared-risk group. A
// node is not counted for the loss of prefixes that only it announces. The
// lists in an Impact are cut to limit, unless it is 0.
func SinglePoints(ctx context.Context, m *topology.Model, limit int) (*Weaknesses, error) {
	f := newFabric(m)
	s := f.newSurvey()
	found := &Weaknesses{Points: []SinglePoint{}}
	report := func(point SinglePoint, losses []loss) {
		if len(losses) > 0 {
			point.RoutesLost, point.Unreachable = routes(losses), f.summarize(losses, limit)
			found.Points = append(found.Points, point)
		}
	}

	nodes, links := s.suspects()
	for _, n := range nodes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		c := f.newChange()
		c.failed.add(n)
		report(SinglePoint{Kind: "node", Name: f.name(n)}, s.cutOff(c, n))
	}
	for _, l := range links {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		step := f.step(l)
		report(SinglePoint{Kind: "link", Name: step.From + ":" + step.FromPort, Link: &step}, s.cutOffByLink(l))
	}
	for group, links := range f.riskGroups() {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		c := f.newChange()
		c.links = links
		report(SinglePoint{Kind: "srlg", Name: strconv.FormatUint(uint64(group), 10)}, s.cutOff(c))
	}
	slices.SortStableFunc(found.Points, func(a, b SinglePoint) int {
		return cmp.Or(b.RoutesLost-a.RoutesLost, cmp.Compare(a.Kind, b.Kind), text.Natural(a.Name, b.Name))
	})
	return found, nil
}

// A survey is the unchanged fabric's reach in each plane, to try changes against.
type survey struct {
	*fabric
	planes []*surveyedPlane
	sole   nodeSet // of all lanes
}

type surveyedPlane struct {
	plane
	before *reach
	// scratch equals before, except during cutOffAtEdge.
	scratch  *reach
	byOrigin [][]*destination
	lanes    []*lane
}

func (f *fabric) newSurvey() *survey {
	s := &survey{fabric: f, sole: f.newSet()}
	for _, p := range f.planes() {
		arcs := f.arcs(p.family)
		surveyed := &surveyedPlane{
			plane:    p,
			before:   f.newReach(arcs, p.family, f.newChange()),
			scratch:  f.newReach(arcs, p.family, f.newChange()),
			byOrigin: make([][]*destination, f.size()),
		}
		for _, d := range p.destinations {
			for _, o := range d.origins {
				surveyed.byOrigin[o.Node] = append(surveyed.byOrigin[o.Node], d)
			}
		}
		surveyed.lanes = surveyed.before.lanes(p.destinations)
		for _, l := range surveyed.lanes {
			s.sole.addAll(l.sole)
		}
		s.planes = append(s.planes, surveyed)
	}
	return s
}

// cutOff returns what a change makes unreachable, though an origin is left.
// For a change of one node or link, naming the node or the ends saves work.
func (s *survey) cutOff(c *change, at ...spf.Node) []loss {
	var all []loss
	for _, p := range s.planes {
		after := s.newReach(p.before.arcs, p.family, c)
		all = append(all, losses(p.before, after, p.destinations)...)
		for _, l := range p.lanes {
			if len(at) > 0 && !l.hangsOn(at...) {
				continue
			}
			if from := l.discarders(after); !from.empty() {
				all = append(all, loss{l.destination, from})
			}
		}
	}
	cutOff, _ := c.separate(all)
	return cutOff
}

// suspects returns the only nodes and links that can be single points: those
// that an island was explored through (with their parallel links, which may
// vouch for them), links between two nodes that carry no transit, the origins
// of anycast prefixes, and the nodes that a lane hangs on, with their links.
func (s *survey) suspects() ([]spf.Node, []spf.Link) {
	nodes, links := s.newSet(), map[spf.Link]bool{}
	for _, p := range s.planes {
		for _, l := range p.before.spanning {
			from, to := s.ends(l)
			nodes.add(from)
			for _, parallel := range s.linksBetween(from, to) {
				links[s.firstHalf(parallel)] = true
			}
		}
		for n, arcs := range p.before.arcs {
			for _, a := range arcs {
				if p.before.island[n] == 0 && p.before.island[a.to] == 0 {
					links[s.firstHalf(a.link)] = true
				}
			}
			if slices.ContainsFunc(p.byOrigin[n], func(d *destination) bool { return len(d.origins) > 1 }) {
				nodes.add(spf.Node(n))
			}
		}
	}
	for _, n := range s.sole.members() {
		nodes.add(n)
		for _, l := range s.graph.Links(n) {
			for _, parallel := range s.linksBetween(s.ends(l)) {
				links[s.firstHalf(parallel)] = true
			}
		}
	}
	return nodes.members(), slices.Sorted(maps.Keys(links))
}

// firstHalf picks the half that names a link: that of the node that sorts first.
func (f *fabric) firstHalf(l spf.Link) spf.Link {
	if reverse := f.reverse(l); reverse != 0 && f.compareNodes(f.ends(l)) > 0 {
		return reverse
	}
	return l
}

func (s *survey) cutOffByLink(l spf.Link) []loss {
	halves := s.appendBothHalves(nil, l)
	edge, other := s.ends(l)
	if s.transit(edge) {
		edge, other = other, edge
	}
	if s.transit(edge) || s.sole.has(edge) || s.sole.has(other) {
		c := s.newChange()
		c.links = halves
		return s.cutOff(c, edge, other)
	}
	var all []loss
	for _, p := range s.planes {
		all = append(all, p.cutOffAtEdge(halves, edge, other)...)
	}
	return all
}

// cutOffAtEdge is the short way for a link of a node that carries no transit:
// the islands stay as they are, and only that node's own traffic can suffer.
// Where leaves carry no transit, this is every link of a 3-stage fabric.
func (p *surveyedPlane) cutOffAtEdge(halves []spf.Link, edge, other spf.Node) []loss {
	after := p.scratch
	halves = after.spoiled(after.arcs, p.family, halves)
	for _, half := range halves {
		after.cut[half] = true
	}
	defer func() {
		for _, half := range halves {
			after.cut[half] = false
		}
	}()
	if island := after.island[other]; island != 0 && after.members[island].has(edge) {
		if slices.ContainsFunc(after.arcs[edge], func(a arc) bool { return after.works(a) && after.island[a.to] == island }) {
			return nil
		}
		after.members[island].remove(edge)
		defer after.members[island].add(edge)
	}

	parted, kept := after.newSet(), after.newSet()
	p.before.addPeers(parted, edge)
	after.addPeers(kept, edge)
	parted.removeAll(kept)
	parted.add(edge)
	var touched []*destination
	for _, n := range parted.members() {
		for _, d := range p.byOrigin[n] {
			// Take an anycast destination once: at the first of its origins here.
			if first := slices.IndexFunc(d.origins, func(o spf.Origin) bool { return parted.has(o.Node) }); d.origins[first].Node == n {
				touched = append(touched, d)
			}
		}
	}
	return losses(p.before, after, touched)
}
