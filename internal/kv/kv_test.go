package kv

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
)

func TestSizeLimits(t *testing.T) {
	for complaint, v := range map[string]Value{
		"":                   {Key: strings.Repeat("k", 128), Data: make([]byte, 1024), Scope: South},
		"the key is empty":   {},
		"limit is 128":       {Key: strings.Repeat("k", 129)},
		"limit is 1024":      {Key: "k", Data: make([]byte, 1025)},
		`"\x1b[2J" is not`:   {Key: "\x1b[2J"},
		`"\xff" is not`:      {Key: "\xff"},
		"scope 2 is not kno": {Key: "k", Scope: 2},
	} {
		_, received := Decode(v.NLRI(), v.Attribute())
		for _, err := range []error{v.Check(), received} {
			if (err == nil) != (complaint == "") || err != nil && !strings.Contains(err.Error(), complaint) {
				t.Errorf("got %v, want %q", err, complaint)
			}
		}
	}
}

func TestWritersRankByLevelThenRouterIDThenAS(t *testing.T) {
	ranked := []Value{
		{Level: Controller, Writer: bgpls.NodeID{AS: 1, RouterID: 1}},
		{Level: LevelOf(1000), Writer: bgpls.NodeID{AS: 1, RouterID: 2}},
		{Level: LevelOf(0), Writer: bgpls.NodeID{AS: 1, RouterID: 4}},
		{Level: LevelOf(0), Writer: bgpls.NodeID{AS: 9, RouterID: 3}},
		{Level: LevelOf(0), Writer: bgpls.NodeID{AS: 8, RouterID: 3}},
		{Level: NoTier, Writer: bgpls.NodeID{AS: 99, RouterID: 99}},
	}
	table := NewTable(func(Source) Standing { return Chosen })
	for _, i := range []int{3, 5, 0, 2, 4, 1} {
		table.Set(ranked[i].Writer, "", &ranked[i])
	}
	for i := range ranked {
		if first := table.Get("")[0]; first.Value != &ranked[i] || first.Standing != Chosen {
			t.Fatalf("place %d goes to %+v", i, first.Value)
		}
		table.Set(ranked[i].Writer, "", nil)
	}
	if len(table.rows)+len(table.sources)+table.Len() != 0 {
		t.Errorf("an empty table holds %+v", table)
	}
}

// The table, and whoever follows its changes, agree with a plain search.
func TestTableAgainstAPlainList(t *testing.T) {
	type name struct {
		writer bgpls.NodeID
		key    string
	}
	random := rand.New(rand.NewPCG(1, 2))
	verdicts, written, followed := map[Source]Standing{}, map[name]*Value{}, map[string]*Value{}
	same := func(a, b *Value) bool {
		return a.Source() == b.Source() && a.Level == b.Level && bytes.Equal(a.Data, b.Data)
	}
	table := NewTable(func(s Source) Standing { return verdicts[s] })
	table.Observe = func(c Change) {
		if old := followed[c.Key]; c.Removed && old == nil || !c.Removed && old != nil && same(old, c.Value) {
			t.Fatalf("%+v changes nothing", c)
		}
		if followed[c.Key] = c.Value; c.Removed {
			delete(followed, c.Key)
		}
	}
	for step := range 5000 {
		v := &Value{
			Key: string(rune('a' + random.IntN(3))), Data: []byte{byte(random.IntN(2))}, Scope: Scope(random.IntN(2)),
			Writer: bgpls.NodeID{RouterID: bgpls.RouterID(random.IntN(4))}, Level: Level(random.IntN(3) - 1),
		}
		switch id := (name{v.Writer, v.Key}); random.IntN(3) {
		case 0:
			written[id] = v
			table.Set(v.Writer, v.Key, v)
		case 1:
			delete(written, id)
			table.Set(v.Writer, v.Key, nil)
		default:
			verdicts[v.Source()] = []Standing{Chosen, CutOff}[random.IntN(2)]
			table.Review()
		}
		want, listed := map[string]*Value{}, map[string]*Value{}
		for _, v := range written {
			best := want[v.Key]
			if verdicts[v.Source()] == Chosen && (best == nil || v.Level > best.Level || v.Level == best.Level && v.Writer.RouterID > best.Writer.RouterID) {
				want[v.Key] = v
			}
		}
		for _, e := range table.List("") {
			if e.Standing == Chosen {
				listed[e.Key] = e.Value
			}
		}
		if !maps.Equal(listed, want) || !maps.EqualFunc(followed, want, same) || table.Len() != len(written) {
			t.Fatalf("step %d: listed %v, followed %v, want %v", step, listed, followed, want)
		}
	}
}

// BenchmarkLocate has 10,000 nodes and about 100,000 links.
func BenchmarkLocate(b *testing.B) {
	leaves := map[bgpls.NodeID]int{}
	var links [][2]bgpls.NodeID
	for leaf := range bgpls.RouterID(9000) {
		leaves[bgpls.NodeID{RouterID: leaf}] = 0
		for spine := range bgpls.RouterID(11) {
			links = append(links, [2]bgpls.NodeID{{RouterID: leaf}, {AS: 1, RouterID: (leaf/100*11 + spine) % 1000}})
		}
	}
	for b.Loop() {
		Locate(bgpls.NodeID{}, Survey{Stated: leaves}, links)
	}
}
