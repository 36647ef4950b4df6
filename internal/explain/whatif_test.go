package explain

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
	"github.com/bgpspf/bgpspf/internal/topology"
)

func modelOf(n *slowmodel.Network) *topology.Model {
	m := &topology.Model{}
	indexes := map[bgpls.NodeID]int{}
	index := func(id bgpls.NodeID) int {
		if _, known := indexes[id]; !known {
			indexes[id] = len(m.Nodes)
			m.Nodes = append(m.Nodes, topology.Node{ID: id})
		}
		return indexes[id]
	}
	for _, node := range n.Nodes {
		i := index(node.ID)
		m.Nodes[i].Status, m.Nodes[i].Announced = node.Status, true
	}
	for i, l := range n.Links {
		n.Links[i].Barred = 0 // no NLRI can say this
		m.Links = append(m.Links, topology.Link{
			From: index(l.From), To: index(l.To), Port: fmt.Sprint("p", i),
			Descriptor: l.Descriptor, Metric: l.Metric, Down: l.Down, SRLGs: l.SRLGs,
		})
	}
	for _, p := range n.Prefixes {
		m.Prefixes = append(m.Prefixes, topology.Prefix{Prefix: p.Prefix, Node: index(p.Node), Metric: p.Metric})
	}
	return m
}

func randomNetwork(seed uint64) (*slowmodel.Network, *rand.Rand) {
	r := rand.New(rand.NewPCG(seed, 1))
	return slowmodel.Random(r, 2+r.IntN(12)), r
}

func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// pairs spells impacts out as "NODE PREFIX".
func pairs(m *topology.Model, impacts ...Impact) []string {
	names := m.Names()
	found := []string{}
	for _, impact := range impacts {
		for _, prefix := range impact.Prefixes {
			for _, from := range impact.From {
				if !slices.ContainsFunc(m.Prefixes, func(p topology.Prefix) bool { return p.Prefix == prefix && names[p.Node] == from }) {
					found = append(found, from+" "+prefix.String())
				}
			}
		}
	}
	slices.Sort(found)
	return found
}

func TestWhatIfAgreesWithTheSlowModel(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(300) {
		before, r := randomNetwork(seed)
		m := modelOf(before)
		if len(before.Nodes) == 0 || len(before.Links) == 0 {
			continue
		}
		failed, cut := before.Nodes[r.IntN(len(before.Nodes))].ID, before.Links[r.IntN(len(before.Links))]
		after := &slowmodel.Network{
			Nodes: slices.DeleteFunc(slices.Clone(before.Nodes), func(n slowmodel.Node) bool { return n.ID == failed }),
			Links: slices.DeleteFunc(slices.Clone(before.Links), func(l slowmodel.Link) bool {
				return l.From == cut.From && l.To == cut.To || l.From == cut.To && l.To == cut.From
			}),
			Prefixes: before.Prefixes,
		}

		want := map[string][]string{"unreachable": {}, "longer": {}, "narrower": {}}
		for _, n := range after.Nodes {
			routes := after.Routes(n.ID, slowmodel.NoAlternates)
			for prefix, old := range before.Routes(n.ID, slowmodel.NoAlternates) {
				kind := "narrower"
				if now := routes[prefix]; now == nil {
					kind = "unreachable"
				} else if now.Metric > old.Metric {
					kind = "longer"
				} else if len(now.Via) == len(old.Via) {
					continue
				}
				want[kind] = append(want[kind], fmt.Sprint(n.ID, " ", prefix))
				slices.Sort(want[kind])
				seen[kind]++
			}
		}
		o := must(WhatIf(t.Context(), m, Scenario{FailNodes: []string{failed.String()}, FailLinks: []string{fmt.Sprintf("%v:%v", cut.From, cut.To)}}, 0))
		equal(t, fmt.Sprint("seed ", seed), map[string][]string{
			"unreachable": pairs(m, slices.Concat(o.Unreachable, o.Gone)...), "longer": pairs(m, o.Longer...), "narrower": pairs(m, o.Narrower...),
		}, want)
	}
	if len(seen) != 3 {
		t.Fatalf("the networks show only %v", seen)
	}
}

// The quick ways must find what Dijkstra finds when it tries everything.
func TestShortCutsAgreeWithWhatIf(t *testing.T) {
	for seed := range uint64(300) {
		network, _ := randomNetwork(seed)
		checkShortCuts(t, seed, modelOf(network))
	}
}

