package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/spf"
)

// maxValleySources bounds the runs of Dijkstra in the search for valleys.
const maxValleySources = 64

func checkCabling(e *examination) {
	for _, cable := range explain.Miscabled(e.Model, explain.StatedTiers(e.Model)) {
		e.report(warning, cable.Problem, `move the cable, or correct role, tier and pod; "bgpspf tiers show" lists them`)
	}
}

// MTUFault names both ports of a link of this node whose MTUs differ. It returns
// "" if they do not, or if the link's refusal says so already.
func MTUFault(self string, l *api.Link) string {
	if strings.HasPrefix(l.Problem, tiers.Refused) {
		return ""
	}
	return tiers.Fault(
		tiers.End{Node: self, Port: l.Port, MTU: int(l.Mtu)},
		tiers.End{Node: cmp.Or(l.Neighbor.GetName(), l.NeighborAddress), Port: l.NeighborPort, MTU: int(l.NeighborMtu)})
}

// checkValleys looks for shortest paths between leaves that turn south and then
// north again, and reports each node at which they turn once.
func checkValleys(e *examination) {
	stated := explain.StatedTiers(e.Model)
	reported := map[spf.Node]bool{}
	for _, source := range e.valleySources(stated) {
		for _, v := range e.valleysFrom(source, stated) {
			if reported[v.turn] {
				continue
			}
			reported[v.turn] = true
			e.report(warning, fmt.Sprintf("the path from %s to %s turns south and then north again at %s", e.names[source-1], e.names[v.to-1], e.names[v.turn-1]),
				fmt.Sprintf(`repair the links that it avoids: "bgpspf path" shows it; if %s is a leaf, give it role = "leaf"`, e.names[v.turn-1]))
		}
	}
}

// valleySources returns one leaf for each set of neighbours, this node first.
func (e *examination) valleySources(stated []int) []spf.Node {
	var sources []spf.Node
	seen := map[string]bool{}
	consider := func(n spf.Node) {
		if n == 0 || stated[n-1] != 0 || len(sources) == maxValleySources {
			return
		}
		var neighbors []spf.Node
		for _, l := range e.graph.Links(n) {
			if e.graph.Usable(l) != 0 {
				neighbors = append(neighbors, e.graph.Link(l).To)
			}
		}
		slices.Sort(neighbors)
		if key := fmt.Sprint(neighbors); !seen[key] {
			seen[key], sources = true, append(sources, n)
		}
	}
	consider(e.self)
	for i := range stated {
		consider(spf.Node(i + 1))
	}
	return sources
}

type valley struct{ turn, to spf.Node }

func (e *examination) valleysFrom(source spf.Node, stated []int) []valley {
	tree := e.graph.Tree(source, bgpls.IPv4|bgpls.IPv6)
	distances := make([]uint64, len(stated)+1)
	var reached []spf.Node
	for i := range stated {
		if distance, ok := tree.Distance(spf.Node(i + 1)); ok && stated[i] != tiers.Unknown {
			distances[i+1], reached = distance, append(reached, spf.Node(i+1))
		}
	}
	slices.SortStableFunc(reached, func(a, b spf.Node) int { return cmp.Compare(distances[a], distances[b]) })

	var found []valley
	wentSouth, turnedAt := make([]bool, len(distances)), make([]spf.Node, len(distances))
	for _, n := range reached {
		if turnedAt[n] != 0 && stated[n-1] == 0 {
			found = append(found, valley{turnedAt[n], n})
		}
		for _, l := range tree.Successors(n) {
			to := e.graph.Link(l).To
			wentSouth[to] = wentSouth[to] || wentSouth[n] || stated[to-1] < stated[n-1]
			turnedAt[to] = cmp.Or(turnedAt[to], turnedAt[n])
			if turnedAt[to] == 0 && wentSouth[n] && stated[to-1] > stated[n-1] {
				turnedAt[to] = n
			}
		}
	}
	return found
}
