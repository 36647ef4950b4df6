package config

import (
	"net/netip"
	"slices"
)

// View is how much of the topology a node holds; empty when it is all.
type View string

// ViewDefault is the neighbours, a default route and its exceptions.
const ViewDefault View = "default"

// MaxAggregates bounds the aggregates of one node, which its Node NLRI carries.
const MaxAggregates = 64

func viewChoice(field *View) setter {
	return func(v *value) error {
		err := choice(field, "full", ViewDefault)(v)
		if *field == "full" {
			*field = ""
		}
		return err
	}
}

func (r *reader) checkView(root *value) {
	c := r.config
	if c.View == ViewDefault {
		c.Role = RoleLeaf
	}
	if c.View == ViewDefault && c.BGP.Peering == PeerSparsely {
		r.problems.add(root.child("bgp").lineOf("peering"), `peering = "sparse" needs the whole topology, which view = "default" gives up; remove this line: sparse neighbours accept the sessions that a leaf asks for`)
	}
	switch line := root.lineOf("aggregates"); {
	case len(c.Aggregates) > MaxAggregates:
		r.problems.add(line, "%d aggregates are more than the %d that a node can announce; use shorter prefixes", len(c.Aggregates), MaxAggregates)
	case slices.ContainsFunc(c.Aggregates, func(p netip.Prefix) bool { return p.Bits() == 0 }):
		r.problems.add(line, "the default route is offered anyway; remove it from aggregates")
	case len(c.Aggregates) > 0 && (c.Role == RoleLeaf || !c.FIB.Enabled):
		r.problems.add(line, "aggregates are for a switch that carries transit, which this node does not; move them to the switches above the leaves")
	}
}

// Discarded lists the prefixes that get a discard route.
func (c *Config) Discarded() []netip.Prefix {
	all := slices.Clone(c.FIB.Discard)
	for _, aggregate := range c.Aggregates {
		if !slices.Contains(all, aggregate) {
			all = append(all, aggregate)
		}
	}
	return all
}
