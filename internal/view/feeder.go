package view

import (
	"math"
	"net/netip"
	"slices"

	"github.com/google/btree"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/spf"
)

// maxMoved changed prefixes are held against each view. With more it is cheaper
// to work out the views again.
const maxMoved = 256

// Feeder computes the views of leaves from the whole database.
type Feeder struct {
	topology
	rows         *btree.BTreeG[*row]
	rowOf        []*row // by the database's number
	destinations map[string]*destination
	classes      map[string]*class
	leaves       map[bgpls.NodeID]*leaf
	pools        map[netip.Prefix]*identity.Pool

	// What has changed since the last Views.
	reshaped bool
	moved    []*row
}

type leaf struct {
	view    lsdb.View
	node    spf.Node
	classes []*class
	// roots are the outermost prefixes below which exceptions were sought, in order.
	roots []netip.Prefix
	pools []netip.Prefix // from which it was offered an address
}

// New returns a Feeder with an empty database.
func New() *Feeder {
	return &Feeder{
		topology: topology{
			nodes: map[spf.Node]*node{}, nodeOf: map[uint32]spf.Node{}, linkOf: map[uint32]spf.Link{},
			between: map[[2]spf.Node][]uint32{}, distances: map[outlook][]uint64{}, sharing: map[idPart]map[spf.Node]bool{},
		},
		rows: newRowTree(), destinations: map[string]*destination{}, classes: map[string]*class{}, leaves: map[bgpls.NodeID]*leaf{},
		pools: map[netip.Prefix]*identity.Pool{},
	}
}

// Apply takes in what lsdb.DB.TakeFollowed returns: each change replaces
// whatever had its ID.
func (f *Feeder) Apply(changes []lsdb.Change) {
	for i := range changes {
		c := &changes[i]
		f.removePrefix(c.ID)
		reshaped := f.remove(c.ID)
		switch {
		case c.New == nil:
		case c.NLRI.Type == bgpls.NodeNLRI || c.NLRI.Type == bgpls.LinkNLRI:
			f.add(c)
			reshaped = true
		case c.NLRI.Type.IsPrefix() && c.New.Status != bgpls.StatusUnreachable && !lsdb.IsGiven(&c.NLRI):
			f.addPrefix(c.ID, c.NLRI.Prefix, spf.Origin{Node: f.number(c.NLRI.Local), Metric: c.New.Metric}, identity.ClaimOf(c.New))
		}
		if reshaped {
			f.reshaped = true
			clear(f.classes)
		}
	}
}

// Views returns the views that are new or differ from the last call's, and
// forgets the leaves that are not named. A leaf that has no Node NLRI, or is
// going away, keeps the view that it has.
func (f *Feeder) Views(leaves []bgpls.NodeID) map[bgpls.NodeID]lsdb.View {
	changed, previous := map[bgpls.NodeID]lsdb.View{}, f.leaves
	f.leaves = make(map[bgpls.NodeID]*leaf, len(leaves))
	for _, id := range leaves {
		l, n := previous[id], f.graph.Find(id)
		if l != nil {
			f.leaves[id] = l
		}
		if n == 0 {
			continue
		}
		if status, announced := f.graph.Status(n); !announced || status == bgpls.StatusUnreachable {
			continue
		}
		if l != nil && !f.reshaped && len(f.moved) <= maxMoved && !slices.ContainsFunc(f.moved, l.isTouchedBy) {
			continue
		}
		next := f.compute(n)
		if f.leaves[id] = next; l == nil || !l.view.Equal(&next.view) {
			changed[id] = next.view
		} else {
			next.view = l.view // which the database shares
		}
	}
	f.reshaped, f.moved = false, nil
	clear(f.pools)
	return changed
}

func (l *leaf) isTouchedBy(r *row) bool {
	i, found := slices.BinarySearchFunc(l.roots, r.prefix, comparePrefixes)
	d := r.destination
	return found || i > 0 && covers(l.roots[i-1], r.prefix) ||
		slices.ContainsFunc(l.pools, r.prefix.Overlaps) ||
		d != nil && (d.isFrom(l.node) || slices.ContainsFunc(l.classes, func(c *class) bool { return c.deviant[d] }))
}

func (d *destination) isFrom(n spf.Node) bool {
	return slices.ContainsFunc(d.origins, func(o spf.Origin) bool { return o.Node == n })
}

func (f *Feeder) compute(n spf.Node) *leaf {
	l := &leaf{node: n}
	if !f.isLeaf(n) {
		l.view.Full = true
		return l
	}
	ids := slices.Concat(f.surroundings(n), f.rivalNode(n), f.rivalPrefixes(n))
	slices.Sort(ids)
	l.view.Entries = slices.Compact(ids)
	for _, family := range []bgpls.Families{bgpls.IPv4, bgpls.IPv6} {
		c := f.classOf(n, family)
		l.classes = append(l.classes, c)
		f.addRoutes(l, c, f.candidates(l, c))
	}
	f.offerAddresses(l)
	return l
}

