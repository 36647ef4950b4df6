package spf

// risks follows the shared-risk groups of a root's exits along the shortest
// paths of one neighbour. Each such group has a bit; no other group matters.
type risks struct {
	bits  map[uint32]int // empty if no exit has a group
	exits bitRows        // by exit: its groups
	nodes bitRows        // by node: the groups on any shortest path to it
}

func (r *risks) trace(from, paths *Tree) {
	g := from.graph
	r.bits = map[uint32]int{}
	for _, exit := range from.exits {
		for _, group := range g.srlgs[exit.Link] {
			if _, known := r.bits[group]; !known {
				r.bits[group] = len(r.bits)
			}
		}
	}
	if len(r.bits) == 0 {
		return
	}
	r.exits.reset(len(from.exits), len(r.bits))
	for i, exit := range from.exits {
		r.mark(r.exits.row(i), g.srlgs[exit.Link])
	}
	if len(paths.distance) > 0 {
		r.spread(paths)
	}
}

// spread visits the nodes nearest first, and again if a link of metric 0 brings
// one a further group.
func (r *risks) spread(paths *Tree) {
	g := paths.graph
	r.nodes.reset(len(paths.distance), len(r.bits))
	seen := make([]bool, len(paths.distance))
	carried := make(Hops, r.nodes.width)
	for pending := (queue{{0, paths.root}}); len(pending) > 0; {
		n := pending.pop().node
		for _, e := range g.node(n).out {
			if !paths.onPath(n, e) {
				continue
			}
			copy(carried, r.nodes.row(int(n)))
			r.mark(carried, g.srlgs[e.link])
			if grew := r.nodes.row(int(e.to)).merge(carried); !seen[e.to] || grew && e.metric == 0 {
				seen[e.to] = true
				pending.push(candidate{paths.distance[e.to], e.to})
			}
		}
	}
}

func (r *risks) mark(set Hops, groups []uint32) {
	for _, group := range groups {
		if bit, ok := r.bits[group]; ok {
			set.Add(bit)
		}
	}
}

// onExit reports whether two exits share a group.
func (r *risks) onExit(primary, exit int) bool {
	return r.exits.row(primary).intersects(r.exits.row(exit))
}

// onPaths reports whether a shortest path to n shares a group with an exit.
func (r *risks) onPaths(primary int, n Node) bool {
	return r.exits.row(primary).intersects(r.nodes.row(int(n)))
}
