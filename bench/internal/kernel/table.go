package kernel

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab/rtnl"
)

// Ports is a set of next hops: bit i is the neighbour on the node's port i.
type Ports uint64

const (
	maxPorts = 63
	// stray stands for any next hop that is no neighbour.
	stray Ports = 1 << maxPorts

	// MaxPrefixes is how many prefixes a Family numbers.
	MaxPrefixes = 1 << 23
	firstIPv4   = 10 << 24
	firstIPv6   = 0xfd00_0001 << 32
)

// Family numbers the benchmarks' prefixes: /32s from 10.0.0.0, or /64s from fd00:1::.
type Family string

// The families.
const (
	IPv4 Family = "IPv4"
	IPv6 Family = "IPv6"
)

// Prefix returns prefix number i.
func (f Family) Prefix(i int) netip.Prefix {
	var octets [16]byte
	if f == IPv6 {
		binary.BigEndian.PutUint64(octets[:], firstIPv6+uint64(i))
		return netip.PrefixFrom(netip.AddrFrom16(octets), 64)
	}
	binary.BigEndian.PutUint32(octets[:], firstIPv4+uint32(i))
	return netip.PrefixFrom(netip.AddrFrom4([4]byte(octets[:])), 32)
}

func (f Family) numberOf(prefix netip.Prefix) (i int, ok bool) {
	offset, octets := uint64(MaxPrefixes), prefix.Addr().As16()
	if f == IPv4 && prefix.Bits() == 32 {
		offset = uint64(binary.BigEndian.Uint32(octets[12:]) - firstIPv4)
	} else if f == IPv6 && prefix.Bits() == 64 {
		offset = binary.BigEndian.Uint64(octets[:]) - firstIPv6
	}
	return int(offset), offset < MaxPrefixes
}

func (f Family) code() uint8 {
	if f == IPv6 {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

// Table holds the next hops of each numbered prefix; none means no route.
type Table []Ports

func (t Table) at(i int) Ports {
	if i < len(t) {
		return t[i]
	}
	return 0
}

// route is what the kernel says of one route.
type route struct {
	number   int
	numbered bool
	protocol uint8
	metric   uint32
	nexthop  uint32
	inline   Ports
}

func (s *Socket) routeOf(f Family, listed rtnl.Route) route {
	r := route{protocol: listed.Protocol, metric: listed.Metric}
	if r.number, r.numbered = f.numberOf(listed.Prefix); listed.Type == unix.RTN_UNICAST {
		r.nexthop = listed.NexthopID
	}
	for _, hop := range listed.Hops {
		r.inline |= s.portOf(hop)
	}
	return r
}

func (s *Socket) portOf(hop rtnl.Hop) Ports {
	for i, p := range s.node.Ports {
		if p.Index == int(hop.Index) && hop.Gateway.IsValid() && (hop.Gateway == p.Peer.LinkLocal || hop.Gateway == p.Peer.IPv4.Addr()) {
			return 1 << i
		}
	}
	return stray
}

// portsOf returns a route's next hops, whether inline or in a nexthop object.
func (s *Socket) portsOf(r route) Ports {
	if r.inline != 0 || r.nexthop == 0 {
		return r.inline
	}
	return s.resolve(r.nexthop)
}

// lookUp returns the next hops of the IPv4 route that a packet to prefix i would take.
func (s *Socket) lookUp(i int) Ports {
	header := native.AppendUint32([]byte{unix.AF_INET, 32, 7: 0}, unix.RTM_F_FIB_MATCH)
	return s.portsOf(s.getRoute(IPv4, header, rtnl.Attribute{Kind: unix.RTA_DST, Value: IPv4.Prefix(i).Addr().AsSlice()}))
}

// lookUpFlow returns the one next hop of an IPv6 flow to prefix i. Asked for the
// matching IPv6 route, the kernel names any that shares a nexthop object with it.
func (s *Socket) lookUpFlow(i, flow int) Ports {
	header := []byte{unix.AF_INET6, 128, 128, unix.SizeofRtMsg - 1: 0}
	return s.getRoute(IPv6, header, rtnl.Attribute{Kind: unix.RTA_DST, Value: IPv6.Prefix(i).Addr().AsSlice()},
		rtnl.Attribute{Kind: unix.RTA_SRC, Value: IPv6.Prefix(MaxPrefixes + flow).Addr().AsSlice()}).inline
}

func (s *Socket) getRoute(f Family, header []byte, attributes ...rtnl.Attribute) (r route) {
	// The kernel answers "no route" with an error, which leaves r empty.
	_ = s.conn.Ask(func(body []byte) { r = s.routeOf(f, rtnl.ParseRoute(body)) }, unix.RTM_GETROUTE, 0, header, attributes...)
	return r
}

// dump passes on the routes to numbered prefixes. Of several to one prefix, the
// one in use is first.
func (s *Socket) dump(f Family, each func(route)) error {
	restore, err := s.leaveCompatMode()
	if err != nil {
		return err
	}
	defer restore()
	err = s.conn.Routes(f.code(), func(listed rtnl.Route) {
		if r := s.routeOf(f, listed); r.numbered {
			each(r)
		}
	})
	if errors.Is(err, rtnl.ErrInterrupted) {
		return nil // a route that it skipped shows as a difference
	}
	return err
}

// Differences reads the whole table, and returns the prefixes that are not as wanted.
func (s *Socket) Differences(f Family, want Table) (wrong []int, err error) {
	clear(s.objects)
	got := make(Table, len(want))
	err = s.dump(f, func(r route) {
		if r.number >= len(want) {
			wrong = append(wrong, r.number)
		} else if got[r.number] == 0 {
			got[r.number] = s.portsOf(r)
		}
	})
	for i := range want {
		if got[i] != want[i] {
			wrong = append(wrong, i)
		}
	}
	return wrong, err
}
