package tiers

import "slices"

// Unknown is the tier of a node that no leaf leads to.
const Unknown = -1

// Grow fills in the tiers that are Unknown, upwards from the nodes of tier 0.
// Each node's neighbours are listed once.
//
// A node is one tier above its lowest neighbour, but for one case. A cable that
// skips a tier would pull its upper end down among the nodes that are really
// below it, and so hide itself. A node with more neighbours beside it than
// below it is therefore left for the next tier.
func Grow(neighbors [][]int, tiers []int) {
	var below []int
	for n, tier := range tiers {
		if tier == 0 {
			below = append(below, n)
		}
	}
	downlinks := make([]int, len(tiers))
	proposedFor := make([]int, len(tiers))
	for tier := 1; len(below) > 0; tier++ {
		var proposed []int
		for _, lower := range below {
			for _, n := range neighbors[lower] {
				if tiers[n] != Unknown && tiers[n] != tier {
					continue
				}
				if proposedFor[n] != tier {
					proposedFor[n], downlinks[n], proposed = tier, 0, append(proposed, n)
				}
				downlinks[n]++
			}
		}
		outvoted := func(n int, votes func(int) bool) bool {
			beside := 0
			for _, other := range neighbors[n] {
				if proposedFor[other] == tier && votes(other) {
					beside++
				}
			}
			return tiers[n] == Unknown && beside > downlinks[n]
		}
		// Nodes in doubt have no vote, so that a ring of equals stays one tier.
		doubtful := map[int]bool{}
		for _, n := range proposed {
			doubtful[n] = outvoted(n, func(int) bool { return true })
		}
		below = slices.DeleteFunc(proposed, func(n int) bool { return outvoted(n, func(other int) bool { return !doubtful[other] }) })
		for _, n := range below {
			tiers[n] = tier
		}
	}
}
