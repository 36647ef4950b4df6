package decision

import (
	"slices"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/spf"
)

// pause watches a restarting neighbour, whose routes are frozen.
type pause struct {
	node      spf.Node
	frozen    [2]outlook
	unchecked bool // the topology has changed since the last comparison
	outdated  bool
}

// outlook is a tree rooted at a neighbour. Link numbers are reused, so its exits
// are also kept under names that last.
type outlook struct {
	tree  *spf.Tree
	exits []adjacencyKey
}

func (d *Decider) outlooks(n spf.Node) (outlooks [2]outlook) {
	for f := ipv4; f <= ipv6; f++ {
		if f == ipv6 && d.graph.FamiliesAgree() {
			outlooks[ipv6] = outlooks[ipv4]
			break
		}
		o := outlook{tree: d.graph.Tree(n, f.bit())}
		d.history.neighborTrees++
		for _, exit := range o.tree.Exits() {
			descriptor := d.graph.Link(exit.Link).Descriptor
			descriptor.RemoteID, descriptor.Families = 0, 0 // these can change on the same port
			o.exits = append(o.exits, adjacencyKey{d.graph.ID(exit.Neighbor), descriptor})
		}
		outlooks[f] = o
	}
	return outlooks
}

// followPauses starts and ends the watches.
func (d *Decider) followPauses(adjacencies []Adjacency) {
	paused := map[spf.Node]bool{}
	for _, a := range adjacencies {
		if !a.Paused {
			continue
		}
		n := d.number(a.Neighbor)
		paused[n] = true
		if !slices.ContainsFunc(d.pauses, func(p *pause) bool { return p.node == n }) {
			d.hold(n)
			d.pauses = append(d.pauses, &pause{node: n, frozen: d.outlooks(n)})
		}
	}
	d.pauses = slices.DeleteFunc(d.pauses, func(p *pause) bool {
		if !paused[p.node] {
			d.release(p.node)
		}
		return !paused[p.node]
	})
}

func (d *Decider) uncheckedPause() *pause {
	for _, p := range d.pauses {
		if p.unchecked {
			return p
		}
	}
	return nil
}

func (d *Decider) outdate(p *pause, result *Result) {
	*p = pause{node: p.node, outdated: true}
	result.Outdated = append(result.Outdated, d.graph.ID(p.node))
}

// outdatePauses handles a prefix that came, went or moved.
func (d *Decider) outdatePauses(from, to fib.Destination, result *Result) {
	for _, p := range d.pauses {
		routes := func(id fib.Destination) bool {
			return id != 0 && !originates(d.destinations.at(id).origins, p.node)
		}
		if !p.outdated && (routes(from) || routes(to)) {
			d.outdate(p, result)
		}
	}
}

// checkPause compares a neighbour's frozen first hops with those it would compute now.
func (d *Decider) checkPause(p *pause, result *Result) {
	p.unchecked = false
	var frozen, current [2]projection
	for f, o := range d.outlooks(p.node) {
		frozen[f], current[f] = p.frozen[f].project(p.frozen[f]), o.project(p.frozen[f])
	}
	for _, row := range d.destinations.all {
		if !slices.Equal(frozen[row.family].firstHops(row.origins), current[row.family].firstHops(row.origins)) {
			d.outdate(p, result)
			return
		}
	}
}

// projection gives an outlook's first hops in the numbering of another, so that
// the two can be compared. All links that the other lacks share one further number.
type projection struct {
	tree           *spf.Tree
	places         []int
	own, projected spf.Hops
}

func (o outlook) project(onto outlook) projection {
	p := projection{tree: o.tree, own: o.tree.NewHops(), projected: make(spf.Hops, len(onto.exits)/64+1)}
	for _, key := range o.exits {
		place := slices.Index(onto.exits, key)
		if place < 0 {
			place = len(onto.exits)
		}
		p.places = append(p.places, place)
	}
	return p
}

// firstHops returns a set that is valid until the next call.
func (p projection) firstHops(origins []spf.Origin) spf.Hops {
	p.tree.Reach(origins, p.own)
	clear(p.projected)
	for exit := range p.own.All() {
		p.projected.Add(p.places[exit])
	}
	return p.projected
}
