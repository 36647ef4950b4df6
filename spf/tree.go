package spf

import (
	"cmp"
	"math"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
)

const unreached = math.MaxUint64

// Exit is a usable half link of a tree's root.
type Exit struct {
	Link     Link
	Neighbor Node
	Metric   uint32
}

func compareExits(a, b Exit) int {
	return cmp.Or(cmp.Compare(a.Neighbor, b.Neighbor), cmp.Compare(a.Link, b.Link))
}

// Origin is a node that announces a prefix, and the prefix metric it gives.
type Origin struct {
	Node   Node
	Metric uint32
}

// Tree holds the shortest paths from one root in one address family.
//
// Distance, Parent, Exits, Reach, FirstHops and Route keep describing the graph
// as it was when the tree was computed. The other methods read the graph too,
// and need its Version to be unchanged.
type Tree struct {
	graph    *Graph
	root     Node
	family   bgpls.Families
	exits    []Exit
	distance []uint64
	parent   []Node
	hops     bitRows
	queue    queue
}

// Tree runs Dijkstra from root. The family is bgpls.IPv4 or bgpls.IPv6; both
// together give the paths over links that are usable for either.
func (g *Graph) Tree(root Node, family bgpls.Families) *Tree {
	t := new(Tree)
	t.Compute(g, root, family)
	return t
}

// Compute is like Graph.Tree, but overwrites t and reuses its memory.
func (t *Tree) Compute(g *Graph, root Node, family bgpls.Families) {
	g.warm()
	t.start(g, root, family)
	t.exits = t.exits[:0]
	for _, e := range g.node(root).out {
		if e.usable&family != 0 {
			t.exits = append(t.exits, Exit{e.link, e.to, e.metric})
		}
	}
	slices.SortFunc(t.exits, compareExits)
	t.hops.reset(len(t.distance), len(t.exits))

	own := t.NewHops()
	for i, exit := range t.exits {
		clear(own)
		own.Add(i)
		if metric := uint64(exit.Metric); metric <= t.distance[exit.Neighbor] {
			t.relax(root, exit.Neighbor, metric, own, false)
		}
	}
	t.settle()
}

func (t *Tree) start(g *Graph, root Node, family bgpls.Families) {
	t.graph, t.root, t.family = g, root, family
	t.distance = resized(t.distance, int(g.LastNode())+1)
	for i := range t.distance {
		t.distance[i] = unreached
	}
	t.parent = resized(t.parent, len(t.distance))
	clear(t.parent)
	if g.node(root).alive() {
		t.distance[root] = 0
	}
}

func (t *Tree) settle() {
	distance, family := t.distance, t.family
	for len(t.queue) > 0 {
		c := t.queue.pop()
		if c.distance != distance[c.node] || !t.passes(c.node) {
			continue
		}
		hops := t.hops.row(int(c.node))
		for _, e := range t.graph.node(c.node).out {
			if sum := c.distance + uint64(e.metric); sum <= distance[e.to] && e.usable&family != 0 {
				t.relax(c.node, e.to, sum, hops, e.metric == 0)
			}
		}
	}
}

// relax records a path to n that is no longer than the best so far.
func (t *Tree) relax(from, n Node, distance uint64, via Hops, zeroMetric bool) {
	hops := t.hops.row(int(n))
	if distance < t.distance[n] {
		t.distance[n], t.parent[n] = distance, from
		copy(hops, via)
		t.queue.push(candidate{distance, n})
		return
	}
	t.parent[n] = min(t.parent[n], from)
	if n != t.root && hops.merge(via) && zeroMetric {
		// n may be settled already, and must hand its new first hops on.
		t.queue.push(candidate{distance, n})
	}
}

// passes reports whether paths may continue beyond n.
func (t *Tree) passes(n Node) bool { return n == t.root || t.graph.node(n).transit() }

// Root returns the node that the paths start from.
func (t *Tree) Root() Node { return t.root }

// Exits lists the root's usable half links, ordered by neighbour. The slice
// must not be changed, and is overwritten by Compute.
func (t *Tree) Exits() []Exit { return t.exits }