func checkShortCuts(t *testing.T, seed uint64, m *topology.Model) {
	t.Helper()
	f, names := newFabric(m), m.Names()
	lost := func(s Scenario) []string { return pairs(m, must(WhatIf(t.Context(), m, s, 0)).Unreachable...) }

	want := map[string][]string{}
	for i, name := range names {
		want["node "+name] = lost(Scenario{FailNodes: []string{name}})
		m.Self = m.Nodes[i].ID
		equal(t, fmt.Sprint("seed ", seed, ", drain ", name), pairs(m, f.summarize(f.drainLosses(""), 0)...), lost(Scenario{Drain: []string{name}}))
	}
	for _, l := range Draw(m).Links {
		want["link "+l.From+":"+l.FromPort] = lost(Scenario{FailLinks: []string{l.From + ":" + l.FromPort}})
	}
	for group := range f.riskGroups() {
		want[fmt.Sprint("srlg ", group)] = lost(Scenario{FailSRLGs: []uint32{group}})
	}
	maps.DeleteFunc(want, func(_ string, lost []string) bool { return len(lost) == 0 })

	got := map[string][]string{}
	for _, p := range must(SinglePoints(t.Context(), m, 0)).Points {
		got[p.Kind+" "+p.Name] = pairs(m, p.Unreachable...)
		equal(t, "routes lost", p.RoutesLost, len(got[p.Kind+" "+p.Name]))
	}
	for point := range want {
		equal(t, fmt.Sprint("seed ", seed, ", ", point), got[point], want[point])
	}
	equal(t, fmt.Sprint("seed ", seed), got, want)
}

// build makes a fabric from words: "a-b" is a link, "a=10.0.0.0/8" a prefix,
// and "a!" a node that carries no transit. Ports are named for the far end.
func build(description string) *topology.Model {
	m := &topology.Model{}
	node := func(name string) int {
		if i := slices.IndexFunc(m.Nodes, func(n topology.Node) bool { return n.Name == name }); i >= 0 {
			return i
		}
		m.Nodes = append(m.Nodes, topology.Node{ID: slowmodel.ID(len(m.Nodes)), Name: name, Announced: true})
		return len(m.Nodes) - 1
	}
	for i, word := range strings.Fields(description) {
		if name, prefix, ok := strings.Cut(word, "="); ok {
			m.Prefixes = append(m.Prefixes, topology.Prefix{Prefix: netip.MustParsePrefix(prefix), Node: node(name)})
		} else if a, b, ok := strings.Cut(word, "-"); ok {
			d := bgpls.LinkDescriptor{HasIDs: true, LocalID: uint32(i + 1), RemoteID: uint32(i + 1), Families: bothFamilies}
			m.Links = append(m.Links,
				topology.Link{From: node(a), To: node(b), Port: "to_" + b, Descriptor: d, Metric: 1},
				topology.Link{From: node(b), To: node(a), Port: "to_" + a, Descriptor: d, Metric: 1})
		} else {
			n := node(strings.TrimSuffix(word, "!"))
			m.Nodes[n].Status = bgpls.StatusNoTransit
		}
	}
	m.Self = m.Nodes[0].ID
	return m
}

const square = "l1-s1 l1-s2 l2-s1 l2-s2 l1=10.1.0.0/24 l2=10.2.0.0/24 s1=10.0.0.1/32 s2=10.0.0.2/32 "

func TestDrainCutsOff(t *testing.T) {
	for _, c := range []struct{ fabric, port, want string }{
		{"s1-l1 " + square, "", "[]"},
		{"s1-l3 " + square, "", "[10.0.0.2/32, 10.1.0.0/24, 10.2.0.0/24 (at l1, l2, s2) from l3]"},
		{"s1! s2! " + square, "", "[]"}, // drained already
		{square, "to_s1", "[]"},
		{square, "no_such_port", "[]"},
		{square + "l1! l2!", "to_s1", "[]"},
		{square + "l1! l2! s1=0.0.0.0/0", "to_s1", "[0.0.0.0/0, 10.0.0.1/32, 10.1.0.0/24 (at l1, s1) from l1, s1]"},
		{"l1-s1 l1-s2 l2-s1 l2=10.2.0.0/24 l1! l2!", "to_s1", "[10.2.0.0/24 (at l2) from l1]"},
		{"a-b b=10.0.0.1/32 a!", "to_b", "[10.0.0.1/32 (at b) from a]"},
	} {
		equal(t, c.fabric+c.port, fmt.Sprint(DrainCutsOff(build(c.fabric), c.port)), c.want)
	}
}

