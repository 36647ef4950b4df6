package explain_test

import (
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

const engineeredRing = `{"nodes": [
 {"name": "a", "mpls": true, "weights": "bandwidth", "prefixes": [{"prefix": "10.0.0.1/32", "sid": 1}],
  "paths": [{"prefix": "10.2.0.0/24", "via": ["d", "c:west"]}, {"prefix": "10.9.0.0/24", "via": ["d"]}]},
 {"name": "b", "mpls": true, "prefixes": [{"prefix": "10.0.0.2/32", "sid": 2}, {"prefix": "10.2.0.0/24"}]},
 {"name": "c", "mpls": true, "prefixes": [{"prefix": "10.0.0.3/32", "sid": 3}]},
 {"name": "d", "mpls": true, "prefixes": [{"prefix": "10.0.0.4/32", "sid": 4}, {"prefix": "10.4.0.0/24", "sid": 4}]}],
 "links": [{"a": "a", "b": "b", "port_a": "p1", "bandwidth": "40G"}, {"a": "b", "b": "c", "port_b": "west", "bandwidth": "100G"},
  {"a": "c", "b": "d", "bandwidth": "10G"}, {"a": "d", "b": "a", "port_b": "p2", "bandwidth": "40G"}]}`

func TestQuestionsShowTrafficEngineering(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	m, err := topology.Parse("ring", []byte(engineeredRing))
	check(err)
	var out strings.Builder
	table, err := explain.Compute(m, "a", spf.LoopFree)
	check(err)
	check(table.Print(&out))
	for _, to := range []string{"10.2.0.1", "10.0.0.3"} {
		trace, err := explain.Path(t.Context(), m, "a", to, 8)
		check(err)
		check(trace.Pin())
		check(trace.Print(&out))
	}
	outcome, err := explain.WhatIf(t.Context(), m, explain.Scenario{FailLinks: []string{"c:west"}}, 0)
	check(err)
	check(outcome.Print(&out, 0))

	got := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{
		"10.0.0.2/32 1 b(p1) - d(p2)[16003] (label 16002)",
		"10.0.0.3/32 2 b(p1)[16003]*4,d(p2)[16003]*1",
		"10.2.0.0/24 1 d(p2)[16003/24001] - b(p1) (engineered path)",
		"16002 10.0.0.2/32 b(p1) d(p2)[16003/16002]",
		"24002 link d(p2) -",
		"10.0.0.4/32 (at d) has no label: SID 4 clashes with 10.4.0.0/24 (at d)",
		"the path of 10.9.0.0/24 is not used",
		"labels 24002/24001/24001", "c label 24001 - west >",
		"labels 24001/24002", "labels 24002/24001 ",
		"10.2.0.0/24 at a: d(p2)[16003/24001] becomes b(p1) (engineered path not used:",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing", want)
		}
	}
	if t.Failed() {
		t.Log(out.String())
	}
}

func TestAPathOverTheOnlyNextHopKeepsItsRepair(t *testing.T) {
	m, err := topology.Parse("ring", []byte(strings.Replace(engineeredRing, `["d", "c:west"]`, `["b"]`, 1)))
	if err != nil {
		t.Fatal(err)
	}
	table, err := explain.Compute(m, "a", spf.LoopFree)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := table.Print(&out); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(strings.Join(strings.Fields(out.String()), " "), "10.2.0.0/24 1 b(p1) - d(p2)[16003] (engineered path)") {
		t.Error(out.String())
	}
}
