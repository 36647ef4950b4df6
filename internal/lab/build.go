package lab

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	loopbackIndex = 1
	// The kernel reports carrier changes at once only if the two ends of a veth
	// have different indexes. One end counts from here, the other from 2.
	firstHighIndex = 100000
	// All namespaces of a machine share one neighbour table, by default of 512
	// entries before it is purged and 1,024 at most. Permanent entries do not
	// count, so a fabric with more links than this uses those.
	pinAboveLinks = 64
)

func (f *Fabric) build(ctx context.Context) error {
	for _, n := range f.Nodes {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := n.build(); err != nil {
			return fmt.Errorf("building node %q: %w", n.Name, err)
		}
	}
	for _, p := range f.Links() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := p.buildLink(); err != nil {
			return fmt.Errorf("building the link from %q to %q: %w", p.Node.Name, p.Peer.Node.Name, err)
		}
	}
	if err := f.buildManagement(); err != nil {
		return fmt.Errorf("building the management network: %w", err)
	}
	return nil
}

func (f *Fabric) pinsNeighbors() bool {
	return f.spec.PinNeighbors || len(f.spec.Links) > pinAboveLinks
}

func (n *Node) build() (err error) {
	if err := os.MkdirAll(n.Dir, 0o755); err != nil {
		return err
	}
	if n.namespace, err = newNamespace(); err != nil {
		return err
	}
	if err := n.tuneKernel(); err != nil {
		return err
	}
	if err := n.Netlink().LinkSetUp(device(loopbackIndex)); err != nil {
		return err
	}
	if err := errors.Join(n.AddAddress("lo", hostPrefix(n.IPv4)), n.AddAddress("lo", hostPrefix(n.IPv6))); err != nil {
		return err
	}
	if err := n.answerFor(nil, n.spec.Prefixes); err != nil {
		return err
	}
	if n.External {
		return nil
	}
	return n.writeConfig()
}

func (n *Node) tuneKernel() error {
	dad := "0"
	if n.fabric.spec.DAD {
		dad = "1"
	}
	for _, setting := range [][2]string{
		{"net/ipv4/ip_forward", "1"},
		{"net/ipv4/fib_multipath_hash_policy", "1"},
		{"net/ipv4/conf/all/rp_filter", "0"},
		{"net/ipv4/conf/default/rp_filter", "0"},
		{"net/ipv4/conf/lo/rp_filter", "0"},
		{"net/ipv6/conf/all/forwarding", "1"},
		{"net/ipv6/fib_multipath_hash_policy", "1"},
		{"net/ipv6/conf/default/disable_ipv6", "0"},
		{"net/ipv6/conf/default/addr_gen_mode", "0"},
		{"net/ipv6/conf/default/keep_addr_on_down", "1"},
		{"net/ipv6/conf/default/accept_dad", dad},
	} {
		if err := n.Sysctl(setting[0], setting[1]); err != nil {
			return err
		}
	}
	// With one seed, every tier would make the same choice and leave paths unused.
	err := n.Sysctl("net/ipv4/fib_multipath_hash_seed", strconv.Itoa(n.number))
	if errors.Is(err, fs.ErrNotExist) { // before Linux 6.11
		return nil
	}
	return err
}

// answerFor makes the node the destination of its host prefixes. Addresses on
// lo would be announced a second time, so these are local routes.
func (n *Node) answerFor(old, wanted []Prefix) error {
	apply := func(change func(*netlink.Route) error, prefixes []Prefix) error {
		for _, p := range prefixes {
			if address := p.Prefix.Addr(); !p.Prefix.IsSingleIP() || address == n.IPv4 || address == n.IPv6 {
				continue
			}
			err := change(&netlink.Route{
				Dst: ipNet(p.Prefix), LinkIndex: loopbackIndex,
				Type: unix.RTN_LOCAL, Table: unix.RT_TABLE_LOCAL, Scope: netlink.SCOPE_HOST,
			})
			if err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("local route to %s: %w", p.Prefix, err)
			}
		}
		return nil
	}
	if err := apply(n.Netlink().RouteDel, without(old, wanted)); err != nil {
		return err
	}
	return apply(n.Netlink().RouteReplace, without(wanted, old))
}

func without(all, unwanted []Prefix) []Prefix {
	drop := make(map[netip.Prefix]bool, len(unwanted))
	for _, p := range unwanted {
		drop[p.Prefix] = true
	}
	var rest []Prefix
	for _, p := range all {
		if !drop[p.Prefix] {
			rest = append(rest, p)
		}
	}
	return rest
}

