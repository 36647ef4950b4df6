package rtnl

import (
	"iter"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// What package unix lacks.
const (
	RouteNexthopID = 30 // RTA_NH_ID
	SizeofNhmsg    = 8
	sizeofMember   = 8 // struct nexthop_grp
)

// Hop is a gateway on an interface.
type Hop struct {
	Index   uint32
	Gateway netip.Addr
}

// Route is what the kernel says of a route.
type Route struct {
	Prefix         netip.Prefix
	Table, Metric  uint32
	Protocol, Type uint8
	Source         netip.Addr
	NexthopID      uint32
	Hops           []Hop // those that are listed inline, and are not dead
}

// ParseRoute reads a struct rtmsg and its attributes.
func ParseRoute(body []byte) Route {
	r := Route{Table: uint32(body[4]), Protocol: body[5], Type: body[7]}
	destination := netip.IPv6Unspecified()
	if body[0] == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	}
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
		case RouteNexthopID:
			r.NexthopID = native.Uint32(value)
		case unix.RTA_OIF:
			r.addHop(native.Uint32(body[8:]), native.Uint32(value), body[unix.SizeofRtMsg:])
		case unix.RTA_MULTIPATH:
			for ; len(value) >= unix.SizeofRtNexthop; value = value[native.Uint16(value):] {
				r.addHop(uint32(value[2]), native.Uint32(value[4:]), value[unix.SizeofRtNexthop:native.Uint16(value)])
			}
		}
	}
	r.Prefix = netip.PrefixFrom(destination, int(body[1]))
	return r
}

func (r *Route) addHop(flags, index uint32, hopAttributes []byte) {
	if flags&unix.RTNH_F_DEAD != 0 || r.Type != unix.RTN_UNICAST {
		return
	}
	hop := Hop{Index: index}
	for kind, value := range attributes(hopAttributes) {
		switch kind {
		case unix.RTA_GATEWAY:
			hop.Gateway, _ = netip.AddrFromSlice(value)
		case unix.RTA_VIA: // a family, then the address
			hop.Gateway, _ = netip.AddrFromSlice(value[2:])
		}
	}
	r.Hops = append(r.Hops, hop)
}

// Nexthop is a nexthop object: a group if it has members, and else a Hop.
type Nexthop struct {
	ID      uint32
	Members []uint32
	Hop
}

// ParseNexthop reads a struct nhmsg and its attributes.
func ParseNexthop(body []byte) (n Nexthop) {
	for kind, value := range attributes(body[SizeofNhmsg:]) {
		switch kind {
		case unix.NHA_ID:
			n.ID = native.Uint32(value)
		case unix.NHA_OIF:
			n.Index = native.Uint32(value)
		case unix.NHA_GATEWAY:
			n.Gateway, _ = netip.AddrFromSlice(value)
		case unix.NHA_GROUP:
			for member := range slices.Chunk(value, sizeofMember) {
				n.Members = append(n.Members, native.Uint32(member))
			}
		}
	}
	return n
}

// Routes passes on the routes of a family, in the kernel's order.
func (c *Conn) Routes(family uint8, each func(Route)) error {
	return c.Ask(func(body []byte) { each(ParseRoute(body)) }, unix.RTM_GETROUTE, unix.NLM_F_DUMP, []byte{family, unix.SizeofRtMsg - 1: 0})
}

// Nexthops returns all nexthop objects.
func (c *Conn) Nexthops() (all []Nexthop, err error) {
	err = c.Ask(func(body []byte) { all = append(all, ParseNexthop(body)) }, unix.RTM_GETNEXTHOP, unix.NLM_F_DUMP, make([]byte, SizeofNhmsg))
	return all, err
}

func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			size := int(native.Uint16(b))
			if size < unix.SizeofRtAttr || size > len(b) || !yield(native.Uint16(b[2:])&^unix.NLA_F_NESTED, b[unix.SizeofRtAttr:size]) {
				return
			}
			b = skipAligned(b, size)
		}
	}
}

func skipAligned(b []byte, size int) []byte { return b[min(len(b), (size+3)&^3):] }
