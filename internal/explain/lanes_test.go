package explain

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/topology"
)

func TestShortCutsAgreeWithWhatIfOnColors(t *testing.T) {
	harmedByColors := 0
	for seed := range uint64(60) {
		network, r := randomNetwork(seed)
		m := modelOf(network)
		r.Shuffle(len(m.Prefixes), func(i, j int) { m.Prefixes[i], m.Prefixes[j] = m.Prefixes[j], m.Prefixes[i] })
		m.Prefixes = m.Prefixes[:min(len(m.Prefixes), 6)]
		plain := len(must(SinglePoints(t.Context(), m, 0)).Points)
		for i := range m.Nodes {
			if r.IntN(8) > 0 {
				m.Nodes[i].TE = &te.Settings{Guided: true}
			}
		}
		for i := range m.Links {
			m.Links[i].TE.Colors = r.Uint32N(8) | r.Uint32N(2)
		}
		for i := range m.Prefixes {
			m.Prefixes[i].Intent = &te.Intent{Guide: []te.Guide{{}, {Avoid: 2}, {Use: 1, Strict: true}, {Avoid: 4, Strict: true}}[r.IntN(4)]}
		}
		checkShortCuts(t, seed, m)
		if len(must(SinglePoints(t.Context(), m, 0)).Points) > plain {
			harmedByColors++
		}
	}
	if harmedByColors < 10 {
		t.Fatalf("colours added single points to only %d fabrics", harmedByColors)
	}
}

func TestADrainMindsColors(t *testing.T) {
	m := build("s1-l1 s1-l2 s2-l1 s2-l2 l2=10.2.0.0/24")
	for i := range m.Nodes {
		m.Nodes[i].TE = &te.Settings{Guided: true}
	}
	m.Links[6].TE.Colors = 1 // from s2 to l2
	m.Prefixes[0].Intent = &te.Intent{Guide: te.Guide{Avoid: 1}}
	equal(t, "with a fallback", fmt.Sprint(DrainCutsOff(m, "")), "[]")
	m.Prefixes[0].Intent.Strict = true
	equal(t, "without", fmt.Sprint(DrainCutsOff(m, "")), "[10.2.0.0/24 (at l2) from l1, s2]")
}

func TestADrainNeedsOnlyThePrefixesThatItConcerns(t *testing.T) {
	spared := 0
	for seed := range uint64(60) {
		network, _ := randomNetwork(seed)
		m := modelOf(network)
		for _, l := range m.Links {
			m.Self = m.Nodes[l.From].ID
			for _, port := range []string{"", l.Port} {
				concerned, narrow := DrainConcerns(&topology.Model{Self: m.Self, Nodes: m.Nodes, Links: m.Links}, port), *m
				narrow.Prefixes = slices.DeleteFunc(slices.Clone(m.Prefixes), func(p topology.Prefix) bool {
					return !slices.ContainsFunc(m.Prefixes, func(o topology.Prefix) bool { return o.Prefix == p.Prefix && concerned[m.Nodes[o.Node].ID] })
				})
				spared += len(m.Prefixes) - len(narrow.Prefixes)
				equal(t, fmt.Sprint("seed ", seed, " ", m.Self, " ", port), DrainCutsOff(&narrow, port), DrainCutsOff(m, port))
			}
		}
	}
	if spared == 0 {
		t.Fatal("every drain needed every prefix")
	}
}

func TestEngineeredRoutesAreCutToTheLimitAndCounted(t *testing.T) {
	m := build("a-s1 a-s2 b-s1 b-s2")
	m.Nodes[0].TE = &te.Settings{Weighted: true}
	for i := range 1000 {
		m.Prefixes = append(m.Prefixes, topology.Prefix{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 32), Node: 3})
	}
	failure := Scenario{FailLinks: []string{"s1:b"}}
	whole, cut := must(WhatIf(t.Context(), m, failure, 0)), must(WhatIf(t.Context(), m, failure, 3))
	equal(t, "counts", []int{len(whole.Engineered), whole.EngineeredCount, cut.EngineeredCount}, []int{1000, 1000, 1000})
	equal(t, "the first", cut.Engineered, whole.Engineered[:3])
	var out strings.Builder
	if err := cut.Print(&out, 3); err != nil || !strings.Contains(out.String(), "10.0.0.2/32 at a: s1(to_s1),s2(to_s2) becomes s2(to_s2)\n  ... and 997 more") {
		t.Fatal(err, out.String())
	}
}