// NewHops returns an empty set that is wide enough for this tree's exits.
func (t *Tree) NewHops() Hops { return make(Hops, t.hops.width) }

// Distance returns the cost of the shortest paths to n, if there are any.
func (t *Tree) Distance(n Node) (uint64, bool) {
	if int(n) >= len(t.distance) || t.distance[n] == unreached {
		return 0, false
	}
	return t.distance[n], true
}

// Parent returns the lowest-numbered node that a shortest path passes just
// before n, or 0 if there is none. The leaves of one pod have the same parent.
func (t *Tree) Parent(n Node) Node {
	if int(n) >= len(t.parent) {
		return 0
	}
	return t.parent[n]
}

// Reach resolves a prefix: it returns the lowest sum of distance and prefix
// metric, and overwrites hops with the exits that achieve it. It reports false,
// with hops empty, if no origin is reachable or the root is one of them.
func (t *Tree) Reach(origins []Origin, hops Hops) (uint64, bool) {
	clear(hops)
	best := uint64(unreached)
	for _, o := range origins {
		if o.Node == t.root {
			clear(hops)
			return 0, false
		}
		switch cost := t.cost(o); {
		case cost < best:
			best = cost
			copy(hops, t.hops.row(int(o.Node)))
		case cost == best && cost != unreached:
			hops.merge(t.hops.row(int(o.Node)))
		}
	}
	if best == unreached {
		return 0, false
	}
	return best, true
}

func (t *Tree) cost(o Origin) uint64 {
	if distance, ok := t.Distance(o.Node); ok {
		return distance + uint64(o.Metric)
	}
	return unreached
}

// FirstHops lists the root's half links that start a shortest path to n.
func (t *Tree) FirstHops(n Node) []Exit {
	if _, ok := t.Distance(n); !ok {
		return nil
	}
	return t.exitsIn(t.hops.row(int(n)))
}

func (t *Tree) exitsIn(hops Hops) (exits []Exit) {
	for i := range hops.All() {
		exits = append(exits, t.exits[i])
	}
	return exits
}

// onPath reports whether an edge out of from is part of a shortest path.
func (t *Tree) onPath(from Node, e edge) bool {
	near, reached := t.Distance(from)
	return reached && e.usable&t.family != 0 && e.to != t.root && t.passes(from) &&
		near+uint64(e.metric) == t.distance[e.to]
}

// Successors lists the half links out of n that lie on a shortest path, by
// number. Links of metric 0 can form cycles, which a walk must guard against.
func (t *Tree) Successors(n Node) (links []Link) {
	for _, e := range t.graph.node(n).out {
		if t.onPath(n, e) {
			links = append(links, e.link)
		}
	}
	slices.Sort(links)
	return links
}

// Predecessors lists the half links that end a shortest path to n, by number.
// Links of metric 0 can form cycles, which a walk must guard against.
func (t *Tree) Predecessors(n Node) (links []Link) {
	for id := range t.graph.answering(n) {
		if l := t.graph.link(id); t.onPath(l.from, *t.graph.edge(l)) {
			links = append(links, id)
		}
	}
	slices.Sort(links)
	return links
}

// Connected reports, by node number, which nodes are joined to the root by
// two-way links of any family, barred or not, and through no-transit nodes too.
// It visits only the links of nodes that the tree does not reach.
func (t *Tree) Connected() []bool {
	g := t.graph
	connected := make([]bool, g.LastNode()+1)
	for n, distance := range t.distance {
		connected[n] = distance != unreached
	}
	joins := func(e edge) bool { return e.live != 0 && connected[e.to] }
	var stack []Node
	for n := Node(1); n <= g.LastNode(); n++ {
		if !connected[n] && slices.ContainsFunc(g.node(n).out, joins) {
			connected[n] = true
			stack = append(stack, n)
		}
	}
	for len(stack) > 0 {
		n := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for _, e := range g.node(n).out {
			if e.live != 0 && !connected[e.to] {
				connected[e.to] = true
				stack = append(stack, e.to)
			}
		}
	}
	return connected
}
