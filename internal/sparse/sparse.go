// Package sparse picks the few links of a fabric that carry BGP sessions when
// there is no reflector (RFC 9816 section 5.2.1).
//
// The choice is a function of the topology alone, so all nodes make the same
// one. Two nodes that the fabric keeps connected through the loss of any one
// node or link stay so connected by the sessions. Choices go by a hash of the
// two ends, so a change of the topology moves few sessions.
package sparse

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
)

const (
	sessionsPerNode = 2
	// slack is how far above its fair share a node is still chosen first. Less
	// would spread sessions more evenly, and move more of them at a change.
	slack = 1.05
	// leastRoom is that margin where the fair share is small. With one less, each
	// node that comes or goes would push about twice as many sessions aside.
	leastRoom = sessionsPerNode + 2
)

// Pair is two neighbours.
type Pair [2]bgpls.NodeID

// Session is a pair of neighbours that peer.
type Session struct {
	Pair
	// Sole: nothing else joins the two sides, so two parallel links should each have a session.
	Sole bool
}

// Choose returns the sessions of a fabric. The order and repetition of its links do not matter.
func Choose(links []Pair) []Session {
	g := newGraph(links)
	g.giveEachNodeTwo()
	g.closeGaps(true)
	g.closeGaps(false)

	blocks := findBlocks(g.peers)
	var sessions []Session
	for _, e := range g.edges {
		if slices.Contains(g.peers[e.a], e.b) {
			sessions = append(sessions, Session{Pair{g.ids[e.a], g.ids[e.b]}, blocks.isBridge(e.a, e.b)})
		}
	}
	return sessions
}

type edge struct {
	a, b int
	rank uint64
}

// graph numbers the nodes in the order of their IDs.
type graph struct {
	ids       []bgpls.NodeID
	edges     []edge  // by rank
	neighbors [][]int // by the rank of the edge
	peers     [][]int // the sessions so far
	room      []int   // how many sessions a node should have at most
}

func newGraph(links []Pair) *graph {
	g := &graph{}
	numbers := map[bgpls.NodeID]int{}
	for _, link := range links {
		for _, id := range link {
			if _, known := numbers[id]; !known {
				numbers[id], g.ids = 0, append(g.ids, id)
			}
		}
	}
	slices.SortFunc(g.ids, bgpls.NodeID.Compare)
	for i, id := range g.ids {
		numbers[id] = i
	}
	for _, link := range links {
		if a, b := numbers[link[0]], numbers[link[1]]; a != b {
			a, b = min(a, b), max(a, b)
			g.edges = append(g.edges, edge{a, b, Rank(g.ids[a], g.ids[b])})
		}
	}
	slices.SortFunc(g.edges, func(x, y edge) int { return cmp.Or(cmp.Compare(x.rank, y.rank), x.a-y.a, x.b-y.b) })
	g.edges = slices.Compact(g.edges)

	g.neighbors, g.peers, g.room = make([][]int, len(g.ids)), make([][]int, len(g.ids)), make([]int, len(g.ids))
	for _, e := range g.edges {
		g.neighbors[e.a], g.neighbors[e.b] = append(g.neighbors[e.a], e.b), append(g.neighbors[e.b], e.a)
	}
	// In whole millionths, so that every processor comes to the same sum.
	const unit = 1_000_000
	for n, neighbors := range g.neighbors {
		share := 0
		for _, other := range neighbors {
			share += sessionsPerNode * unit / max(sessionsPerNode, len(g.neighbors[other]))
		}
		g.room[n] = max(leastRoom, int(math.Ceil(float64(share)*slack/unit)))
	}
	return g
}

// Rank orders the links of a fabric by chance, alike from both ends. The lowest is preferred.
func Rank(a, b bgpls.NodeID) uint64 {
	return scramble(scramble(min(key(a), key(b))) + max(key(a), key(b)))
}

func key(id bgpls.NodeID) uint64 { return uint64(id.AS)<<32 | uint64(id.RouterID) }

// scramble is part of the protocol: nodes that differed in it would keep twice the sessions.
func scramble(x uint64) uint64 {
	for range 2 {
		x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	}
	return x ^ x>>32
}

func (g *graph) hasRoom(n int) bool { return len(g.peers[n]) < g.room[n] }

func (g *graph) peer(a, b int) { g.peers[a], g.peers[b] = append(g.peers[a], b), append(g.peers[b], a) }

// giveEachNodeTwo lets the nodes choose, those with the least choice first.
func (g *graph) giveEachNodeTwo() {
	order := make([]int, len(g.ids))
	for n := range order {
		order[n] = n
	}
	// Coarsely, so that the loss of a link seldom changes a node's turn.
	class := func(n int) int { return bits.Len(uint(len(g.neighbors[n]) * 3 / 2)) }
	slices.SortStableFunc(order, func(a, b int) int { return class(a) - class(b) })
	for _, n := range order {
		for _, needsRoom := range []bool{true, false} {
			for _, other := range g.neighbors[n] {
				if len(g.peers[n]) < sessionsPerNode && (!needsRoom || g.hasRoom(other)) && !slices.Contains(g.peers[n], other) {
					g.peer(n, other)
				}
			}
		}
	}
}

// closeGaps adds every link whose ends one failure could still separate.
func (g *graph) closeGaps(needsRoom bool) {
	blocks := findBlocks(g.peers)
	for _, e := range g.edges {
		if !blocks.share(e.a, e.b) && (!needsRoom || g.hasRoom(e.a) && g.hasRoom(e.b)) {
			g.peer(e.a, e.b)
			blocks = findBlocks(g.peers)
		}
	}
}
