package kv

import (
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// Place is where a node stands in the fabric. The zero Place is that of a node with no tier.
type Place struct {
	Level Level
	// North are the nodes from which links lead to this one that each go down.
	North Nodes
	// Fed is North for each leaf that the node gives a view.
	Fed map[bgpls.NodeID]Nodes
	// Islands numbers alike, from 1, the nodes that links join. It is set only for a feeder.
	Islands map[bgpls.NodeID]int
}

// Nodes is a set of nodes.
type Nodes map[bgpls.NodeID]bool

// Survey is what Locate needs beside the links.
type Survey struct {
	Stated map[bgpls.NodeID]int // the tiers that nodes state; the others follow from them
	Fed    []bgpls.NodeID       // see Place.Fed
}

// Locate finds a node's place.
func Locate[Link ~[2]bgpls.NodeID](self bgpls.NodeID, survey Survey, links []Link) Place {
	g := graph{numbers: map[bgpls.NodeID]int{}, stated: survey.Stated}
	for _, l := range links {
		a, b := g.number(l[0]), g.number(l[1])
		g.neighbors[a], g.neighbors[b] = append(g.neighbors[a], b), append(g.neighbors[b], a)
	}
	for i, all := range g.neighbors {
		slices.Sort(all)
		g.neighbors[i] = slices.Compact(all)
	}
	tiers.Grow(g.neighbors, g.tiers)

	place := Place{North: g.northOf(self), Fed: map[bgpls.NodeID]Nodes{}}
	if tier := g.tiers[g.numbers[self]]; tier != tiers.Unknown {
		place.Level = LevelOf(tier)
	}
	for _, leaf := range survey.Fed {
		place.Fed[leaf] = g.northOf(leaf)
	}
	if len(survey.Fed) > 0 {
		place.Islands = g.islands()
	}
	return place
}

func (g *graph) islands() map[bgpls.NodeID]int {
	islands := make(map[bgpls.NodeID]int, len(g.ids))
	for first := range g.ids {
		for queue := []int{first}; len(queue) > 0; queue = queue[1:] {
			if id := g.ids[queue[0]]; islands[id] == 0 {
				islands[id], queue = first+1, append(queue, g.neighbors[queue[0]]...)
			}
		}
	}
	return islands
}

type graph struct {
	stated    map[bgpls.NodeID]int
	numbers   map[bgpls.NodeID]int
	ids       []bgpls.NodeID
	neighbors [][]int
	tiers     []int
}

// number adds a node if it is new.
func (g *graph) number(id bgpls.NodeID) int {
	if _, known := g.numbers[id]; !known {
		tier, stated := g.stated[id]
		if !stated {
			tier = tiers.Unknown
		}
		g.numbers[id] = len(g.ids)
		g.ids, g.neighbors, g.tiers = append(g.ids, id), append(g.neighbors, nil), append(g.tiers, tier)
	}
	return g.numbers[id]
}

func (g *graph) northOf(id bgpls.NodeID) Nodes {
	north := Nodes{}
	for queue := []int{g.number(id)}; len(queue) > 0 && g.tiers[queue[0]] != tiers.Unknown; queue = queue[1:] {
		for _, next := range g.neighbors[queue[0]] {
			if g.tiers[next] > g.tiers[queue[0]] && !north[g.ids[next]] {
				north[g.ids[next]], queue = true, append(queue, next)
			}
		}
	}
	return north
}
