package te

import "github.com/bgpspf/bgpspf/spf"

// sink is the place in a flowGraph that all origins drain into.
const sink = 0

// flowGraph is the reused memory of one maximum flow (Edmonds and Karp).
type flowGraph struct {
	places  []int      // by node; 0 if it is no member
	members []spf.Node // by place
	first   []int      // by place: its first arc, or -1
	arcs    []arc      // arc i^1 is the reverse of arc i
	came    []int      // by place: the arc that the search arrived by
	queue   []int
}

type arc struct {
	to, next int
	room     float64
}

func (g *flowGraph) reset(nodes int) {
	if g.places == nil {
		g.places = make([]int, nodes)
	}
	for _, v := range g.members {
		g.places[v] = 0
	}
	g.members, g.first, g.arcs = append(g.members[:0], 0), append(g.first[:0], -1), g.arcs[:0]
}

func (g *flowGraph) place(v spf.Node) int {
	if g.places[v] == 0 {
		g.places[v] = len(g.members)
		g.members, g.first = append(g.members, v), append(g.first, -1)
	}
	return g.places[v]
}

func (g *flowGraph) join(from, to int, room float64) {
	g.arcs = append(g.arcs, arc{to, g.first[from], room}, arc{from, g.first[to], 0})
	g.first[from], g.first[to] = len(g.arcs)-2, len(g.arcs)-1
}

func (g *flowGraph) maximum(source int, limit float64) float64 {
	left := limit
	for left > 0 && g.search(source) {
		push := left
		for at := sink; at != source; at = g.arcs[g.came[at]^1].to {
			push = min(push, g.arcs[g.came[at]].room)
		}
		for at := sink; at != source; at = g.arcs[g.came[at]^1].to {
			g.arcs[g.came[at]].room -= push
			g.arcs[g.came[at]^1].room += push
		}
		left -= push
	}
	return limit - left
}

// search finds a path of fewest arcs that has room.
func (g *flowGraph) search(source int) bool {
	g.came, g.queue = g.came[:0], append(g.queue[:0], source)
	for range g.members {
		g.came = append(g.came, -1)
	}
	for i := 0; i < len(g.queue) && g.came[sink] < 0; i++ {
		for a := g.first[g.queue[i]]; a >= 0; a = g.arcs[a].next {
			if to := g.arcs[a].to; g.arcs[a].room > 0 && g.came[to] < 0 && to != source {
				g.came[to], g.queue = a, append(g.queue, to)
			}
		}
	}
	return g.came[sink] >= 0
}
