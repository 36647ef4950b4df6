package decision

import (
	"maps"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
)

// Adjacency says how to forward over one of our own links. A link of ours that
// has none carries no routes.
type Adjacency struct {
	Neighbor   bgpls.NodeID
	Descriptor bgpls.LinkDescriptor // of our own Link NLRI
	Interface  string
	IPv4, IPv6 fib.NextHop // zero: not for this family
	Paused     bool        // the neighbour is restarting, with its routes frozen
}

type adjacencyKey struct {
	neighbor   bgpls.NodeID
	descriptor bgpls.LinkDescriptor
}

func (a Adjacency) nextHop(f family) fib.NextHop {
	if f == ipv4 {
		return a.IPv4
	}
	return a.IPv6
}

// lacks returns the families that have no next hop.
func (a Adjacency) lacks() (families bgpls.Families) {
	for f := ipv4; f <= ipv6; f++ {
		if a.nextHop(f) == (fib.NextHop{}) {
			families |= f.bit()
		}
	}
	return families
}

// forwardsLike reports whether routes over a and b look the same in the given families.
func (a Adjacency) forwardsLike(b Adjacency, families bgpls.Families) bool {
	for f := ipv4; f <= ipv6; f++ {
		if families&f.bit() != 0 && (a.nextHop(f) != b.nextHop(f) || a.Interface != b.Interface) {
			return false
		}
	}
	return true
}

// SetAdjacencies replaces all adjacencies, and schedules SPF if that can alter a
// route. It keeps nothing of the slice.
func (d *Decider) SetAdjacencies(now time.Time, adjacencies []Adjacency) {
	d.now = now
	d.followPauses(adjacencies)

	before := d.adjacencies
	d.adjacencies = make(map[adjacencyKey]Adjacency, len(adjacencies))
	for _, a := range adjacencies {
		d.adjacencies[adjacencyKey{a.Neighbor, a.Descriptor}] = a
	}
	for _, l := range slices.Sorted(maps.Keys(d.ownLinks)) {
		key, wasUsable := d.ownLinks[l], d.graph.Usable(l)
		a := d.adjacencies[key]
		if h := d.graph.Link(l); h.Barred != a.lacks() {
			h.Barred = a.lacks()
			d.graph.SetLink(l, h)
		}
		usable, event := d.graph.Usable(l), "has a new next hop"
		switch {
		case usable&^wasUsable != 0:
			event = "gained its adjacency"
		case usable != wasUsable:
			event = "lost its adjacency"
		case a.forwardsLike(before[key], usable):
			continue
		}
		d.trigger(&bgpls.NLRI{
			Type: bgpls.LinkNLRI, Protocol: bgpls.Direct,
			Local: d.graph.ID(d.root), Remote: key.neighbor, Link: key.descriptor,
		}, event)
	}
}
