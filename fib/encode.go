package fib

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// rtaNexthopID is RTA_NH_ID, which package unix lacks.
const rtaNexthopID = 30

// The ways to write a route. Only replace can affect a route that is there.
const (
	createOnly   = unix.NLM_F_CREATE | unix.NLM_F_EXCL
	createBehind = unix.NLM_F_CREATE | unix.NLM_F_APPEND
	replace      = unix.NLM_F_CREATE | unix.NLM_F_REPLACE
)

// kernelRoute is a route as netlink carries it, in either direction.
type kernelRoute struct {
	prefix        netip.Prefix
	from          netip.Prefix // IPv6 source routing; never set on our routes
	source        netip.Addr
	table, metric uint32
	nexthopID     uint32
	hops          []NextHop // only without nexthopID
	protocol, tos uint8
	kind          uint8 // RTN_*
	// unusual means that it has metrics, or an encapsulation other than MPLS.
	unusual bool
}

// batch builds netlink requests back to back.
type batch struct {
	out      []byte
	start    int
	count    int
	sequence uint32
}

func aligned(size int) int { return (size + 3) &^ 3 }

func addressFamily(address netip.Addr) uint8 {
	if address.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (b *batch) begin(kind, flags uint16) {
	b.start = len(b.out)
	b.count++
	b.sequence++
	b.out = native.AppendUint32(b.out, 0)
	b.out = native.AppendUint16(b.out, kind)
	b.out = native.AppendUint16(b.out, flags|unix.NLM_F_REQUEST)
	b.out = native.AppendUint32(b.out, b.sequence)
	b.out = native.AppendUint32(b.out, 0)
}

func (b *batch) end() { native.PutUint32(b.out[b.start:], uint32(len(b.out)-b.start)) }

// open starts an attribute; shut, given its result, ends it.
func (b *batch) open(kind uint16) int {
	b.out = native.AppendUint16(append(b.out, 0, 0), kind)
	return len(b.out) - 4
}

func (b *batch) shut(start int) {
	native.PutUint16(b.out[start:], uint16(len(b.out)-start))
	for len(b.out)%4 != 0 {
		b.out = append(b.out, 0)
	}
}

func (b *batch) number(kind uint16, value uint32) {
	start := b.open(kind)
	b.out = native.AppendUint32(b.out, value)
	b.shut(start)
}

func (b *batch) address(kind uint16, address netip.Addr) {
	start := b.open(kind)
	if kind == unix.RTA_VIA {
		b.out = native.AppendUint16(b.out, uint16(addressFamily(address)))
	}
	bytes := address.As16()
	b.out = append(b.out, bytes[16-address.BitLen()/8:]...)
	b.shut(start)
}

func (b *batch) addRoute(r *kernelRoute, flags uint16) {
	b.route(unix.RTM_NEWROUTE, flags, unix.RT_SCOPE_UNIVERSE, r)
}

// deleteRoute removes the first route that has all that r gives, and so never
// one of another protocol.
func (b *batch) deleteRoute(r *kernelRoute) { b.route(unix.RTM_DELROUTE, 0, unix.RT_SCOPE_NOWHERE, r) }

func (b *batch) route(kind, flags uint16, scope uint8, r *kernelRoute) {
	b.begin(kind, flags)
	b.out = append(b.out, addressFamily(r.prefix.Addr()), uint8(r.prefix.Bits()), uint8(max(r.from.Bits(), 0)), r.tos,
		unix.RT_TABLE_UNSPEC, r.protocol, scope, r.kind, 0, 0, 0, 0)
	b.address(unix.RTA_DST, r.prefix.Addr())
	b.number(unix.RTA_TABLE, r.table)
	b.number(unix.RTA_PRIORITY, r.metric)
	if r.from.IsValid() {
		b.address(unix.RTA_SRC, r.from.Addr())
	}
	if r.source.IsValid() {
		b.address(unix.RTA_PREFSRC, r.source)
	}
	if r.nexthopID != 0 {
		b.number(rtaNexthopID, r.nexthopID)
	} else if len(r.hops) > 0 {
		b.inlineHops(r)
	}
	b.end()
}

func (b *batch) inlineHops(r *kernelRoute) {
	all := b.open(unix.RTA_MULTIPATH)
	for _, hop := range r.hops {
		// struct rtnexthop starts like an attribute: a length, then flags and weight.
		one := b.open(0)
		b.out[one+3] = hop.extraWeight()
		b.out = native.AppendUint32(b.out, uint32(hop.Interface))
		if hop.Gateway.Is4() == r.prefix.Addr().Is4() {
			b.address(unix.RTA_GATEWAY, hop.Gateway)
		} else {
			b.address(unix.RTA_VIA, hop.Gateway)
		}
		b.encapsulate(unix.RTA_ENCAP_TYPE, unix.RTA_ENCAP, hop.Labels)
		b.shut(one)
	}
	b.shut(all)
}

func (b *batch) beginNexthop(kind, flags uint16, family, protocol uint8, id uint32) {
	b.begin(kind, flags)
	b.out = append(b.out, family, 0, protocol, 0, 0, 0, 0, 0)
	b.number(unix.NHA_ID, id)
}

func (b *batch) addMember(id uint32, protocol uint8, hop NextHop) {
	b.beginNexthop(unix.RTM_NEWNEXTHOP, createOnly, addressFamily(hop.Gateway), protocol, id)
	b.number(unix.NHA_OIF, uint32(hop.Interface))
	b.address(unix.NHA_GATEWAY, hop.Gateway)
	b.encapsulate(unix.NHA_ENCAP_TYPE, unix.NHA_ENCAP, hop.Labels)
	b.end()
}

// groupMember is a struct nexthop_grp.
type groupMember struct {
	id          uint32
	extraWeight uint8
}

func (b *batch) addGroup(id uint32, s *Settings, members []groupMember, flags uint16) {
	b.beginNexthop(unix.RTM_NEWNEXTHOP, flags, unix.AF_UNSPEC, s.Protocol, id)
	start := b.open(unix.NHA_GROUP)
	for _, member := range members {
		b.out = append(native.AppendUint32(b.out, member.id), member.extraWeight, 0, 0, 0)
	}
	b.shut(start)
	if s.Resilient {
		b.makeResilient()
	}
	b.end()
}

// nameNexthop makes a request that carries only an ID: a get or a delete.
func (b *batch) nameNexthop(kind uint16, id uint32) {
	b.beginNexthop(kind, 0, unix.AF_UNSPEC, 0, id)
	b.end()
}

func (b *batch) requestDump(kind uint16, family uint8, table uint32) {
	size := unix.SizeofNhmsg
	switch kind {
	case unix.RTM_GETROUTE:
		size = unix.SizeofRtMsg
	case unix.RTM_GETLINK:
		size = unix.SizeofIfInfomsg
	case unix.RTM_GETADDR:
		size = unix.SizeofIfAddrmsg
	}
	b.begin(kind, unix.NLM_F_DUMP)
	b.out = append(append(b.out, family), make([]byte, size-1)...)
	if table != 0 {
		b.number(unix.RTA_TABLE, table)
	}
	b.end()
}
