// Package generator plays all of a 5-stage Clos but one switch: it encodes the
// fabric's UPDATEs, holds BGP sessions, answers hellos and BFD, and asks
// package slowmodel what the switch's routes must be.
//
// A Fabric does no I/O. A Session has a goroutine that reads and one that
// sends KEEPALIVEs.
package generator

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

const (
	// AS is that of every node.
	AS = 65001
	// NoRoot is for a fabric that is generated whole.
	NoRoot = -1

	podLeaves, podSpines, planeTops = 40, 8, 16
	// Scenarios need the switch's own pod and some others.
	leastPods = 3
)

// Shape returns the smallest fabric with at least so many nodes. A leaf has 8
// uplinks and a spine 16.
func Shape(nodes int) slowmodel.Clos {
	const podSize = podLeaves + podSpines
	pods := (nodes - podSpines*planeTops + podSize - 1) / podSize
	return slowmodel.Clos{Pods: max(pods, leastPods), Leaves: podLeaves, Spines: podSpines, Tops: planeTops}
}

// ID returns the identity of a node.
func ID(node int) bgpls.NodeID { return inAS(slowmodel.ID(node)) }

func inAS(id bgpls.NodeID) bgpls.NodeID { return bgpls.NodeID{AS: AS, RouterID: id.RouterID} }

func numberOf(id bgpls.NodeID) int { return int(id.RouterID - slowmodel.ID(0).RouterID) }

// Fabric is a Clos as one of its nodes, the root, hears of it. Node i
// announces prefix i, and the leaves share the rest.
type Fabric struct {
	Shape slowmodel.Clos
	Root  int

	network  *slowmodel.Network // with one prefix for each node
	exits    []int              // the root's half links, in the order of its ports
	sequence uint64
	solved   map[string][]kernel.Ports
}

// New returns a fabric with all links up.
func New(shape slowmodel.Clos, root int) *Fabric {
	f := &Fabric{Shape: shape, Root: root, network: shape.Network(0), sequence: 1 << 32, solved: map[string][]kernel.Ports{}}
	f.exits = f.halves(func(from, _ int) bool { return from == root })
	return f
}

// Nodes counts the nodes.
func (f *Fabric) Nodes() int { return len(f.network.Nodes) }

// HalfLinks counts the Link NLRI.
func (f *Fabric) HalfLinks() int { return len(f.network.Links) }

// Neighbor is the far end of one of the root's ports.
type Neighbor struct {
	ID     bgpls.NodeID
	LinkID uint32
	Port   string // its interface; left for the caller
}

// Neighbors lists the root's neighbours, one for each port.
func (f *Fabric) Neighbors() []Neighbor {
	neighbors := make([]Neighbor, len(f.exits))
	for i, exit := range f.exits {
		l := f.network.Links[exit]
		neighbors[i] = Neighbor{ID: inAS(l.To), LinkID: l.Descriptor.RemoteID}
	}
	return neighbors
}

func (f *Fabric) halves(matches func(from, to int) bool) (halves []int) {
	for i, l := range f.network.Links {
		if matches(numberOf(l.From), numberOf(l.To)) {
			halves = append(halves, i)
		}
	}
	return halves
}

// block returns the prefixes that a node announces beside its first.
func (f *Fabric) block(node, routes int) (first, end int) {
	c := f.Shape
	pod, place := node/(c.Leaves+c.Spines), node%(c.Leaves+c.Spines)
	if pod >= c.Pods || place >= c.Leaves {
		return 0, 0
	}
	leaf, leaves, shared := pod*c.Leaves+place, c.Pods*c.Leaves, routes-f.Nodes()
	return f.Nodes() + leaf*shared/leaves, f.Nodes() + (leaf+1)*shared/leaves
}

