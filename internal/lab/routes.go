package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab/rtnl"
)

const dumpAttempts = 20

// Route is a route in a node's kernel.
type Route struct {
	Prefix    netip.Prefix
	Table     uint32
	Protocol  uint8
	Type      uint8 // unix.RTN_UNICAST, unix.RTN_BLACKHOLE, ...
	Metric    uint32
	Source    netip.Addr
	NexthopID uint32 // 0: inline next hops
	Hops      []Hop  // without those that the kernel marks dead; shared between routes
}

// Hop is one next hop of a route.
type Hop struct {
	Port    *Port // nil if the interface is no fabric port
	Gateway netip.Addr
}

// Via returns the sorted names of the neighbours, once for each next hop.
func (r Route) Via() []string {
	names := make([]string, len(r.Hops))
	for i, hop := range r.Hops {
		names[i] = "(no fabric port)"
		if hop.Port != nil {
			names[i] = hop.Port.Peer.Node.Name
		}
	}
	slices.Sort(names)
	return names
}

// Routes returns the daemon's routes as the kernel has them, sorted by prefix
// and then metric, so that a backup follows its primary. On an external node
// they are all routes of the main table that the kernel did not make itself.
func (n *Node) Routes() ([]Route, error) {
	n.fabric.mu.Lock()
	fib := n.fib
	n.fabric.mu.Unlock()
	routes, err := n.AllRoutes()
	return slices.DeleteFunc(routes, func(r Route) bool {
		if n.External {
			return r.Table != unix.RT_TABLE_MAIN || r.Protocol == unix.RTPROT_KERNEL
		}
		return r.Table != fib.Table || r.Protocol != fib.Protocol
	}), err
}

// RoutesTo returns those of Routes with exactly this prefix: the primary, then
// the backup.
func (n *Node) RoutesTo(prefix netip.Prefix) ([]Route, error) {
	routes, err := n.Routes()
	return slices.DeleteFunc(routes, func(r Route) bool { return r.Prefix != prefix }), err
}

// AllRoutes returns every route outside the local table, whoever made it, in
// the order of Routes.
func (n *Node) AllRoutes() (routes []Route, err error) {
	d, err := n.OpenNetlink()
	if err != nil {
		return nil, err
	}
	defer d.Close()
	for range dumpAttempts {
		if routes, err = n.readRoutes(d); !errors.Is(err, rtnl.ErrInterrupted) {
			break
		}
	}
	if err != nil {
		return nil, fmt.Errorf("reading the routes of %q: %w", n.Name, err)
	}
	slices.SortFunc(routes, func(a, b Route) int {
		return cmp.Or(a.Prefix.Compare(b.Prefix), cmp.Compare(a.Metric, b.Metric))
	})
	return routes, nil
}

// Nexthops returns the kernel's nexthop objects by ID, with groups resolved.
func (n *Node) Nexthops() (map[uint32][]Hop, error) {
	d, err := n.OpenNetlink()
	if err != nil {
		return nil, err
	}
	defer d.Close()
	return n.readNexthops(d)
}

func (n *Node) readRoutes(d *rtnl.Conn) ([]Route, error) {
	var routes []Route
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		err := d.Routes(family, func(r rtnl.Route) {
			if r.Table != unix.RT_TABLE_LOCAL {
				routes = append(routes, n.routeOf(r))
			}
		})
		if err != nil {
			return nil, err
		}
	}
	nexthops, err := n.readNexthops(d)
	if err != nil {
		return nil, err
	}
	for i := range routes {
		if id := routes[i].NexthopID; id != 0 {
			var known bool
			if routes[i].Hops, known = nexthops[id]; !known {
				return nil, rtnl.ErrInterrupted
			}
		}
	}
	return routes, nil
}

func (n *Node) routeOf(r rtnl.Route) Route {
	route := Route{Prefix: r.Prefix, Table: r.Table, Protocol: r.Protocol, Type: r.Type, Metric: r.Metric, Source: r.Source, NexthopID: r.NexthopID}
	for _, hop := range r.Hops {
		route.Hops = append(route.Hops, Hop{n.portAt(hop.Index), hop.Gateway})
	}
	return route
}

func (n *Node) readNexthops(d *rtnl.Conn) (map[uint32][]Hop, error) {
	all, err := d.Nexthops()
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) { // no nexthop objects before Linux 5.3
		return nil, err
	}
	nexthops := make(map[uint32][]Hop)
	for _, single := range all {
		if single.Members == nil {
			nexthops[single.ID] = []Hop{{n.portAt(single.Index), single.Gateway}}
		}
	}
	for _, group := range all {
		for _, member := range group.Members {
			nexthops[group.ID] = append(nexthops[group.ID], nexthops[member]...)
		}
	}
	return nexthops, nil
}

// OpenNetlink opens a socket to the node's kernel.
func (n *Node) OpenNetlink() (conn *rtnl.Conn, err error) {
	err = n.Do(func() (err error) {
		conn, err = rtnl.Open()
		return err
	})
	return conn, err
}

func (n *Node) portAt(index uint32) *Port {
	for _, p := range n.Ports {
		if p.Index == int(index) {
			return p
		}
	}
	return nil
}
