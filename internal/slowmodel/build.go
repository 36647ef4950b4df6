package slowmodel

import (
	"math"
	"math/rand/v2"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
)

// ID returns the identity that the generated networks give their node i.
func ID(i int) bgpls.NodeID {
	return bgpls.NodeID{AS: 65000 + uint32(i%3), RouterID: bgpls.RouterID(0x0a000001 + i)}
}

// Join adds both halves of an unnumbered dual-stack link.
func (n *Network) Join(a, b bgpls.NodeID, metricAB, metricBA uint32) {
	near, far := uint32(len(n.Links)+1), uint32(len(n.Links)+2)
	half := func(from, to bgpls.NodeID, local, remote, metric uint32) Link {
		descriptor := bgpls.LinkDescriptor{HasIDs: true, LocalID: local, RemoteID: remote, Families: bgpls.IPv4 | bgpls.IPv6}
		return Link{From: from, To: to, Descriptor: descriptor, Metric: metric}
	}
	n.Links = append(n.Links, half(a, b, near, far, metricAB), half(b, a, far, near, metricBA))
}

// Clos is the shape of a 5-stage fabric. Spine i of each pod is joined to all
// the top switches of plane i.
type Clos struct{ Pods, Leaves, Spines, Tops int }

// Leaf returns the node number of a leaf, for ID.
func (c Clos) Leaf(pod, i int) int { return pod*(c.Leaves+c.Spines) + i }

// Spine returns the node number of a spine.
func (c Clos) Spine(pod, i int) int { return c.Leaf(pod, c.Leaves+i) }

// Top returns the node number of a top switch.
func (c Clos) Top(plane, i int) int { return c.Leaf(c.Pods, plane*c.Tops+i) }

// Network builds the fabric with every metric 1. Each node has an IPv4 /32, and
// further ones are dealt to the leaves until there are as many as asked for.
func (c Clos) Network(prefixes int) *Network {
	n := &Network{}
	announce := func(node int) {
		n.Prefixes = append(n.Prefixes, Prefix{Prefix: netip.PrefixFrom(address(len(n.Prefixes), false), 32), Node: ID(node)})
	}
	for i := range c.Top(c.Spines, 0) {
		n.Nodes = append(n.Nodes, Node{ID: ID(i)})
		announce(i)
	}
	for pod := range c.Pods {
		for spine := range c.Spines {
			for leaf := range c.Leaves {
				n.Join(ID(c.Leaf(pod, leaf)), ID(c.Spine(pod, spine)), 1, 1)
			}
			for top := range c.Tops {
				n.Join(ID(c.Spine(pod, spine)), ID(c.Top(spine, top)), 1, 1)
			}
		}
	}
	for i := 0; len(n.Prefixes) < prefixes; i++ {
		announce(c.Leaf(i/c.Leaves%c.Pods, i%c.Leaves))
	}
	return n
}

func address(i int, ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.AddrFrom16([16]byte{0: 0xfd, 13: byte(i >> 16), 14: byte(i >> 8), 15: byte(i)})
	}
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
}

// Random returns a network of nodes ID(0) to ID(nodes-1) with every awkward
// feature: statuses, missing nodes, parallel, one-way, mismatched and
// single-family links, metrics of 0 and of 2^32-1, risk groups, anycast and /0.
func Random(r *rand.Rand, nodes int) *Network {
	n := &Network{}
	for i := range nodes {
		if r.IntN(25) > 0 {
			n.Nodes = append(n.Nodes, Node{ID(i), RandomStatus(r)})
		}
	}
	dualStack := r.IntN(2) == 0
	for range nodes + r.IntN(2*nodes) {
		a, b := ID(r.IntN(nodes)), ID(r.IntN(nodes))
		for more := true; more; more = r.IntN(6) == 0 {
			n.joinRandomly(r, a, b, dualStack)
		}
	}
	for i := range 2 * nodes {
		ipv6 := r.IntN(2) == 0
		prefix := netip.PrefixFrom(address(i, ipv6), address(i, ipv6).BitLen())
		if r.IntN(6) == 0 {
			prefix = netip.PrefixFrom(prefix.Addr(), r.IntN(2)*r.IntN(33)).Masked()
		}
		for more := true; more; more = r.IntN(3) == 0 {
			n.Prefixes = append(n.Prefixes, Prefix{prefix, ID(r.IntN(nodes)), RandomMetric(r) - 1})
		}
	}
	return n
}

func (n *Network) joinRandomly(r *rand.Rand, a, b bgpls.NodeID, dualStack bool) {
	metric := RandomMetric(r)
	n.Join(a, b, metric, metric)
	last := len(n.Links) - 1
	if r.IntN(4) == 0 {
		var near, far bgpls.LinkDescriptor
		families := 1 + r.IntN(3)
		if dualStack || families != 1 {
			near.LocalIPv4, far.LocalIPv4 = address(last, false), address(last-1, false)
		}
		if dualStack || families != 2 {
			near.LocalIPv6, far.LocalIPv6 = address(last, true), address(last-1, true)
		}
		near.RemoteIPv4, near.RemoteIPv6, far.RemoteIPv4, far.RemoteIPv6 = far.LocalIPv4, far.LocalIPv6, near.LocalIPv4, near.LocalIPv6
		n.Links[last-1].Descriptor, n.Links[last].Descriptor = near, far
	}
	for i := last - 1; i <= last; i++ {
		spoil(r, &n.Links[i], dualStack)
	}
	if r.IntN(20) == 0 {
		n.Links = n.Links[:last]
	}
}

func spoil(r *rand.Rand, l *Link, dualStack bool) {
	l.SRLGs = RandomSRLGs(r)
	switch d := &l.Descriptor; r.IntN(30) {
	case 0:
		l.Down = true
	case 1, 2:
		d.RemoteID = 0
	case 3:
		if d.HasIDs {
			d.RemoteID++
		} else if !dualStack {
			d.RemoteIPv4 = d.RemoteIPv4.Next()
		}
	case 4, 5:
		if !dualStack {
			d.Families = bgpls.Families(r.IntN(4)) // on a numbered link it must be ignored
		}
	case 6, 7, 8, 9:
		l.Metric = RandomMetric(r)
	}
}

// RandomStatus returns a node status, mostly up.
func RandomStatus(r *rand.Rand) bgpls.Status {
	switch r.IntN(20) {
	case 0:
		return bgpls.StatusUnreachable
	case 1, 2, 3:
		return bgpls.StatusNoTransit
	}
	return bgpls.StatusUp
}

// RandomMetric returns a metric, mostly a small one so that paths tie.
func RandomMetric(r *rand.Rand) uint32 {
	switch r.IntN(14) {
	case 0:
		return 0
	case 1:
		return math.MaxUint32
	}
	return 1 + r.Uint32N(3)
}

// RandomSRLGs returns a few of three risk groups, mostly none.
func RandomSRLGs(r *rand.Rand) (groups []uint32) {
	for r.IntN(3) == 0 {
		groups = append(groups, r.Uint32N(3))
	}
	return groups
}
