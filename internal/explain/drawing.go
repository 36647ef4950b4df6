package explain

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// Drawing is a fabric laid out in tiers.
type Drawing struct {
	Nodes []DrawnNode `json:"nodes"` // by tier, then by name
	Links []DrawnLink `json:"links"` // each link once
}

// DrawnNode is a node with its tier; 0 is the bottom.
type DrawnNode struct {
	Name  string `json:"name"`
	ID    string `json:"id"`
	Tier  int    `json:"tier"`
	State string `json:"state"` // "up", "no-transit" or "down"
}

// DrawnLink is a link, seen from one end.
type DrawnLink struct {
	Step
	ReverseMetric uint32 `json:"reverse_metric"`
	State         string `json:"state"` // "up", "drained", "one-way" or "down"
}

// Draw lays out a fabric.
func Draw(m *topology.Model) *Drawing {
	f := newFabric(m)
	drawing := &Drawing{Nodes: []DrawnNode{}, Links: []DrawnLink{}}
	for i, tier := range Tiers(m) {
		n := spf.Node(i + 1)
		state := "up"
		if !f.alive(n) {
			state = "down"
		} else if !f.transit(n) {
			state = "no-transit"
		}
		drawing.Nodes = append(drawing.Nodes, DrawnNode{f.name(n), f.node(n).ID.String(), tier, state})
	}
	for _, cable := range m.Cables() {
		drawing.Links = append(drawing.Links, f.drawLink(f.firstHalf(spf.Link(cable.Forward+1))))
	}
	slices.SortFunc(drawing.Nodes, func(a, b DrawnNode) int { return cmp.Or(a.Tier-b.Tier, text.Natural(a.Name, b.Name)) })
	slices.SortFunc(drawing.Links, func(a, b DrawnLink) int {
		return cmp.Or(text.Natural(a.From, b.From), text.Natural(a.FromPort, b.FromPort), text.Natural(a.To, b.To))
	})
	return drawing
}

func (f *fabric) drawLink(l spf.Link) DrawnLink {
	drawn := DrawnLink{Step: f.step(l), State: "down"}
	if reverse := f.reverse(l); reverse != 0 {
		drawn.ReverseMetric = f.link(reverse).Metric
	}
	switch f.graph.Problem(l, bothFamilies) {
	case spf.NoReverse, spf.ReverseMismatch:
		drawn.State = "one-way"
	case spf.NoProblem:
		drawn.State = "up"
		if max(drawn.Metric&^config.GatewayMetric, drawn.ReverseMetric&^config.GatewayMetric) >= config.DrainedMetric {
			drawn.State = "drained"
		}
	}
	return drawn
}

// Tiers returns, in step with m.Nodes, a tier for every node: it guesses the
// leaves where none is marked. Nodes with no links, such as reflectors, get a tier above all others.
func Tiers(m *topology.Model) []int {
	neighbors := adjacencyLists(m, true)
	hasSubnet := make([]bool, len(m.Nodes))
	for _, p := range m.Prefixes {
		hasSubnet[p.Node] = hasSubnet[p.Node] || p.Prefix.Bits() > 0 && !p.Prefix.IsSingleIP()
	}

	depths := slices.Repeat([]int{-1}, len(m.Nodes))
	placed := StatedTiers(m)
	for i := range m.Nodes {
		if depths[i] >= 0 || len(neighbors[i]) == 0 {
			continue
		}
		part := spread(neighbors, []int{i}, depths)
		if !slices.ContainsFunc(part, func(n int) bool { return placed[n] == 0 }) {
			for _, n := range leaves(m, part, neighbors, depths, hasSubnet) {
				placed[n] = 0
			}
		}
	}
	tiers.Grow(neighbors, placed)
	top := slices.Max(append([]int{tiers.Unknown}, placed...))
	for i := range placed {
		if placed[i] == tiers.Unknown {
			placed[i] = top + 1
		}
	}
	return placed
}

// spread fills in distances, -1 so far, from starts. It returns the nodes reached, nearest first.
func spread(neighbors [][]int, starts, distances []int) []int {
	for _, n := range starts {
		distances[n] = 0
	}
	reached := slices.Clone(starts)
	for i := 0; i < len(reached); i++ {
		for _, next := range neighbors[reached[i]] {
			if distances[next] < 0 {
				distances[next] = distances[reached[i]] + 1
				reached = append(reached, next)
			}
		}
	}
	return reached
}

var leafName = regexp.MustCompile(`(?i)leaf|(^|[^a-z])(tor|rsw)([^a-z]|$)`)

// leaves guesses the bottom tier of one connected part, where no node
// states it: by names, else by who announces subnets, else by who carries no
// transit, else by shape.
func leaves(m *topology.Model, part []int, neighbors [][]int, depths []int, hasSubnet []bool) []int {
	those := func(is func(n int) bool) []int {
		return slices.DeleteFunc(slices.Clone(part), func(n int) bool { return !is(n) })
	}
	if named := those(func(n int) bool { return leafName.MatchString(m.Nodes[n].Name) }); len(named) > 0 {
		return named
	}
	for _, hinted := range [][]int{
		those(func(n int) bool { return hasSubnet[n] }),
		those(func(n int) bool { return m.Nodes[n].Status == bgpls.StatusNoTransit }),
	} {
		// A few are borders or drained spines, and all of them tell nothing.
		if 3*len(hinted) > len(part) && len(hinted) < len(part) {
			return hinted
		}
	}

	// Links join alternate tiers. The leaves are among the more numerous half,
	// and have few neighbours.
	half := those(func(n int) bool { return depths[n]%2 == 0 })
	if 2*len(half) < len(part) {
		half = those(func(n int) bool { return depths[n]%2 == 1 })
	}
	slices.SortStableFunc(half, func(a, b int) int { return len(neighbors[a]) - len(neighbors[b]) })
	median := len(neighbors[half[len(half)/2]])
	return slices.DeleteFunc(half, func(n int) bool { return len(neighbors[n]) > median })
}

// adjacencyLists lists each node's neighbours once, with or without those behind links that are down.
func adjacencyLists(m *topology.Model, withDown bool) [][]int {
	neighbors := make([][]int, len(m.Nodes))
	for _, l := range m.Links {
		if l.Down && !withDown {
			continue
		}
		neighbors[l.From] = append(neighbors[l.From], l.To)
		neighbors[l.To] = append(neighbors[l.To], l.From)
	}
	for i := range neighbors {
		slices.Sort(neighbors[i])
		neighbors[i] = slices.Compact(neighbors[i])
	}
	return neighbors
}