// Table returns the root's routes during a failure, by the slow model.
func (f *Fabric) Table(routes int, failure Failure) kernel.Table {
	table := make(kernel.Table, routes)
	for node, ports := range f.Solve(failure) {
		table[node] = ports
		for i, end := f.block(node, routes); i < end; i++ {
			table[i] = ports
		}
	}
	return table
}

// Solve returns the next hops to each node. It is slow the first time for each failure.
func (f *Fabric) Solve(failure Failure) []kernel.Ports {
	key := fmt.Sprint(failure.Name, failure.round)
	if f.solved[key] == nil {
		f.solved[key] = f.solve(failure)
	}
	return f.solved[key]
}

func (f *Fabric) solve(failure Failure) []kernel.Ports {
	network := *f.network
	network.Links = slices.Clone(network.Links)
	for _, half := range failure.halves {
		network.Links[half].Down = true
	}
	routes := network.Routes(slowmodel.ID(f.Root), slowmodel.NoAlternates)
	byNode := make([]kernel.Ports, f.Nodes())
	for node, p := range network.Prefixes {
		if route := routes[p.Prefix]; route != nil {
			for _, half := range route.Via {
				byNode[node] |= 1 << slices.Index(f.exits, half)
			}
		}
	}
	return byNode
}

// Failure is a set of half links that are announced as down. The zero Failure is none.
type Failure struct {
	Name string
	// Cut holds the root's port that loses its carrier, if there is one.
	Cut    kernel.Ports
	round  int
	halves []int
}

// CutPort returns the place of the port that loses its carrier.
func (f Failure) CutPort() (int, bool) { return bits.TrailingZeros64(uint64(f.Cut)), f.Cut != 0 }

// The names of the failures.
const (
	LocalLink   = "local link"
	RemoteLink  = "remote link"
	DeadSpine   = "dead spine"
	LostUplinks = "spine loses all uplinks"
	LostPod     = "lost pod"
)

// Failures returns what can befall a root that is the first leaf or the first
// spine of the first pod. Only the ends that are still heard speak. Each round
// hits another far pod, so that none profits from the groups that the last left.
func (f *Fabric) Failures(round int) []Failure {
	c := f.Shape
	isTop := func(node int) bool { return node >= c.Top(0, 0) }
	farPod := func(failure int) int { return 1 + (3*round+failure)%(c.Pods-1) }
	ownSpine, deadSpine, lostPod := c.Spine(0, 0), c.Spine(farPod(1), 0), farPod(2)
	uplink, farEnds := c.Spine(0, 1), [2]int{c.Leaf(farPod(0), 0), c.Spine(farPod(0), 0)}
	if f.Root == ownSpine {
		// A far leaf's link makes a long detour; a far spine's narrows the way to a whole pod.
		uplink, farEnds = c.Top(0, 1), [2]int{c.Spine(farPod(0), 0), c.Top(0, 0)}
	}
	cut := slices.IndexFunc(f.Neighbors(), func(n Neighbor) bool { return n.ID == ID(uplink) })
	return []Failure{
		{Name: LocalLink, Cut: 1 << cut, halves: f.halves(func(from, to int) bool { return from == uplink && to == f.Root })},
		{Name: RemoteLink, round: round, halves: f.halves(func(from, to int) bool { return farEnds == [2]int{from, to} || farEnds == [2]int{to, from} })},
		{Name: DeadSpine, round: round, halves: f.halves(func(_, to int) bool { return to == deadSpine })},
		{Name: LostUplinks, halves: f.halves(func(from, to int) bool {
			return isTop(from) && to == ownSpine || from == ownSpine && from != f.Root && isTop(to)
		})},
		{Name: LostPod, round: round, halves: f.halves(func(from, to int) bool {
			return isTop(from) && to >= c.Leaf(lostPod, 0) && to < c.Leaf(lostPod+1, 0)
		})},
	}
}

// FirstLink returns the failure of one half link.
func (f *Fabric) FirstLink() Failure { return Failure{Name: "first link", halves: []int{0}} }
