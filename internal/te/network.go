package te

import (
	"container/heap"
	"math"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/spf"
)

const (
	// far is the distance of what cannot be reached. Sums of a few do not overflow.
	far = math.MaxUint64 / 8
	// maxCachedNodes bounds the trees that a Network keeps, at 32 bytes a node.
	maxCachedNodes = 1 << 21
)

// Source is a graph with what its nodes and links announce.
type Source struct {
	Graph *spf.Graph
	Node  func(spf.Node) (name string, settings Settings)
	Link  func(spf.Link) (port string, link Link)
}

// Network is a copy of the usable links of one address family.
type Network struct {
	nodes      []node
	trees      map[treeKey]*tree
	unequal    bool // some node has a variance
	unlabelled bool // some transit node has no MPLS
	family     bgpls.Families
	segments   *Segments
	flow       flowGraph
}

type node struct {
	Settings
	name    string
	transit bool
	out, in []*edge
}

type edge struct {
	Link
	id       spf.Link
	from, to spf.Node
	metric   uint64
	port     string
}

// Networks returns the networks of IPv4 and IPv6, which are one if they can be.
func (s Source) Networks() [2]*Network {
	if s.Graph.FamiliesAgree() {
		both := s.network(bgpls.IPv4 | bgpls.IPv6)
		return [2]*Network{both, both}
	}
	return [2]*Network{s.network(bgpls.IPv4), s.network(bgpls.IPv6)}
}

func (s Source) network(family bgpls.Families) *Network {
	g := s.Graph
	n := &Network{nodes: make([]node, g.LastNode()+1), trees: map[treeKey]*tree{}, family: family, segments: &Segments{}}
	for id := spf.Node(1); id <= g.LastNode(); id++ {
		status, announced := g.Status(id)
		if !announced || status == bgpls.StatusUnreachable {
			continue
		}
		v := &n.nodes[id]
		v.name, v.Settings = s.Node(id)
		v.transit = status != bgpls.StatusNoTransit
		n.unequal = n.unequal || v.Variance > 1
		n.unlabelled = n.unlabelled || v.transit && v.Block.Size == 0
		for _, l := range g.Links(id) {
			if g.Usable(l)&family == 0 {
				continue
			}
			half := g.Link(l)
			e := &edge{id: l, from: id, to: half.To, metric: uint64(half.Metric)}
			e.port, e.Link = s.Link(l)
			v.out, n.nodes[e.to].in = append(v.out, e), append(n.nodes[e.to].in, e)
		}
	}
	return n
}

// A plane is the part of a network that some traffic may use.
type plane struct {
	use, avoid uint32
	labelled   bool     // only nodes with MPLS carry it
	without    spf.Link // has failed
}

func (p plane) admits(e *edge) bool {
	return e.id != p.without && Guide{Use: p.use, Avoid: p.avoid}.Admits(e.Colors)
}

func (p plane) crosses(v *node) bool {
	return v.transit && (v.Guided || p.use|p.avoid == 0) && (!p.labelled || v.Block.Size > 0)
}

// labelPlane is the plain plane itself if every node has MPLS, so that trees are shared.
func (n *Network) labelPlane() plane { return plane{labelled: n.unlabelled} }

type treeKey struct {
	plane
	root    spf.Node
	inbound bool // distances to the root, not from it
}

type tree struct {
	treeKey
	network   *Network
	distances []uint64
	parents   [][]*edge // worked out on first use
}

func (t *tree) distance(to spf.Node) uint64 {
	if int(to) >= len(t.distances) {
		return far
	}
	return t.distances[to]
}

func (t *tree) cost(o Origin) uint64 { return min(t.distance(o.Node)+uint64(o.Metric), far) }

// nearest returns the first of the cheapest origins, and its cost.
func (t *tree) nearest(origins []Origin) (nearest spf.Node, cost uint64) {
	cost = far
	for _, o := range origins {
		if c := t.cost(o); c < cost {
			nearest, cost = o.Node, c
		}
	}
	return nearest, cost
}

func (t *tree) passes(v spf.Node) bool { return v == t.root || t.crosses(&t.network.nodes[v]) }

// into lists the last links of the shortest paths to a node.
func (t *tree) into(v spf.Node) []*edge {
	if t.parents == nil {
		t.parents = make([][]*edge, len(t.distances))
	}
	if t.parents[v] == nil && v != t.root {
		for _, e := range t.network.nodes[v].in {
			if t.distances[e.from]+e.metric == t.distances[v] && t.admits(e) && t.passes(e.from) {
				t.parents[v] = append(t.parents[v], e)
			}
		}
	}
	return t.parents[v]
}

// path returns one shortest path to a node that is reached. It returns nil if
// links of metric 0 lead it in a circle.
func (t *tree) path(to spf.Node) (path []*edge) {
	for to != t.root {
		if len(path) == len(t.distances) {
			return nil
		}
		e := t.into(to)[0]
		path, to = append(path, e), e.from
	}
	slices.Reverse(path)
	return path
}

func (n *Network) from(root spf.Node, p plane) *tree { return n.tree(treeKey{plane: p, root: root}) }

func (n *Network) tree(key treeKey) *tree {
	if t := n.trees[key]; t != nil {
		return t
	}
	t := &tree{treeKey: key, network: n, distances: slices.Repeat([]uint64{far}, len(n.nodes))}
	t.distances[key.root] = 0
	for waiting := (&queue{{0, key.root}}); waiting.Len() > 0; {
		c := waiting.take()
		if c.distance != t.distances[c.node] || !t.passes(c.node) {
			continue
		}
		edges := n.nodes[c.node].out
		if key.inbound {
			edges = n.nodes[c.node].in
		}
		for _, e := range edges {
			next := e.to
			if key.inbound {
				next = e.from
			}
			if sum := c.distance + e.metric; sum < t.distances[next] && key.admits(e) {
				t.distances[next] = sum
				waiting.put(candidate{sum, next})
			}
		}
	}
	if len(n.trees)*len(n.nodes) > maxCachedNodes {
		clear(n.trees)
	}
	n.trees[key] = t
	return t
}

type candidate struct {
	distance uint64
	node     spf.Node
}

// queue is a min-heap. Entries go through put and take, so that none is boxed.
type queue []candidate

func (q *queue) Len() int           { return len(*q) }
func (q *queue) Less(i, j int) bool { return (*q)[i].distance < (*q)[j].distance }
func (q *queue) Swap(i, j int)      { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *queue) Push(any)           {}
func (q *queue) Pop() any           { *q = (*q)[:len(*q)-1]; return nil }

func (q *queue) put(c candidate) {
	*q = append(*q, c)
	heap.Push(q, nil)
}

func (q *queue) take() candidate {
	top := (*q)[0]
	heap.Pop(q)
	return top
}
