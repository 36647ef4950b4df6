package tiers

import (
	"slices"
	"testing"
)

func grown(stated []int, cables [][2]int) []int {
	neighbors := make([][]int, len(stated))
	for _, c := range cables {
		neighbors[c[0]], neighbors[c[1]] = append(neighbors[c[0]], c[1]), append(neighbors[c[1]], c[0])
	}
	stated = slices.Clone(stated)
	Grow(neighbors, stated)
	return stated
}

func TestNoSingleExtraCableMovesATierOfAClos(t *testing.T) {
	// Two pods of three leaves (0-5) and two spines (6-9), under two tops.
	want := []int{0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2}
	stated := append(make([]int, 6), slices.Repeat([]int{Unknown}, 6)...)
	var cables [][2]int
	for spine := range 4 {
		for leaf := range 3 {
			cables = append(cables, [2]int{spine/2*3 + leaf, 6 + spine})
		}
		cables = append(cables, [2]int{6 + spine, 10 + spine%2})
	}
	for a := range want {
		for b := a + 1; b < len(want); b++ {
			if extra := [2]int{a, b}; !slices.Contains(cables, extra) {
				if got := grown(stated, append(slices.Clone(cables), extra)); !slices.Equal(got, want) {
					t.Errorf("with a cable %v: %v", extra, got)
				}
			}
		}
	}
}

func TestGrow(t *testing.T) {
	const u = Unknown
	for name, c := range map[string]struct {
		stated, want []int
		cables       [][2]int
	}{
		"no leaf, no tiers": {[]int{u, u, 2}, []int{u, u, 2}, [][2]int{{0, 1}, {1, 2}, {2, 0}}},
		"a pin holds":       {[]int{0, u, 2, u}, []int{0, 1, 2, 3}, [][2]int{{0, 1}, {1, 2}, {0, 2}, {2, 3}}},
		"a ring of spines":  {[]int{0, 0, 0, u, u, u}, []int{0, 0, 0, 1, 1, 1}, [][2]int{{0, 3}, {1, 4}, {2, 5}, {3, 4}, {4, 5}, {5, 3}}},
	} {
		if got := grown(c.stated, c.cables); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}

func TestANodeWithNoPodIsInThatOfMostNodesAboveIt(t *testing.T) {
	// Two leaves, spines in the pods 2, 2 and 1, and a top.
	neighbors := [][]int{{4, 2, 3}, {2, 4}, {0, 1, 5}, {0, 5}, {0, 1, 5}, {2, 3, 4}}
	got := AdoptPods(neighbors, []int{0, 0, 1, 1, 1, 2}, []uint16{0, 0, 2, 2, 1, 0})
	if want := []uint16{2, 1, 2, 2, 1, 0}; !slices.Equal(got, want) {
		t.Errorf("%v, want %v", got, want)
	}
}

func TestAFaultNamesEveryRule(t *testing.T) {
	got := Fault(End{"leaf1", "swp3", 0, 1, 1500}, End{"top1", "swp9", 2, 0, 9000})
	if want := "the cable from leaf1 port swp3 to top1 port swp9 skips a tier (0 to 2) and has unequal MTUs (1500 and 9000)"; got != want {
		t.Errorf("%q, want %q", got, want)
	}
}
