package lab

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// FromTopology returns a spec with the nodes, links, metrics, risk groups and
// prefixes of a topology file or snapshot, and notes on what it left out.
// Identities and link addresses are the lab's own.
func FromTopology(m *topology.Model) (spec Spec, notes []string) {
	names := m.Names()
	links, skipped := linksOf(m, names)
	spec.Links = links
	if skipped > 0 {
		notes = append(notes, "left out "+text.Count(skipped, "link")+": down, or announced by one end only")
	}
	linked := make(map[string]bool)
	for _, link := range links {
		linked[link.A], linked[link.B] = true, true
	}
	prefixes := prefixesOf(m)
	for i, node := range m.Nodes {
		if !linked[names[i]] && len(prefixes[i]) == 0 {
			notes = append(notes, "left out "+names[i]+": it has no links and no prefixes")
			continue
		}
		spec.Nodes = append(spec.Nodes, NodeSpec{Name: names[i], Prefixes: prefixes[i], NoTransit: node.Status == bgpls.StatusNoTransit})
	}
	return spec, notes
}

func linksOf(m *topology.Model, names []string) (links []LinkSpec, skipped int) {
	type end struct {
		node, peer int
		port       string
	}
	laid := make(map[end]bool) // one cable can have a Link NLRI for each family
	for _, cable := range m.Cables() {
		if cable.Reverse < 0 {
			skipped++
			continue
		}
		there, back := m.Links[cable.Forward], m.Links[cable.Reverse]
		if there.Down || back.Down || m.Nodes[there.From].Status == bgpls.StatusUnreachable || m.Nodes[there.To].Status == bgpls.StatusUnreachable {
			skipped++
			continue
		}
		if there.Port != "" && laid[end{there.From, there.To, there.Port}] {
			continue
		}
		laid[end{there.From, there.To, there.Port}], laid[end{back.From, back.To, back.Port}] = true, true
		link := LinkSpec{A: names[there.From], B: names[there.To], MetricAB: there.Metric, MetricBA: back.Metric}
		if groups := slices.Concat(there.SRLGs, back.SRLGs); len(groups) > 0 {
			slices.Sort(groups)
			link.TOML = "srlg = " + strings.ReplaceAll(fmt.Sprint(slices.Compact(groups)), " ", ", ")
		}
		links = append(links, link)
	}
	return links, skipped
}

// prefixesOf returns each node's prefixes, each once with its lowest metric.
func prefixesOf(m *topology.Model) [][]Prefix {
	type key struct {
		node   int
		prefix netip.Prefix
	}
	prefixes := make([][]Prefix, len(m.Nodes))
	position := make(map[key]int)
	for _, p := range m.Prefixes {
		if p.Down {
			continue
		}
		if i, seen := position[key{p.Node, p.Prefix}]; seen {
			prefixes[p.Node][i].Metric = min(prefixes[p.Node][i].Metric, p.Metric)
			continue
		}
		position[key{p.Node, p.Prefix}] = len(prefixes[p.Node])
		prefixes[p.Node] = append(prefixes[p.Node], Prefix{p.Prefix, p.Metric})
	}
	return prefixes
}
