package prefixes

import (
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

type port struct {
	index uint32
	name  string
}

type subnet struct {
	index  uint32
	prefix netip.Prefix
}

// subnets returns those of the usable addresses on each working interface, by name.
func (d *dumper) subnets() (map[string][]netip.Prefix, error) {
	ports, err := dump(d, unix.RTM_GETLINK, unix.RTM_NEWLINK, appendWorkingPort, nl.NewIfInfomsg(unix.AF_UNSPEC))
	if err != nil {
		return nil, err
	}
	subnets, err := dump(d, unix.RTM_GETADDR, unix.RTM_NEWADDR, appendSubnets, nl.NewIfAddrmsg(unix.AF_UNSPEC))
	if err != nil {
		return nil, err
	}
	byIndex := map[uint32][]netip.Prefix{}
	for _, s := range subnets {
		byIndex[s.index] = append(byIndex[s.index], s.prefix)
	}
	byName := map[string][]netip.Prefix{}
	for _, p := range ports {
		byName[p.name] = byIndex[p.index]
	}
	return byName, nil
}

func appendWorkingPort(ports []port, body []byte) []port {
	const working = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
	if len(body) < unix.SizeofIfInfomsg {
		return ports
	}
	header := nl.DeserializeIfInfomsg(body)
	if header.Flags&working != working {
		return ports
	}
	for kind, value := range attributes(body[unix.SizeofIfInfomsg:]) {
		if kind == unix.IFLA_IFNAME {
			return append(ports, port{uint32(header.Index), unix.ByteSliceToString(value)})
		}
	}
	return ports
}

func appendSubnets(subnets []subnet, body []byte) []subnet {
	if len(body) < unix.SizeofIfAddrmsg {
		return subnets
	}
	header := nl.DeserializeIfAddrmsg(body)
	if header.Scope >= unix.RT_SCOPE_LINK || header.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) != 0 {
		return subnets
	}
	var address, local netip.Addr
	for kind, value := range attributes(body[unix.SizeofIfAddrmsg:]) {
		switch kind {
		case unix.IFA_ADDRESS:
			address, _ = netip.AddrFromSlice(value)
		case unix.IFA_LOCAL:
			local, _ = netip.AddrFromSlice(value)
		}
	}
	prefix := netip.PrefixFrom(address, int(header.Prefixlen)).Masked()
	if address.IsGlobalUnicast() {
		subnets = append(subnets, subnet{header.Index, prefix})
	}
	// On a point-to-point link the subnet is the peer's, and ours may lie outside it.
	if local.IsGlobalUnicast() && !prefix.Contains(local) {
		subnets = append(subnets, subnet{header.Index, netip.PrefixFrom(local, local.BitLen())})
	}
	return subnets
}

func (s *source) pickSubnets(byName map[string][]netip.Prefix) []netip.Prefix {
	var found []netip.Prefix
	for name, subnets := range byName {
		if !matchesInterface(s.Interface, name) {
			continue
		}
		for _, prefix := range subnets {
			if admits(s.Filter, prefix) {
				found = append(found, prefix)
			}
		}
	}
	return sortedSet(found)
}
