package doctor

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/spf"
)

const (
	// maxValleySources bounds the runs of Dijkstra in the search for valleys.
	maxValleySources = 64
	maxNamed         = 5
)

func checkCabling(e *examination) {
	for _, cable := range explain.Miscabled(e.Model, explain.StatedTiers(e.Model)) {
		e.report(warning, cable.Problem, `move the cable, or correct role, tier and pod; "bgpspf tiers show" lists them`)
	}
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

// checkReflectors finds the switches that have no path to a reflector whose
// address the fabric itself routes.
func checkReflectors(e *examination) {
	for _, address := range e.Reflectors {
		hosts := e.originators(address)
		if len(hosts) == 0 {
			continue
		}
		// Links are two-way and transit is refused in both directions, so whom a
		// host reaches is who reaches it.
		reaches := make([]bool, len(e.names))
		for _, host := range hosts {
			tree := e.graph.Tree(host, spf.FamilyOf(netip.PrefixFrom(address, address.BitLen())))
			for i := range reaches {
				_, ok := tree.Distance(spf.Node(i + 1))
				reaches[i] = reaches[i] || ok
			}
		}
		var cutOff []string
		for i, name := range e.names {
			if !reaches[i] && e.graph.Linked(spf.Node(i+1)) {
				cutOff = append(cutOff, name)
			}
		}
		if len(cutOff) == 0 {
			continue
		}
		slices.SortFunc(cutOff, text.Natural)
		if len(cutOff) > maxNamed {
			cutOff = append(cutOff[:maxNamed], fmt.Sprintf("and %d more", len(cutOff)-maxNamed))
		}
		e.report(warning, fmt.Sprintf("the in-band reflector %v at %s cannot be reached from %s", address, e.names[hosts[0]-1], strings.Join(cutOff, ", ")),
			"leaves carry no transit: attach the reflector to a leaf or to the management network, or join the nodes of its tier")
	}
}

// originators returns the nodes with the longest prefix for an address. A
// default route does not make an address part of the fabric.
func (e *examination) originators(address netip.Addr) []spf.Node {
	var nodes []spf.Node
	bits := 1
	for _, p := range e.Model.Prefixes {
		if p.Down || p.Prefix.Bits() < bits || !p.Prefix.Contains(address) || !e.graph.Linked(spf.Node(p.Node+1)) {
			continue
		}
		if p.Prefix.Bits() > bits {
			nodes, bits = nil, p.Prefix.Bits()
		}
		nodes = append(nodes, spf.Node(p.Node+1))
	}
	return nodes
}
