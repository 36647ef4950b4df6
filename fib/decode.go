package fib

import (
	"iter"
	"net/netip"

	"golang.org/x/sys/unix"
)

// attributes walks netlink attributes, and stops at a malformed one.
func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for rest := b; len(rest) >= 4; {
			size := int(native.Uint16(rest))
			if size < 4 || size > len(rest) || !yield(native.Uint16(rest[2:])&^unix.NLA_F_NESTED, rest[4:size]) {
				return
			}
			rest = rest[min(aligned(size), len(rest)):]
		}
	}
}

func numberFrom(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return native.Uint32(value)
}

func addressFrom(value []byte) netip.Addr {
	address, _ := netip.AddrFromSlice(value)
	return address
}

func gatewayFrom(kind uint16, value []byte) netip.Addr {
	if kind == unix.RTA_VIA {
		value = value[min(2, len(value)):]
	}
	return addressFrom(value)
}

// parseRoute reads an IPv4 or IPv6 route that is not a cache entry.
func parseRoute(body []byte) (kernelRoute, bool) {
	if len(body) < unix.SizeofRtMsg || native.Uint32(body[8:])&unix.RTM_F_CLONED != 0 {
		return kernelRoute{}, false
	}
	var address netip.Addr
	switch body[0] {
	case unix.AF_INET:
		address = netip.IPv4Unspecified()
	case unix.AF_INET6:
		address = netip.IPv6Unspecified()
	default:
		return kernelRoute{}, false
	}
	r := kernelRoute{tos: body[3], table: uint32(body[4]), protocol: body[5], kind: body[7]}
	var single NextHop
	var multipath, encapType, encap []byte
	for kind, value := range attributes(body[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			address = addressFrom(value)
		case unix.RTA_SRC:
			r.from = netip.PrefixFrom(addressFrom(value), int(body[2]))
		case unix.RTA_TABLE:
			r.table = numberFrom(value)
		case unix.RTA_PRIORITY:
			r.metric = numberFrom(value)
		case unix.RTA_PREFSRC:
			r.source = addressFrom(value)
		case rtaNexthopID:
			r.nexthopID = numberFrom(value)
		case unix.RTA_OIF:
			single.Interface = int(numberFrom(value))
		case unix.RTA_GATEWAY, unix.RTA_VIA:
			single.Gateway = gatewayFrom(kind, value)
		case unix.RTA_MULTIPATH:
			multipath = value
		case unix.RTA_ENCAP_TYPE:
			encapType = value
		case unix.RTA_ENCAP:
			encap = value
		case unix.RTA_METRICS:
			r.unusual = true
		}
	}
	if encap != nil {
		single.Labels = encapsulationFrom(encapType, encap)
		r.unusual = r.unusual || single.Labels == Stack{}
	}
	r.prefix = netip.PrefixFrom(address, int(body[1]))
	switch {
	case r.nexthopID != 0 || r.kind != unix.RTN_UNICAST:
	case multipath != nil:
		r.parseMultipath(multipath)
	default:
		r.hops = []NextHop{single}
	}
	return r, r.prefix.IsValid()
}

func (r *kernelRoute) parseMultipath(b []byte) {
	for len(b) >= unix.SizeofRtNexthop {
		size := int(native.Uint16(b))
		if size < unix.SizeofRtNexthop || size > len(b) {
			return
		}
		hop := NextHop{Interface: int(native.Uint32(b[4:])), Weight: weightFrom(b[3])}
		var encapType, encap []byte
		for kind, value := range attributes(b[unix.SizeofRtNexthop:size]) {
			switch kind {
			case unix.RTA_GATEWAY, unix.RTA_VIA:
				hop.Gateway = gatewayFrom(kind, value)
			case unix.RTA_NEWDST:
				hop.Labels = stackFrom(value)
			case unix.RTA_ENCAP_TYPE:
				encapType = value
			case unix.RTA_ENCAP:
				encap = value
			}
		}
		if encap != nil {
			hop.Labels = encapsulationFrom(encapType, encap)
			r.unusual = r.unusual || hop.Labels == Stack{}
		}
		r.hops = append(r.hops, hop)
		b = b[min(aligned(size), len(b)):]
	}
}

