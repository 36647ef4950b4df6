package explain

import (
	"cmp"
	"slices"

	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// StatedTiers returns, in step with m.Nodes, the tiers that nodes state and
// those that follow from them. Unlike Tiers it guesses nothing: a fabric with
// no marked leaf has only its pinned ones.
func StatedTiers(m *topology.Model) []int {
	all := slices.Repeat([]int{tiers.Unknown}, len(m.Nodes))
	for i, n := range m.Nodes {
		if n.Place.Fixed() {
			all[i] = int(n.Place.Tier)
		}
	}
	tiers.Grow(adjacencyLists(m, false), all)
	return all
}

// Miscabling is a cable that skips a tier or joins two pods.
type Miscabling struct {
	Links   [2]int `json:"-"` // its halves, as indexes of Model.Links
	Problem string `json:"problem"`
}

// Miscabled lists the cables in use that break a rule, given StatedTiers.
func Miscabled(m *topology.Model, stated []int) []Miscabling {
	found, names, seen := []Miscabling{}, m.Names(), map[string]bool{}
	pods := make([]uint16, len(m.Nodes))
	for i, n := range m.Nodes {
		pods[i] = n.Place.Pod
	}
	pods = tiers.AdoptPods(adjacencyLists(m, false), stated, pods)
	end := func(l topology.Link) tiers.End {
		return tiers.End{Node: names[l.From], Port: l.PortName(), Tier: stated[l.From], Pod: pods[l.From]}
	}
	for _, cable := range m.Cables() {
		if cable.Reverse < 0 || m.Links[cable.Forward].Down || m.Links[cable.Reverse].Down {
			continue
		}
		halves := [2]int{cable.Forward, cable.Reverse}
		if text.Natural(names[m.Links[halves[0]].From], names[m.Links[halves[1]].From]) > 0 {
			halves[0], halves[1] = halves[1], halves[0]
		}
		// One cable can have a Link NLRI for each family.
		if fault := tiers.Fault(end(m.Links[halves[0]]), end(m.Links[halves[1]])); fault != "" && !seen[fault] {
			seen[fault], found = true, append(found, Miscabling{halves, fault})
		}
	}
	slices.SortFunc(found, func(a, b Miscabling) int { return text.Natural(a.Problem, b.Problem) })
	return found
}

// Placement is the tier of every node, and the cables that do not fit.
type Placement struct {
	Nodes     []PlacedNode `json:"nodes"` // by tier, then by name
	Miscabled []Miscabling `json:"miscabled"`
}

// PlacedNode is a node with its tier, which is -1 if it has none.
type PlacedNode struct {
	Name   string `json:"name"`
	Tier   int    `json:"tier"`
	Pod    uint16 `json:"pod,omitempty"`
	Source string `json:"source"` // "computed", "role", "pinned", "accepted" or "none"
}

// Place works out the tiers of a fabric.
func Place(m *topology.Model) *Placement {
	stated, names := StatedTiers(m), m.Names()
	placement := &Placement{Nodes: []PlacedNode{}, Miscabled: Miscabled(m, stated)}
	for i, n := range m.Nodes {
		source := [...]string{tiers.Unstated: "computed", tiers.Role: "role", tiers.Pinned: "pinned", tiers.Accepted: "accepted"}[n.Place.Source]
		if stated[i] == tiers.Unknown {
			source = "none"
		}
		placement.Nodes = append(placement.Nodes, PlacedNode{names[i], stated[i], n.Place.Pod, source})
	}
	slices.SortFunc(placement.Nodes, func(a, b PlacedNode) int { return cmp.Or(a.Tier-b.Tier, text.Natural(a.Name, b.Name)) })
	return placement
}
