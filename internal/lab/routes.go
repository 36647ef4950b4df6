package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	rtaNexthopID = 30 // RTA_NH_ID
	sizeofNhmsg  = 8
	sizeofMember = 8 // struct nexthop_grp
	dumpAttempts = 20
)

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
	d, err := n.newDumper()
	if err != nil {
		return nil, err
	}
	defer d.close()
	for range dumpAttempts {
		if routes, err = n.readRoutes(d); !errors.Is(err, errTableChanged) {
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
	d, err := n.newDumper()
	if err != nil {
		return nil, err
	}
	defer d.close()
	return n.readNexthops(d)
}

func (n *Node) readRoutes(d *dumper) ([]Route, error) {
	var routes []Route
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		err := d.dump(unix.RTM_GETROUTE, family, unix.SizeofRtMsg, func(body []byte) {
			if r := n.parseRoute(body); r.Table != unix.RT_TABLE_LOCAL {
				routes = append(routes, r)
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
				return nil, errTableChanged
			}
		}
	}
	return routes, nil
}

// parseRoute reads a struct rtmsg and its attributes.
func (n *Node) parseRoute(body []byte) Route {
	r := Route{Table: uint32(body[4]), Protocol: body[5], Type: body[7]}
	destination := netip.IPv6Unspecified()
	if body[0] == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	}
	var device uint32
	var multipath []byte
	for kind, value := range attributes(body[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			destination, _ = netip.AddrFromSlice(value)
		case unix.RTA_PREFSRC:
			r.Source, _ = netip.AddrFromSlice(value)
		case unix.RTA_TABLE:
			r.Table = native.Uint32(value)
		case unix.RTA_PRIORITY:
			r.Metric = native.Uint32(value)
		case rtaNexthopID:
			r.NexthopID = native.Uint32(value)
		case unix.RTA_OIF:
			device = native.Uint32(value)
		case unix.RTA_MULTIPATH:
			multipath = value
		}
	}
	r.Prefix = netip.PrefixFrom(destination, int(body[1]))
	if r.NexthopID != 0 || r.Type != unix.RTN_UNICAST {
		return r
	}
	if device != 0 && native.Uint32(body[8:])&unix.RTNH_F_DEAD == 0 {
		r.Hops = []Hop{{n.portAt(device), gateway(body[unix.SizeofRtMsg:])}}
	}
	for len(multipath) >= unix.SizeofRtNexthop {
		size := native.Uint16(multipath)
		if multipath[2]&unix.RTNH_F_DEAD == 0 {
			r.Hops = append(r.Hops, Hop{n.portAt(native.Uint32(multipath[4:])), gateway(multipath[unix.SizeofRtNexthop:size])})
		}
		multipath = multipath[size:]
	}
	return r
}

func gateway(routeAttributes []byte) (address netip.Addr) {
	for kind, value := range attributes(routeAttributes) {
		switch kind {
		case unix.RTA_GATEWAY:
			address, _ = netip.AddrFromSlice(value)
		case unix.RTA_VIA: // a family, then the address
			address, _ = netip.AddrFromSlice(value[2:])
		}
	}
	return address
}

func (n *Node) readNexthops(d *dumper) (map[uint32][]Hop, error) {
	nexthops := make(map[uint32][]Hop)
	groups := make(map[uint32][]uint32)
	err := d.dump(unix.RTM_GETNEXTHOP, unix.AF_UNSPEC, sizeofNhmsg, func(body []byte) {
		var id uint32
		var hop Hop
		var members []uint32
		for kind, value := range attributes(body[sizeofNhmsg:]) {
			switch kind {
			case unix.NHA_ID:
				id = native.Uint32(value)
			case unix.NHA_OIF:
				hop.Port = n.portAt(native.Uint32(value))
			case unix.NHA_GATEWAY:
				hop.Gateway, _ = netip.AddrFromSlice(value)
			case unix.NHA_GROUP:
				for member := range slices.Chunk(value, sizeofMember) {
					members = append(members, native.Uint32(member))
				}
			}
		}
		if members != nil {
			groups[id] = members
		} else {
			nexthops[id] = []Hop{hop}
		}
	})
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) { // no nexthop objects before Linux 5.3
		return nil, err
	}
	for id, members := range groups {
		for _, member := range members {
			nexthops[id] = append(nexthops[id], nexthops[member]...)
		}
	}
	return nexthops, nil
}

func (n *Node) portAt(index uint32) *Port {
	for _, p := range n.Ports {
		if p.Index == int(index) {
			return p
		}
	}
	return nil
}
