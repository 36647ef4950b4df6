package decision

import (
	"encoding/binary"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/spf"
)

// maxInterned bounds a view's sets, which anycast churn could otherwise grow
// without end between two topology changes.
const maxInterned = 1 << 14

// hop is a way out of this node.
type hop struct {
	fib.NextHop
	neighbor  bgpls.NodeID
	port      string
	exitIndex int // in the tree of the view that made it
}

// hopSet is a non-empty set of next hops, shared by many destinations. Nil is
// the empty set.
type hopSet struct {
	hops    []hop
	nextHop []fib.NextHop // the same, as the FIB takes them

	// The outcome of the last comparison. Most destinations of one set move to
	// the same new set, so this spares comparing wide sets once for each.
	comparedWith *fib.NextHop
	wasEqual     bool
}

// newHopSet takes ownership of hops. Links that share a next hop count once.
func newHopSet(hops []hop) *hopSet {
	if len(hops) == 0 {
		return nil
	}
	slices.SortStableFunc(hops, func(a, b hop) int { return a.Compare(b.NextHop) })
	hops = slices.CompactFunc(hops, func(a, b hop) bool { return a.NextHop == b.NextHop })
	s := &hopSet{hops: hops, nextHop: make([]fib.NextHop, len(hops))}
	for i, h := range hops {
		s.nextHop[i] = h.NextHop
	}
	return s
}

func (s *hopSet) nextHops() []fib.NextHop {
	if s == nil {
		return nil
	}
	return s.nextHop
}

func (s *hopSet) single() bool { return s != nil && len(s.hops) == 1 }

// equal reports whether two sets look the same to the FIB.
func (s *hopSet) equal(o *hopSet) bool {
	if s == o || s == nil || o == nil {
		return s == o
	}
	// Pointing at o's array, not at o, keeps old sets from chaining new ones.
	if s.comparedWith != &o.nextHop[0] {
		s.comparedWith, s.wasEqual = &o.nextHop[0], slices.Equal(s.nextHop, o.nextHop)
	}
	return s.wasEqual
}

// view is one family's last tree, with the next hops its exits had at the time.
type view struct {
	tree     *spf.Tree
	exits    []hop
	usable   map[fib.NextHop]hop
	interned map[string]*hopSet
	scratch  spf.Hops
	last     *hopSet // the set of key; neighbouring destinations mostly share it
	key      []byte
}

// computeViews runs Dijkstra: once, if both families have the same links.
func (d *Decider) computeViews() {
	for f := ipv4; f <= ipv6; f++ {
		tree := &d.trees[f]
		if f == ipv6 && d.graph.FamiliesAgree() {
			*tree = spf.Tree{}
			tree = &d.trees[ipv4]
		} else {
			tree.Compute(&d.graph, d.root, f.bit())
			d.history.trees++
		}
		v := view{
			tree:     tree,
			exits:    make([]hop, len(tree.Exits())),
			usable:   make(map[fib.NextHop]hop, len(tree.Exits())),
			interned: map[string]*hopSet{},
			scratch:  tree.NewHops(),
		}
		for i, exit := range tree.Exits() {
			a := d.adjacencies[d.ownLinks[exit.Link]]
			v.exits[i] = hop{a.nextHop(f), a.Neighbor, a.Interface, i}
			v.usable[a.nextHop(f)] = v.exits[i]
		}
		d.views[f] = v
	}
	d.recount = true
}

// intern returns the shared set of the given exits.
func (v *view) intern(exits spf.Hops) *hopSet {
	same := len(v.key) == 8*len(exits) && v.last != nil
	for i := 0; same && i < len(exits); i++ {
		same = binary.LittleEndian.Uint64(v.key[8*i:]) == exits[i]
	}
	if !same {
		v.last = v.lookUp(exits)
	}
	return v.last
}

func (v *view) lookUp(exits spf.Hops) *hopSet {
	v.key = v.key[:0]
	for _, word := range exits {
		v.key = binary.LittleEndian.AppendUint64(v.key, word)
	}
	if set, ok := v.interned[string(v.key)]; ok {
		return set
	}
	var hops []hop
	for i := range exits.All() {
		hops = append(hops, v.exits[i])
	}
	if len(v.interned) >= maxInterned {
		clear(v.interned)
	}
	set := newHopSet(hops)
	v.interned[string(v.key)] = set
	return set
}

// surviving returns what may stay of an earlier tree's backup until it is
// reviewed: the next hops that are still usable and are not the primary.
func (v *view) surviving(backup *hopSet, primary fib.NextHop) *hopSet {
	var hops []hop
	for _, old := range backup.nextHop {
		if h, ok := v.usable[old]; ok && old != primary {
			hops = append(hops, h)
		}
	}
	return newHopSet(hops)
}
