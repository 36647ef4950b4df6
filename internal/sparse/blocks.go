package sparse

// blocks are the biconnected components of a graph. Each is entered, in a
// depth-first search, through one node: its top.
type blocks struct {
	of   []int // each node's block, unless it is only ever a top; from 1
	top  []int // by block
	size []int // by block, without its top
}

func findBlocks(adjacent [][]int) blocks {
	b := blocks{of: make([]int, len(adjacent)), top: []int{-1}, size: []int{0}}
	depth := make([]int, len(adjacent))
	var open []int // visited, and in no block yet

	// visit returns the least depth that one edge from below n leads to.
	var visit func(n, at int) int
	visit = func(n, at int) int {
		depth[n], open = at, append(open, n)
		low := at
		for _, next := range adjacent[n] {
			if depth[next] != 0 {
				low = min(low, depth[next])
				continue
			}
			from := len(open)
			reach := visit(next, at+1)
			if low = min(low, reach); reach >= at {
				for _, member := range open[from:] {
					b.of[member] = len(b.top)
				}
				b.top, b.size, open = append(b.top, n), append(b.size, len(open)-from), open[:from]
			}
		}
		return low
	}
	for n := range adjacent {
		if depth[n] == 0 {
			visit(n, 1)
		}
	}
	return b
}

// common returns the block that two nodes are both in, or 0.
func (b blocks) common(x, y int) int {
	switch {
	case b.of[x] == b.of[y], b.top[b.of[x]] == y:
		return b.of[x]
	case b.top[b.of[y]] == x:
		return b.of[y]
	}
	return 0
}

func (b blocks) share(x, y int) bool    { return b.common(x, y) != 0 }
func (b blocks) isBridge(x, y int) bool { return b.size[b.common(x, y)] == 1 }
