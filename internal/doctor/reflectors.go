package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/spf"
)

// maxNamed bounds the switches that one finding names.
const maxNamed = 5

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
