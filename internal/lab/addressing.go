package lab

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
)

const (
	// ManagementPort is a node's interface on the management network.
	ManagementPort = "mgmt0"
	// APIAddress is where each daemon listens, inside its own namespace.
	APIAddress = "127.0.0.1:50051"

	firstAS        = 65001
	lastTwoOctetAS = 65534
	firstWideAS    = 4200000000
	maxReflectors  = 16
	managementBits = 16
	maxPortName    = 15
)

// ManagementClients holds every management address but the reflectors'. It is
// the address of the [[neighbor]] entry by which a reflector accepts its clients.
var ManagementClients = netip.MustParsePrefix("172.30.0.0/17")

var plainName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,62}$`)

// IsPlainName reports whether a name is safe for an interface, a file and a shell.
func IsPlainName(name string) bool { return plainName.MatchString(name) }

// loopbackPool hands out 10.255.0.1 and fd00:255::1 onwards. It skips what the
// spec announces, as a snapshot of another lab does.
type loopbackPool struct {
	last      uint32
	announced map[netip.Prefix]bool
}

func newLoopbackPool(spec Spec) *loopbackPool {
	pool := &loopbackPool{announced: make(map[netip.Prefix]bool)}
	for _, node := range spec.Nodes {
		for _, p := range node.Prefixes {
			pool.announced[p.Prefix] = true
		}
	}
	return pool
}

func (p *loopbackPool) next() (ipv4, ipv6 netip.Addr) {
	for {
		p.last++
		ipv4 = netip.AddrFrom4([4]byte{10 + byte(p.last>>16), 255, byte(p.last >> 8), byte(p.last)})
		// In decimal, so that both addresses of a node end alike.
		ipv6 = netip.MustParseAddr(fmt.Sprintf("fd00:255::%d:%d", p.last/10000, p.last%10000))
		if !p.announced[hostPrefix(ipv4)] && !p.announced[hostPrefix(ipv6)] {
			return ipv4, ipv6
		}
	}
}

// Nodes and links are numbered from 1.

func privateAS(node int) uint32 {
	if as := uint32(firstAS + node - 1); as <= lastTwoOctetAS {
		return as
	}
	return firstWideAS + uint32(node)
}

func clientAddress(node int) netip.Addr {
	return netip.AddrFrom4([4]byte{172, 30, byte(node >> 8), byte(node)})
}

func reflectorAddress(reflector int) netip.Addr {
	return netip.AddrFrom4([4]byte{172, 30, 255, byte(reflector)})
}

// linkAddresses numbers end 0 or 1 of a link.
func linkAddresses(link, end int) (ipv4, ipv6 netip.Prefix) {
	host := 2*link + end
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{100, 64, byte(host >> 8), byte(host)}), 31),
		netip.MustParsePrefix(fmt.Sprintf("fd00:64:0:%x::%d/64", link, end+1))
}

// hardwareAddress is that of a node's port; port 0 is the management port.
func hardwareAddress(node, port int) net.HardwareAddr {
	return net.HardwareAddr{2, 0, byte(node >> 8), byte(node), byte(port >> 8), byte(port)}
}

// linkLocal is the address that the kernel derives (RFC 4291, appendix A).
func linkLocal(mac net.HardwareAddr) netip.Addr {
	return netip.AddrFrom16([16]byte{
		0: 0xfe, 1: 0x80,
		8: mac[0] ^ 2, 9: mac[1], 10: mac[2], 11: 0xff, 12: 0xfe, 13: mac[3], 14: mac[4], 15: mac[5],
	})
}

// nameForPortTo names a new port after its peer: spine1, then spine1-2 for a
// parallel link, or port7 where the kernel would not take that.
func (n *Node) nameForPortTo(peer *Node) string {
	free := func(name string) bool {
		return !slices.Contains([]string{"lo", "all", "default", ManagementPort}, name) &&
			!slices.ContainsFunc(n.Ports, func(p *Port) bool { return p.Name == name })
	}
	name := peer.Name
	if earlier := len(n.PortsTo(peer.Name)); earlier > 0 {
		name = fmt.Sprintf("%s-%d", name, earlier+1)
	}
	if IsPlainName(name) && len(name) <= maxPortName && free(name) {
		return name
	}
	for number := len(n.Ports) + 1; ; number++ {
		if name := fmt.Sprint("port", number); free(name) {
			return name
		}
	}
}

func directoryName(name string, node int) string {
	if IsPlainName(name) {
		return name
	}
	return fmt.Sprint(node)
}

func hostPrefix(address netip.Addr) netip.Prefix {
	return netip.PrefixFrom(address, address.BitLen())
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}
