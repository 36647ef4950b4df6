package decision

import (
	"github.com/bgpspf/bgpspf/internal/sparse"
	"github.com/bgpspf/bgpspf/spf"
)

// Neighbors returns the two ends of every two-way link.
func (d *Decider) Neighbors() []sparse.Pair {
	var pairs []sparse.Pair
	for n := spf.Node(1); n <= d.graph.LastNode(); n++ {
		if int(n) >= len(d.nodes) || !d.nodes[n].known {
			continue
		}
		for _, l := range d.graph.Links(n) {
			if to := d.graph.Link(l).To; n < to && d.graph.Usable(l) != 0 {
				pairs = append(pairs, sparse.Pair{d.graph.ID(n), d.graph.ID(to)})
			}
		}
	}
	return pairs
}
