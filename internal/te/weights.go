package te

import (
	"math"
	"slices"

	"github.com/bgpspf/bgpspf/spf"
)

const (
	// maxWeight is the most that every kernel takes.
	maxWeight = 256
	// weightError is how far small whole weights may be from the true shares.
	weightError = 0.01
)

// weigh gives each hop its share: by capacity if asked, and less the longer it is.
func (n *Network) weigh(hops []Hop, ways []way, p plane, t Target, byBandwidth bool) {
	shares := slices.Repeat([]float64{1}, len(ways))
	switch {
	case !byBandwidth:
	case len(t.Origins) > 1 && slices.ContainsFunc(t.Origins, func(o Origin) bool { return o.Weight != 0 }):
		clear(shares)
		for _, o := range t.Origins {
			capacities, total := n.capacities(ways, p, []Origin{o}), 0.0
			for _, c := range capacities {
				total += c
			}
			for i, c := range capacities {
				if c > 0 {
					shares[i] += float64(max(o.Weight, 1)) * c / total
				}
			}
		}
	default:
		shares = n.capacities(ways, p, t.Origins)
	}
	for i, w := range ways {
		shares[i] /= float64(max(w.cost(), 1))
	}
	for i, weight := range wholeWeights(shares) {
		hops[i].Weight = weight
	}
}

// capacities returns what each way can carry to those of the origins that its
// shortest paths end at. If a link on them has no bandwidth, each counts as 1.
func (n *Network) capacities(ways []way, p plane, origins []Origin) []float64 {
	bundles, flows := map[spf.Node]float64{}, map[spf.Node]float64{}
	for _, w := range ways {
		bundles[w.to] += float64(w.Bandwidth)
	}
	capacities, known := make([]float64, len(ways)), true
	var leading []int
	for i, w := range ways {
		flow, done := flows[w.to]
		if !done {
			flow = n.capacityFrom(w, p, origins, bundles[w.to])
			flows[w.to] = flow
		}
		if flow != 0 {
			// Parallel links share what lies beyond them.
			capacities[i], leading = flow*float64(w.Bandwidth)/bundles[w.to], append(leading, i)
			known = known && capacities[i] > 0
		}
	}
	for _, i := range leading {
		if !known {
			capacities[i] = 1
		}
	}
	return capacities
}

// capacityFrom is the maximum flow, up to limit, over the shortest paths from a
// way's far end. It is 0 if none ends at these origins, and negative if unknown.
func (n *Network) capacityFrom(w way, p plane, origins []Origin, limit float64) float64 {
	if limit == 0 {
		limit = -1
	}
	if (Target{Origins: origins}).At(w.to) {
		return limit
	}
	if !p.crosses(&n.nodes[w.to]) {
		return 0
	}
	t, g := n.from(w.to, p), &n.flow
	g.reset(len(n.nodes))
	for _, o := range origins {
		if t.cost(o) == w.onward {
			g.join(g.place(o.Node), sink, math.Inf(1))
		}
	}
	if len(g.members) == 1 {
		return 0
	}
	for i := 1; i < len(g.members); i++ {
		for _, e := range t.into(g.members[i]) {
			if e.Bandwidth == 0 || limit < 0 {
				return -1
			}
			g.join(g.place(e.from), i, float64(e.Bandwidth))
		}
	}
	return g.maximum(g.place(w.to), limit)
}

// wholeWeights returns the smallest whole numbers that are in nearly the same
// proportions as the shares, or nil if those are equal.
func wholeWeights(shares []float64) []uint16 {
	most := slices.Max(shares)
	weights := make([]uint16, len(shares))
	for top := 1.0; top <= maxWeight && most > 0; top++ {
		fits := true
		for i, share := range shares {
			exact := share / most * top
			whole := max(math.Round(exact), 1)
			weights[i], fits = uint16(whole), fits && math.Abs(whole-exact) <= weightError*exact
		}
		if fits && top == 1 {
			return nil
		} else if fits {
			break
		}
	}
	return weights
}
