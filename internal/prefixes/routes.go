package prefixes

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
)

const nextHopDown = unix.RTNH_F_DEAD | unix.RTNH_F_LINKDOWN

type route struct {
	prefix   netip.Prefix
	table    uint32
	protocol uint8
	usable   bool // it decides the fate of any packet to the prefix, and has a way out if it forwards
}

func parseRoute(body []byte) (r route) {
	if len(body) < unix.SizeofRtMsg {
		return r
	}
	header := nl.DeserializeRtMsg(body)
	var destination netip.Addr
	switch header.Family {
	case unix.AF_INET:
		destination = netip.IPv4Unspecified()
	case unix.AF_INET6:
		destination = netip.IPv6Unspecified()
	default:
		return r
	}
	r.table, r.protocol = uint32(header.Table), header.Protocol
	alive := header.Flags&nextHopDown == 0
	for kind, value := range attributes(body[unix.SizeofRtMsg:]) {
		switch {
		case kind == unix.RTA_DST:
			destination, _ = netip.AddrFromSlice(value)
		case kind == unix.RTA_TABLE && len(value) == 4:
			r.table = binary.NativeEndian.Uint32(value)
		case kind == unix.RTA_MULTIPATH:
			alive = anyNextHopAlive(value)
		}
	}
	r.prefix = netip.PrefixFrom(destination, int(header.Dst_len)).Masked()
	// Discard routes count: that is how an aggregate is usually made.
	discards := header.Type == unix.RTN_BLACKHOLE || header.Type == unix.RTN_UNREACHABLE || header.Type == unix.RTN_PROHIBIT
	r.usable = (discards || header.Type == unix.RTN_UNICAST && alive) &&
		header.Src_len == 0 && header.Tos == 0 && header.Flags&unix.RTM_F_CLONED == 0
	return r
}

func anyNextHopAlive(hops []byte) bool {
	for len(hops) >= unix.SizeofRtNexthop {
		if flags := hops[2]; flags&nextHopDown == 0 {
			return true
		}
		hops = skipAligned(hops, max(int(binary.NativeEndian.Uint16(hops)), unix.SizeofRtNexthop))
	}
	return false
}

// covers reports whether an import entry takes routes to this prefix and table.
func covers(entry *config.Prefix, r route) bool {
	return r.table == entry.Import.Table && admits(entry.Filter, r.prefix)
}

func takesProtocol(entry *config.Prefix, protocol, own uint8) bool {
	if wanted := entry.Import.Protocol; wanted != 0 {
		return protocol == wanted && protocol != own
	}
	return protocol != unix.RTPROT_KERNEL && protocol != own
}

// routes returns the prefixes that an import entry selects now.
func (d *dumper) routes(s *source, own uint8) ([]netip.Prefix, error) {
	ipv4, err := d.familyRoutes(&s.Prefix, unix.AF_INET, own)
	if err != nil {
		return nil, err
	}
	var ipv6 []netip.Prefix
	exact, err := d.witness.undisturbed(func() (err error) {
		ipv6, err = d.familyRoutes(&s.Prefix, unix.AF_INET6, own)
		return err
	})
	if err != nil {
		return nil, err
	}
	if s.unsure = !exact; exact {
		s.doubts = nil
	} else {
		ipv6 = s.keepDoubtful(ipv6, time.Now())
	}
	return slices.Concat(ipv4, ipv6), nil
}

func (d *dumper) familyRoutes(entry *config.Prefix, family, own uint8) ([]netip.Prefix, error) {
	pick := func(found []netip.Prefix, body []byte) []netip.Prefix {
		// A kernel without this family answers with all the others.
		if len(body) <= atRouteProtocol || body[0] != family || !takesProtocol(entry, body[atRouteProtocol], own) {
			return found
		}
		if r := parseRoute(body); r.usable && covers(entry, r) {
			return append(found, r.prefix)
		}
		return found
	}
	found, err := dump(d, unix.RTM_GETROUTE, unix.RTM_NEWROUTE, pick,
		&nl.RtMsg{RtMsg: unix.RtMsg{Family: family, Protocol: entry.Import.Protocol}},
		nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(entry.Import.Table)))
	if errors.Is(err, unix.ENOENT) {
		return nil, nil // the table has never held a route
	}
	return sortedSet(found), err
}
