package fib

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"
)

// NextHop is a neighbour's address on one interface. An IPv4 route may have
// an IPv6 gateway (RFC 8950).
type NextHop struct {
	Interface int
	Gateway   netip.Addr
	// Labels are pushed on the packet.
	Labels Stack
	// Weight is its share of a route's flows, up to MaxWeight. 0 counts as 1.
	Weight uint16
}

// Compare orders next hops by interface, gateway, labels and weight.
func (n NextHop) Compare(other NextHop) int {
	if n.Interface != other.Interface {
		return cmp.Compare(n.Interface, other.Interface)
	}
	return cmp.Or(n.Gateway.Compare(other.Gateway), cmp.Compare(n.Labels.wire, other.Labels.wire), cmp.Compare(n.Weight, other.Weight))
}

// String gives the gateway with the interface index as its zone.
func (n NextHop) String() string {
	s := fmt.Sprintf("%s%%%d", n.Gateway, n.Interface)
	if n.Labels != (Stack{}) {
		s += " labels " + n.Labels.String()
	}
	if n.Weight > 1 {
		s += fmt.Sprint(" weight ", n.Weight)
	}
	return s
}

// Destination names prefixes of one family that always share their next hops,
// such as all those of one node. The caller numbers them densely from 1.
type Destination uint32

// PathChange sets the next hops of a Destination. The slices are sorted and
// are never modified afterwards. With no Primary, its routes leave the kernel.
type PathChange struct {
	Destination     Destination
	Primary, Backup []NextHop
}

// Pod names Destinations that a failure tends to touch together, such as the
// leaves under the same spines. The caller numbers them densely from 1; 0 is none.
type Pod uint32

// PodChange puts a Destination in a Pod. It changes no next hop, only the time
// that later changes take.
type PodChange struct {
	Destination Destination
	Pod         Pod
}

// RouteChange attaches a prefix to a Destination. Destination 0 deletes it.
type RouteChange struct {
	Prefix      netip.Prefix
	Destination Destination
}

// LabelChange sets the route of an incoming MPLS label, which the Labels of a
// next hop replace. Weights are ignored, and only 32 next hops are used. Backup
// takes over when all of Primary have failed. With no Primary, the route goes.
// PrepareMPLS must have made room for the label.
type LabelChange struct {
	Label           uint32
	Primary, Backup []NextHop
}

// DiscardChange adds or removes a range like those of Settings.Discard.
type DiscardChange struct {
	Prefix  netip.Prefix
	Discard bool
}

// Update is one atomic change of the wanted state. A Destination left with no
// routes and no paths may be reused, in either family.
type Update struct {
	Paths    []PathChange
	Routes   []RouteChange
	Labels   []LabelChange
	Discards []DiscardChange
	Pods     []PodChange
}

// Settings say where routes go and how they are marked.
type Settings struct {
	Table uint32
	// Protocol marks routes and nexthops as ours. Nothing else is touched.
	Protocol uint8
	// Metric is that of primary routes. Backups have Metric+1.
	Metric uint32
	// SourceIPv4 and SourceIPv6 are the preferred source addresses, if valid.
	// While one is not on any interface, routes are installed without it.
	SourceIPv4, SourceIPv6 netip.Addr
	// Discard lists ranges that get an unreachable route at DiscardMetric.
	Discard []netip.Prefix
	// NexthopCompatMode is written to the sysctl of that name; nil leaves it.
	NexthopCompatMode *bool
	// Resilient keeps flows on their next hops when others come and go. It takes
	// Linux 5.13, and a nexthop group for each Destination. It cannot change.
	Resilient bool
	// PodGroups is the most nexthop groups that are kept for one Pod each. They
	// hold IPv4 routes, and only outside compat mode.
	PodGroups int
}

// Status is a snapshot of an Agent.
type Status struct {
	// InStep is false while adopted routes wait for the wanted state.
	InStep bool
	// Settled means that no write is waiting, other than refused ones.
	Settled bool
	// NexthopObjects is false where routes carry their next hops inline.
	NexthopObjects bool

	Routes  int // wanted prefixes, discard ranges included
	Failed  int // of those, the ones that are not in the kernel as wanted
	Adopted int // routes found in the kernel at the start
	// Groups and Nexthops count our nexthop objects.
	Groups, Nexthops int
	Dropped          []NextHop

	RouteWrites, NexthopWrites uint64
	// Errors counts refused writes.
	Errors uint64
	// Repairs counts routes and nexthops found changed from outside.
	Repairs uint64
	// Scans counts comparisons with a dump of the kernel's routes, and
	// Overflows the times that kernel events were lost.
	Scans, Overflows uint64

	LastError   string
	LastErrorAt time.Time
	// Warnings are lasting conditions, in words for an operator.
	Warnings []string
}

// Difference is one way in which the kernel departs from the wanted state.
type Difference struct {
	Prefix netip.Prefix
	// Backup tells that it concerns the prefix's backup route.
	Backup bool
	// Want and Have are the next hops wanted and those in the kernel.
	Want, Have []NextHop
	// Problem says what is wrong, in words for an operator.
	Problem string
	// Label stands in place of Prefix for the route of an incoming label.
	Label uint32
}

func (d Difference) String() string {
	if d.Label != 0 {
		return fmt.Sprintf("label %d: %s", d.Label, d.Problem)
	}
	if d.Backup {
		return fmt.Sprintf("%s (backup): %s", d.Prefix, d.Problem)
	}
	return fmt.Sprintf("%s: %s", d.Prefix, d.Problem)
}
