package sparse

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

func pairsOf(sessions []Session) (pairs []Pair) {
	for _, s := range sessions {
		pairs = append(pairs, s.Pair)
	}
	return pairs
}

// islands counts the parts that nodes fall into without the links that are lost.
func islands(nodes int, links []Pair, lost func(Pair) bool) int {
	label := map[bgpls.NodeID]int{}
	for i := range nodes {
		label[slowmodel.ID(i)] = i
	}
	for _, link := range links {
		if from, to := label[link[0]], label[link[1]]; !lost(link) {
			for id := range label {
				if label[id] == from {
					label[id] = to
				}
			}
		}
	}
	return len(slices.Compact(slices.Sorted(maps.Values(label))))
}

func TestSessionsSurviveWhateverTheFabricSurvives(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		nodes := 2 + r.IntN(14)
		var links []Pair
		for range r.IntN(4 * nodes) {
			links = append(links, Pair{slowmodel.ID(r.IntN(nodes)), slowmodel.ID(r.IntN(nodes))})
		}
		sessions := Choose(links)
		r.Shuffle(len(links), func(i, j int) { links[i], links[j] = Pair{links[j][1], links[j][0]}, links[i] })
		if !slices.Equal(sessions, Choose(links)) {
			t.Fatalf("seed %d: the order of the links matters", seed)
		}

		compare := func(lost func(Pair) bool) int {
			got, want := islands(nodes, pairsOf(sessions), lost), islands(nodes, links, lost)
			if got != want {
				t.Fatalf("seed %d: the sessions fall into %d parts, and the fabric into %d", seed, got, want)
			}
			return got
		}
		whole := compare(func(Pair) bool { return false })
		for i := range nodes {
			compare(func(p Pair) bool { return slices.Contains(p[:], slowmodel.ID(i)) })
		}
		for _, s := range sessions {
			if splits := compare(func(p Pair) bool { return p == s.Pair || p == Pair{s.Pair[1], s.Pair[0]} }) > whole; splits != s.Sole {
				t.Fatalf("seed %d: %v splits the fabric: %t", seed, s, splits)
			}
		}
	}
}

func closLinks(shape slowmodel.Clos) (links []Pair) {
	for _, link := range shape.Network(0).Links {
		links = append(links, Pair{link.From, link.To})
	}
	return links
}

func TestSessionsAreFewEvenAndSteady(t *testing.T) {
	shape := slowmodel.Clos{Pods: 1, Leaves: 128, Spines: 16}
	links := closLinks(shape)
	sessions := pairsOf(Choose(links))
	load := map[bgpls.NodeID]int{}
	for _, pair := range sessions {
		load[pair[0]]++
		load[pair[1]]++
	}
	for i := range shape.Leaves {
		if got := load[slowmodel.ID(shape.Leaf(0, i))]; got != 2 {
			t.Errorf("leaf %d has %d sessions", i, got)
		}
	}
	for i := range shape.Spines {
		if got := load[slowmodel.ID(shape.Spine(0, i))]; got < 8 || got > 20 {
			t.Errorf("spine %d has %d sessions, and its fair share is 16", i, got)
		}
	}

	for _, lost := range sessions[:20] {
		opened := 0
		rest := slices.DeleteFunc(slices.Clone(links), func(p Pair) bool { return p == lost || p == Pair{lost[1], lost[0]} })
		for _, pair := range pairsOf(Choose(rest)) {
			if !slices.Contains(sessions, pair) {
				opened++
			}
		}
		if opened > len(sessions)/20 {
			t.Errorf("the loss of one link opens %d sessions, of %d", opened, len(sessions))
		}
	}
}

func BenchmarkChoose(b *testing.B) {
	links := closLinks(slowmodel.Clos{Pods: 125, Leaves: 72, Spines: 8, Tops: 16})
	for b.Loop() {
		b.ReportMetric(float64(len(Choose(links))), "sessions")
	}
}
