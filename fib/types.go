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
}

// Compare orders next hops by interface, then by gateway.
func (n NextHop) Compare(other NextHop) int {
	return cmp.Or(cmp.Compare(n.Interface, other.Interface), n.Gateway.Compare(other.Gateway))
}

// String gives the gateway with the interface index as its zone.
func (n NextHop) String() string { return fmt.Sprintf("%s%%%d", n.Gateway, n.Interface) }

// Destination names prefixes of one family that always share their next hops,
// such as all those of one node. The caller numbers them densely from 1.
type Destination uint32

// PathChange sets the next hops of a Destination. The slices are sorted and
// are never modified afterwards. With no Primary, its routes leave the kernel.
type PathChange struct {
	Destination     Destination
	Primary, Backup []NextHop
}

// RouteChange attaches a prefix to a Destination. Destination 0 deletes it.
type RouteChange struct {
	Prefix      netip.Prefix
	Destination Destination
}

// Update is one atomic change of the wanted state. A Destination left with no
// routes and no paths may be reused, in either family.
type Update struct {
	Paths  []PathChange
	Routes []RouteChange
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
}

func (d Difference) String() string {
	if d.Backup {
		return fmt.Sprintf("%s (backup): %s", d.Prefix, d.Problem)
	}
	return fmt.Sprintf("%s: %s", d.Prefix, d.Problem)
}