func TestDrainMovesAnycastAway(t *testing.T) {
	m := build("a-b a-c b=10.0.0.0/8 c=10.0.0.0/8 b=10.9.0.0/16")
	o := must(WhatIf(t.Context(), m, Scenario{Drain: []string{"b"}}, 0))
	equal(t, "outcome", fmt.Sprint(o.Unreachable, o.Longer, o.Narrower), "[] [] [10.0.0.0/8 (at b, c) from a]")
}

func TestBadScenariosAreExplained(t *testing.T) {
	m := build("a:1-b a:1-c")
	must(WhatIf(t.Context(), m, Scenario{FailLinks: []string{"a:1:b", "c:a:1", "b:to_a:1"}}, 0))
	for want, s := range map[string]Scenario{
		"nothing is said":      {},
		"is empty":             {Drain: []string{""}},
		`did you mean "a:1"`:   {FailNodes: []string{"a:2"}},
		"NODE:NODE":            {FailLinks: []string{"b"}},
		"it has a:1 on to_a:1": {FailLinks: []string{"b:c"}},
		"shared-risk group 7":  {FailSRLGs: []uint32{7}},
	} {
		if _, err := WhatIf(t.Context(), m, s, 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestQuestionsStopWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	m := build(square)
	_, whatIf := WhatIf(ctx, m, Scenario{Drain: []string{"s1"}}, 0)
	_, single := SinglePoints(ctx, m, 0)
	_, path := Path(ctx, m, "", "l2", 1)
	for _, err := range []error{whatIf, single, path} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	}
}

func TestLimitCutsListsAndKeepsCounts(t *testing.T) {
	m := build("s-a s-b s-c a=10.1.0.0/16 a=10.4.0.0/16 b=10.2.0.0/16 c=10.3.0.0/16")
	o := must(WhatIf(t.Context(), m, Scenario{FailNodes: []string{"s"}}, 2))
	equal(t, "impacts", fmt.Sprint(o.Unreachable), "[10.1.0.0/16, 10.2.0.0/16 and 2 more (at a, b and 1 more) from a, b and 1 more]")
}

func BenchmarkQuestions(b *testing.B) {
	for name, shape := range map[string]slowmodel.Clos{
		"1088 nodes":  {Pods: 24, Leaves: 32, Spines: 8, Tops: 16},
		"10208 nodes": {Pods: 140, Leaves: 64, Spines: 8, Tops: 16},
	} {
		m := modelOf(shape.Network(100_000))
		m.Self = slowmodel.ID(shape.Spine(0, 0))
		for question, ask := range map[string]func(){
			"what-if": func() { must(WhatIf(b.Context(), m, Scenario{FailNodes: []string{m.Self.String()}}, 0)) },
			"any":     func() { must(SinglePoints(b.Context(), m, 50)) },
			"drain":   func() { DrainCutsOff(m, "") },
			"path": func() {
				must(Path(b.Context(), m, slowmodel.ID(shape.Leaf(0, 0)).String(), slowmodel.ID(shape.Leaf(1, 0)).String(), 64))
			},
		} {
			b.Run(name+"/"+question, func(b *testing.B) {
				for b.Loop() {
					ask()
				}
			})
		}
	}
}

func TestAPortCanFailWhereItsNeighborHasItsName(t *testing.T) {
	m := build("a-b b=10.0.0.0/8")
	for i, l := range slices.Clone(m.Links) {
		name := m.Nodes[l.To].Name
		m.Links[i].Port, l.Port = name, name+"-2"
		l.Descriptor.LocalID, l.Descriptor.RemoteID = l.Descriptor.LocalID+100, l.Descriptor.RemoteID+100
		m.Links = append(m.Links, l)
	}
	lost := []string{"a 10.0.0.0/8"}
	equal(t, "both links", pairs(m, must(WhatIf(t.Context(), m, Scenario{FailLinks: []string{"a:b"}}, 0)).Unreachable...), lost)
	equal(t, "both ports", pairs(m, must(WhatIf(t.Context(), m, Scenario{FailPorts: []string{"a:b", "b:a-2"}}, 0)).Unreachable...), lost)
	one := must(WhatIf(t.Context(), m, Scenario{FailPorts: []string{"a:b"}}, 0))
	equal(t, "one port", [][]string{pairs(m, one.Unreachable...), pairs(m, one.Narrower...)}, [][]string{{}, lost})
	_, err := WhatIf(t.Context(), m, Scenario{FailPorts: []string{"a:c"}}, 0)
	equal(t, "no such port", fmt.Sprint(err), `a has no link on a port "c"; it has b on b, b on b-2`)
}
