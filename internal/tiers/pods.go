package tiers

import "slices"

// AdoptPods gives each node with no pod the one that most of its neighbours in
// the tier above have (RIFT section 4.2.2), or of several the lowest. Its cables
// to any other pod then break the rule. Each node's neighbours are listed once.
func AdoptPods(neighbors [][]int, tiers []int, stated []uint16) []uint16 {
	pods := slices.Clone(stated)
	for n, tier := range tiers {
		if stated[n] != 0 || tier == Unknown {
			continue
		}
		votes := map[uint16]int{}
		for _, other := range neighbors[n] {
			if pod := stated[other]; pod != 0 && tiers[other] == tier+1 {
				if votes[pod]++; votes[pod] > votes[pods[n]] || votes[pod] == votes[pods[n]] && pod < pods[n] {
					pods[n] = pod
				}
			}
		}
	}
	return pods
}