func (p *Port) buildLink() error {
	index := firstHighIndex + p.Node.fabric.cablesLaid
	p.Node.fabric.cablesLaid++
	attributes := netlink.NewLinkAttrs()
	attributes.Name, attributes.Index, attributes.HardwareAddr, attributes.MTU = p.Name, index, p.mac, p.link.MTU
	peerIndex, err := addVeth(p.Node.namespace, attributes, p.Peer.Node.namespace, p.Peer.Name, p.Peer.mac)
	if err != nil {
		return err
	}
	p.Index, p.Peer.Index = index, peerIndex
	p.unplugged, p.Peer.unplugged = false, false
	for _, end := range []*Port{p, p.Peer} {
		if p.link.Numbered {
			if err := errors.Join(end.Node.AddAddress(end.Name, end.IPv4), end.Node.AddAddress(end.Name, end.IPv6)); err != nil {
				return err
			}
		}
		if err := end.setRaised(end.wantsUp()); err != nil {
			return err
		}
	}
	return nil
}

func addVeth(here *namespace, attributes netlink.LinkAttrs, there *namespace, peerName string, peerMAC net.HardwareAddr) (peerIndex int, err error) {
	veth := netlink.NewVeth(attributes)
	veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = peerName, peerMAC, netlink.NsFd(there.file.Fd())
	if err := here.netlink.LinkAdd(veth); err != nil {
		return 0, fmt.Errorf("adding a veth pair (is the veth module loaded?): %w", err)
	}
	peer, err := there.netlink.LinkByName(peerName)
	if err != nil {
		return 0, err
	}
	return peer.Attrs().Index, nil
}

func (p *Port) setRaised(raised bool) error {
	if p.raised == raised {
		return nil
	}
	change := p.Node.Netlink().LinkSetDown
	if raised {
		change = p.Node.Netlink().LinkSetUp
	}
	if err := change(device(p.Index)); err != nil {
		return fmt.Errorf("%q: %w", p, err)
	}
	p.raised = raised
	if !raised || !p.Node.fabric.pinsNeighbors() {
		return nil
	}
	// Setting a port down flushes even its permanent entries.
	for _, address := range []netip.Addr{p.Peer.LinkLocal, p.Peer.IPv4.Addr(), p.Peer.IPv6.Addr()} {
		if !address.IsValid() {
			continue
		}
		if err := p.Node.pin(p.Index, address, p.Peer.mac); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) pin(index int, address netip.Addr, mac net.HardwareAddr) error {
	return n.Netlink().NeighSet(&netlink.Neigh{LinkIndex: index, IP: address.AsSlice(), HardwareAddr: mac, State: netlink.NUD_PERMANENT})
}

func (f *Fabric) buildManagement() error {
	var bridge netlink.Link
	for _, n := range f.Nodes {
		if !n.Management.IsValid() {
			continue
		}
		if bridge == nil {
			var err error
			if bridge, err = f.buildBridge(); err != nil {
				return err
			}
		}
		if err := n.joinManagement(bridge); err != nil {
			return fmt.Errorf("node %q: %w", n.Name, err)
		}
	}
	if !f.pinsNeighbors() {
		return nil
	}
	for _, reflector := range f.Reflectors() {
		for _, n := range f.Nodes[:reflector.number-1] {
			err := errors.Join(
				n.pin(n.mgmtIndex, reflector.Management, hardwareAddress(reflector.number, 0)),
				reflector.pin(reflector.mgmtIndex, n.Management, hardwareAddress(n.number, 0)))
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *Fabric) buildBridge() (_ netlink.Link, err error) {
	if f.management, err = newNamespace(); err != nil {
		return nil, err
	}
	if err := f.management.sysctl("net/ipv6/conf/default/disable_ipv6", "1"); err != nil {
		return nil, err
	}
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	bridge.Name = "management"
	if err := f.management.netlink.LinkAdd(bridge); err != nil {
		return nil, fmt.Errorf("adding a bridge (is the bridge module loaded?): %w", err)
	}
	return bridge, f.management.netlink.LinkSetUp(bridge)
}

func (n *Node) joinManagement(bridge netlink.Link) (err error) {
	management := n.fabric.management
	attributes := netlink.NewLinkAttrs()
	attributes.Name, attributes.Index = fmt.Sprint("node", n.number), firstHighIndex+n.number
	attributes.MasterIndex, attributes.Flags = bridge.Attrs().Index, net.FlagUp
	if n.mgmtIndex, err = addVeth(management, attributes, n.namespace, ManagementPort, hardwareAddress(n.number, 0)); err != nil {
		return err
	}
	return errors.Join(
		n.Sysctl("net/ipv6/conf/"+ManagementPort+"/disable_ipv6", "1"),
		n.AddAddress(ManagementPort, netip.PrefixFrom(n.Management, managementBits)),
		n.Netlink().LinkSetUp(device(n.mgmtIndex)))
}
