package kv

import (
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
)

// leafTLV is the private-use TLV by which a Node NLRI says that it is a leaf.
// The status cannot: a drained spine carries no transit either.
const leafTLV = 65041

// LeafTLV returns the TLV that marks a leaf.
func LeafTLV() bgpls.PrivateTLV { return bgpls.PrivateTLV{Type: leafTLV, Enterprise: bgpls.Enterprise} }

// IsLeaf reports whether a node's attribute has the LeafTLV.
func IsLeaf(attribute *bgpls.Attribute) bool {
	return slices.ContainsFunc(attribute.Private, func(tlv bgpls.PrivateTLV) bool {
		return tlv.Type == leafTLV && tlv.Enterprise == bgpls.Enterprise
	})
}

// Place is where a node stands in the fabric. The zero Place is that of a node with no tier.
type Place struct {
	Level Level
	// North are the nodes from which links lead to this one that each go down.
	North Nodes
	// Fed is North for each leaf that the node gives a view.
	Fed map[bgpls.NodeID]Nodes
}

// Nodes is a set of nodes.
type Nodes map[bgpls.NodeID]bool

// Survey is what Locate needs beside the links.
type Survey struct {
	Leaves []bgpls.NodeID
	Fed    []bgpls.NodeID // see Place.Fed
}

// Locate finds a node's place. A tier is the number of links to the nearest leaf.
func Locate[Link ~[2]bgpls.NodeID](self bgpls.NodeID, survey Survey, links []Link) Place {
	neighbors := map[bgpls.NodeID][]bgpls.NodeID{}
	for _, l := range links {
		neighbors[l[0]], neighbors[l[1]] = append(neighbors[l[0]], l[1]), append(neighbors[l[1]], l[0])
	}
	tiers := make(map[bgpls.NodeID]int, len(neighbors))
	for _, leaf := range survey.Leaves {
		tiers[leaf] = 0
	}
	for queue := slices.Clone(survey.Leaves); len(queue) > 0; queue = queue[1:] {
		for _, next := range neighbors[queue[0]] {
			if _, seen := tiers[next]; !seen {
				tiers[next], queue = tiers[queue[0]]+1, append(queue, next)
			}
		}
	}
	northOf := func(node bgpls.NodeID) Nodes {
		north := Nodes{}
		for queue := []bgpls.NodeID{node}; len(queue) > 0; queue = queue[1:] {
			for _, next := range neighbors[queue[0]] {
				if tiers[next] > tiers[queue[0]] && !north[next] {
					north[next], queue = true, append(queue, next)
				}
			}
		}
		return north
	}
	place := Place{North: northOf(self), Fed: map[bgpls.NodeID]Nodes{}}
	if tier, known := tiers[self]; known {
		place.Level = LevelOf(tier)
	}
	for _, leaf := range survey.Fed {
		place.Fed[leaf] = northOf(leaf)
	}
	return place
}