// candidates lists, in order, the prefixes that a summary may not serve: the
// deviant ones, the leaf's own, and all that these cover.
func (f *Feeder) candidates(l *leaf, c *class) []*row {
	var seeds, all []*row
	for _, set := range []map[*destination]bool{c.deviant, f.nodes[l.node].originates} {
		for d := range set {
			if d.family == c.family {
				seeds = append(seeds, d.rows...)
			}
		}
	}
	slices.SortFunc(seeds, func(a, b *row) int { return comparePrefixes(a.prefix, b.prefix) })
	for _, seed := range seeds {
		if len(l.roots) > 0 && covers(l.roots[len(l.roots)-1], seed.prefix) {
			continue
		}
		l.roots = append(l.roots, seed.prefix)
		f.eachInside(seed.prefix, func(r *row) { all = append(all, r) })
	}
	return all
}

// held is a route that the leaf will have.
type held struct {
	summary
	own, exception bool
	routes         [2]int // its range in the view
}

// addRoutes walks the summaries and candidates from the outside in, with the
// stack of routes that cover the prefix at hand.
func (f *Feeder) addRoutes(l *leaf, c *class, candidates []*row) {
	summaries := slices.SortedFunc(slices.Values(c.summaries), func(a, b summary) int { return comparePrefixes(a.prefix, b.prefix) })
	var stack []held
	for len(summaries)+len(candidates) > 0 {
		var offer *summary
		var d *destination
		var prefix netip.Prefix
		if len(summaries) > 0 && (len(candidates) == 0 || comparePrefixes(summaries[0].prefix, candidates[0].prefix) <= 0) {
			offer, prefix, summaries = &summaries[0], summaries[0].prefix, summaries[1:]
		}
		if len(candidates) > 0 && (offer == nil || candidates[0].prefix == prefix) {
			d, prefix, candidates = candidates[0].destination, candidates[0].prefix, candidates[1:]
		}
		for len(stack) > 0 && !covers(stack[len(stack)-1].prefix, prefix) {
			stack = stack[:len(stack)-1]
		}
		var cover *held
		if len(stack) > 0 {
			cover = &stack[len(stack)-1]
		}
		expendable := d == nil && prefix.Bits() > 0 || d != nil && prefix.IsSingleIP() && !slices.ContainsFunc(d.origins, f.isAtLeaf)
		if route, needed := l.decide(c, prefix, d, offer, cover); needed {
			l.announce(c, &route, expendable)
			stack = append(stack, route)
		} else if cover != nil && !expendable {
			for i := cover.routes[0]; i < cover.routes[1]; i++ {
				l.view.Routes[i].Expendable = false
			}
		}
	}
}

func (f *Feeder) isAtLeaf(o spf.Origin) bool { return f.isLeaf(o.Node) }

// decide picks the route for a prefix that is announced, offered as a summary, or both.
func (l *leaf) decide(c *class, prefix netip.Prefix, d *destination, offer *summary, cover *held) (route held, needed bool) {
	if d != nil && d.isFrom(l.node) {
		return held{summary: summary{prefix: prefix}, own: true}, true
	}
	// An aggregate must not take addresses away from the leaf's own subnet.
	if cover != nil && cover.own && cover.prefix.Bits() > 0 {
		offer = nil
	}
	w := &c.scratch
	if w.best = unreached; d != nil {
		c.trace(w, d.origins)
	}
	switch {
	case offer != nil && (w.best == unreached || c.serves(&offer.way, w, false)):
		return held{summary: *offer}, true
	case w.best == unreached, offer == nil && cover != nil && !cover.own && c.serves(&cover.way, w, cover.exception):
		return held{}, false
	}
	return held{summary: summary{prefix, way{onward: slices.Clone(w.onward), best: w.best}}, exception: true}, true
}

func (l *leaf) announce(c *class, route *held, expendable bool) {
	first := len(l.view.Routes)
	// Only differences matter, so costs beyond a prefix metric move down together.
	var excess uint64
	if route.exception && route.best > math.MaxUint32 {
		excess = slices.Min(route.onward)
	}
	for i, cost := range route.onward {
		if cost != unreached && cost-excess <= math.MaxUint32 {
			l.view.Routes = append(l.view.Routes, lsdb.ViewRoute{Prefix: route.prefix, Upstream: c.uplinks[i].id, Metric: uint32(cost - excess), Expendable: expendable})
		}
	}
	route.routes = [2]int{first, len(l.view.Routes)}
}
