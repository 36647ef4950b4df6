package view

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/spf"
)

// uplink is a leaf's cheapest usable link to one neighbour.
type uplink struct {
	neighbor  spf.Node
	id        bgpls.NodeID
	metric    uint64
	distances []uint64 // from the neighbour; nil if it carries no transit
}

func (u *uplink) distance(to spf.Node) uint64 {
	switch {
	case to == u.neighbor:
		return 0
	case int(to) < len(u.distances):
		return u.distances[to]
	}
	return unreached
}

// class is what the leaves with the same uplinks share, in one family.
type class struct {
	family    bgpls.Families
	uplinks   []uplink
	summaries []summary             // the default, if any upstream offers it, and then the aggregates
	deviant   map[*destination]bool // those that some summary would not serve
	scratch   way
}

// way is how a leaf's uplinks lead to a prefix.
type way struct {
	onward []uint64 // by uplink: the neighbour's own cost, or unreached
	best   uint64   // the least sum of uplink and onward cost
	// A neighbour that carries no transit originates the prefix. It may tell
	// the leaf so itself, and then the leaf must hear of all other ways too.
	beside bool
}

// summary is a prefix that upstreams offer without a path to all of it.
type summary struct {
	prefix netip.Prefix
	way
}

func (c *class) isFirstHop(w *way, i int) bool {
	return w.onward[i] != unreached && w.onward[i]+c.uplinks[i].metric == w.best
}

// trace overwrites w with the way to some origins.
func (c *class) trace(w *way, origins []spf.Origin) {
	*w = way{onward: w.onward[:0], best: unreached}
	for i := range c.uplinks {
		u, cost := &c.uplinks[i], uint64(unreached)
		for _, o := range origins {
			if distance := u.distance(o.Node); distance != unreached {
				cost = min(cost, distance+uint64(o.Metric))
			}
		}
		if w.onward = append(w.onward, cost); cost != unreached {
			w.best, w.beside = min(w.best, cost+u.metric), w.beside || u.distances == nil
		}
	}
}

// serves reports whether a covering route's next hops all start a shortest path
// to a prefix, and its backups reach it. If exactly, it must also miss no path.
func (c *class) serves(cover, w *way, exactly bool) bool {
	for i := range c.uplinks {
		used, wanted := c.isFirstHop(cover, i), c.isFirstHop(w, i)
		if used && !wanted || exactly && wanted && !used || cover.onward[i] != unreached && w.onward[i] == unreached {
			return false
		}
	}
	return !w.beside
}

func (c *class) review(d *destination) {
	if d.family != c.family {
		return
	}
	c.trace(&c.scratch, d.origins)
	fails := func(s summary) bool { return !c.serves(&s.way, &c.scratch, false) }
	if c.scratch.best != unreached && (len(c.summaries) == 0 || slices.ContainsFunc(c.summaries, fails)) {
		c.deviant[d] = true
	}
}

func (f *Feeder) classOf(leaf spf.Node, family bgpls.Families) *class {
	var uplinks []uplink
	for _, l := range f.graph.Links(leaf) {
		if h := f.graph.Link(l); f.graph.Usable(l)&family != 0 {
			uplinks = append(uplinks, uplink{neighbor: h.To, id: f.graph.ID(h.To), metric: uint64(h.Metric)})
		}
	}
	slices.SortFunc(uplinks, func(a, b uplink) int {
		if a.id == b.id {
			return int(a.metric) - int(b.metric)
		}
		return a.id.Compare(b.id)
	})
	uplinks = slices.CompactFunc(uplinks, func(a, b uplink) bool { return a.id == b.id })
	key := []byte{byte(family)}
	for _, u := range uplinks {
		key = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(key, uint32(u.neighbor)), uint32(u.metric))
	}
	if c := f.classes[string(key)]; c != nil {
		return c
	}

	c := &class{family: family, uplinks: uplinks, deviant: map[*destination]bool{}}
	for i := range uplinks {
		if f.transit(uplinks[i].neighbor) {
			uplinks[i].distances = f.distancesFrom(uplinks[i].neighbor, family)
		}
	}
	f.summarise(c)
	for _, d := range f.destinations {
		c.review(d)
	}
	f.classes[string(key)] = c
	return c
}

// standing is an upstream's part in a default route.
type standing uint8

const (
	withheld standing = iota
	standby           // offered at a metric that makes it a backup
	offered
)

// judge rates each upstream by the nodes beyond the leaf's neighbours. One that
// starts a shortest path to under half as many as the best only stands by, so
// a drain's first step moves the default instead of making every prefix an exception.
func (f *Feeder) judge(c *class) []standing {
	type tally struct {
		first, reached int
		north          bool // it reaches a transit node
	}
	tallies, isNeighbor := make([]tally, len(c.uplinks)), map[spf.Node]bool{}
	for _, u := range c.uplinks {
		isNeighbor[u.neighbor] = true
	}
	anyNorth := false
	for n := spf.Node(1); n <= f.graph.LastNode(); n++ {
		if isNeighbor[n] {
			continue
		}
		c.trace(&c.scratch, []spf.Origin{{Node: n}})
		for i, cost := range c.scratch.onward {
			if cost == unreached {
				continue
			}
			tallies[i].reached++
			if c.isFirstHop(&c.scratch, i) {
				tallies[i].first++
			}
			if f.transit(n) {
				tallies[i].north, anyNorth = true, true
			}
		}
	}

	eligible := func(i int) bool { return c.uplinks[i].distances != nil && tallies[i].north == anyNorth }
	var best tally
	for i, t := range tallies {
		if eligible(i) {
			best.first, best.reached = max(best.first, t.first), max(best.reached, t.reached)
		}
	}
	standings := make([]standing, len(tallies))
	for i, t := range tallies {
		switch {
		case !eligible(i):
		case 2*t.first >= best.first:
			standings[i] = offered
		case 2*t.reached >= best.reached:
			standings[i] = standby
		}
	}
	return standings
}

func (f *Feeder) summarise(c *class) {
	prefixes := []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)}
	if c.family == bgpls.IPv6 {
		prefixes[0] = netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	for _, u := range c.uplinks {
		for _, aggregate := range f.counting(u.neighbor).terms.Aggregates {
			if spf.FamilyOf(aggregate) == c.family && !slices.Contains(prefixes, aggregate) {
				prefixes = append(prefixes, aggregate)
			}
		}
	}
	standings := f.judge(c)
	for _, prefix := range prefixes {
		s := summary{prefix, way{onward: make([]uint64, len(c.uplinks)), best: unreached}}
		for i, u := range c.uplinks {
			terms := f.counting(u.neighbor).terms
			if s.onward[i] = unreached; standings[i] != withheld && (prefix.Bits() == 0 || slices.Contains(terms.Aggregates, prefix)) {
				s.onward[i] = uint64(terms.Metric)
				if standings[i] == offered {
					s.best = min(s.best, s.onward[i]+u.metric)
				}
			}
		}
		if s.best == unreached {
			continue
		}
		for i, u := range c.uplinks {
			if standings[i] == standby && s.onward[i] != unreached && s.onward[i]+u.metric <= s.best {
				if s.onward[i] = s.best + 1 - u.metric; s.onward[i] > math.MaxUint32 {
					s.onward[i] = unreached
				}
			}
		}
		c.summaries = append(c.summaries, s)
	}
}