// kernelNexthop is a nexthop object: a group if it has members.
type kernelNexthop struct {
	id        uint32
	protocol  uint8
	hop       NextHop
	members   []uint32
	weights   []uint16 // in step with members
	resilient bool
	// unusual means that we would not have written it so.
	unusual bool
}

func parseNexthop(body []byte) (kernelNexthop, bool) {
	if len(body) < unix.SizeofNhmsg {
		return kernelNexthop{}, false
	}
	n := kernelNexthop{protocol: body[2]}
	var encapType, encap []byte
	for kind, value := range attributes(body[unix.SizeofNhmsg:]) {
		switch kind {
		case unix.NHA_ID:
			n.id = numberFrom(value)
		case unix.NHA_OIF:
			n.hop.Interface = int(numberFrom(value))
		case unix.NHA_GATEWAY:
			n.hop.Gateway = addressFrom(value)
		case unix.NHA_GROUP:
			for ; len(value) >= unix.SizeofNexthopGrp; value = value[unix.SizeofNexthopGrp:] {
				n.members = append(n.members, native.Uint32(value))
				n.weights = append(n.weights, weightFrom(value[4]))
				n.unusual = n.unusual || value[5] != 0 // a weight above MaxWeight
			}
		case unix.NHA_GROUP_TYPE:
			n.resilient = len(value) >= 2 && native.Uint16(value) == groupTypeResilient
		case unix.NHA_ENCAP_TYPE:
			encapType = value
		case unix.NHA_ENCAP:
			encap = value
		}
	}
	if encap != nil {
		n.hop.Labels = encapsulationFrom(encapType, encap)
		n.unusual = n.unusual || n.hop.Labels == Stack{}
	}
	n.unusual = n.unusual || n.members == nil && !n.hop.Gateway.IsValid()
	return n, n.id != 0
}

// kernelLink is an interface; up means that it can hold a nexthop.
type kernelLink struct {
	index int
	name  string
	up    bool
	// carrierLosses tells of an outage that was over before its event was sent.
	carrierLosses uint32
	// ignoresLinkDown means that inline IPv4 routes are skipped while it has no carrier.
	ignoresLinkDown bool
}

func parseLink(body []byte) (kernelLink, bool) {
	// Bridge ports are announced under another family, deletions included.
	if len(body) < unix.SizeofIfInfomsg || body[0] != unix.AF_UNSPEC {
		return kernelLink{}, false
	}
	const usable = unix.IFF_UP | unix.IFF_LOWER_UP
	link := kernelLink{index: int(native.Uint32(body[4:])), up: native.Uint32(body[8:])&usable == usable}
	for kind, value := range attributes(body[unix.SizeofIfInfomsg:]) {
		switch {
		case kind == unix.IFLA_IFNAME:
			link.name = unix.ByteSliceToString(value)
		case kind == unix.IFLA_CARRIER_DOWN_COUNT && len(value) == 4:
			link.carrierLosses = native.Uint32(value)
		case kind == unix.IFLA_AF_SPEC:
			link.ignoresLinkDown = ignoresLinkDown(value)
		}
	}
	return link, true
}

// kernelAddress is an interface's address; usable means not tentative.
type kernelAddress struct {
	index   int
	address netip.Addr
	usable  bool
}

func parseAddress(body []byte) (kernelAddress, bool) {
	if len(body) < unix.SizeofIfAddrmsg {
		return kernelAddress{}, false
	}
	a := kernelAddress{index: int(native.Uint32(body[4:])), usable: body[2]&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0}
	for kind, value := range attributes(body[unix.SizeofIfAddrmsg:]) {
		// Where both are given, IFA_ADDRESS is the peer's.
		if kind == unix.IFA_LOCAL || kind == unix.IFA_ADDRESS && !a.address.IsValid() {
			a.address = addressFrom(value)
		}
	}
	return a, a.address.IsValid()
}
