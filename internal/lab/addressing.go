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

// managementClients holds every management address but the reflectors'.
var managementClients = netip.MustParsePrefix("172.30.0.0/17")

// plainName matches the names that are safe as an interface and as a directory.
var plainName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,62}$`)

// Nodes and links are numbered from 1.

func loopbacks(node int) (ipv4, ipv6 netip.Addr) {
	return netip.AddrFrom4([4]byte{10, 255, byte(node >> 8), byte(node)}),
		netip.MustParseAddr(fmt.Sprintf("fd00:255::%d", node))
}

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
	if plainName.MatchString(name) && len(name) <= maxPortName && free(name) {
		return name
	}
	for number := len(n.Ports) + 1; ; number++ {
		if name := fmt.Sprint("port", number); free(name) {
			return name
		}
	}
}

func directoryName(name string, node int) string {
	if plainName.MatchString(name) {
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
