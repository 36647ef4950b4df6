package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"

	"github.com/vishvananda/netlink"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

const pathCommunities = 8

var noAdvertise = []byte{0xff, 0xff, 0xff, 0x02}

// plainRouter knows RFC 9815 and none of our extensions. At each step it floods
// what it has heard, and writes the slow model's routes to its kernel. The
// daemons at its ports need passiveNeighbors.
type plainRouter struct {
	fabric
	node      *lab.Node
	peers     []*scriptedPeer // by port
	own       map[string]plainCopy
	sequence  uint64
	sent      []map[string]string // by port, then by NLRI
	installed map[netip.Prefix][]int
}

type plainCopy struct {
	heardNLRI
	from int // the port, or -1
}

// passiveNeighbors returns the entries with which a daemon accepts the external nodes at its ports.
func passiveNeighbors(n *lab.Node, external map[string]string) (toml string) {
	for _, p := range n.Ports {
		if keys, found := external[p.Peer.Node.Name]; found {
			toml += passiveNeighbor(p.Peer.LinkLocal.WithZone(p.Name), p.Peer.Node.AS) + keys
		}
	}
	return toml
}

// connectAt opens a scripted session to the daemon behind a port.
func (f fabric) connectAt(p *lab.Port) *scriptedPeer {
	return peerScript{from: p.Node, to: p.Peer.Node, address: p.Peer.LinkLocal.WithZone(strconv.Itoa(p.Index))}.connect(f.t)
}

func (f fabric) startPlainRouter(name string, nodeTLVs ...[]byte) *plainRouter {
	r := &plainRouter{fabric: f, node: f.Node(name), own: map[string]plainCopy{}, installed: map[netip.Prefix][]int{}}
	r.originate(nodeNLRI(r.node), nodeTLVs...)
	for _, loopback := range r.node.Loopbacks() {
		r.originate(prefixNLRI(r.node, sourceDirect, loopback.Prefix), tlv(tlvPrefixMetric, be32(0)))
	}
	for i, p := range r.node.Ports {
		r.originate(unnumberedNLRI(p, uint32(i+1), 0), tlv(tlvLinkMetric, be32(1)))
		r.peers, r.sent = append(r.peers, f.connectAt(p)), append(r.sent, map[string]string{})
	}
	r.step()
	for _, peer := range r.peers {
		peer.withdraw()
	}
	return r
}

func (r *plainRouter) originate(nlri []byte, tlvs ...[]byte) {
	r.sequence++
	attributes := map[byte][]byte{pathLinkState: append(slices.Concat(tlvs...), sequenceTLV(r.sequence)...)}
	r.own[string(nlri)] = plainCopy{heardNLRI{nlri: nlri, attributes: attributes}, -1}
}

// cut takes down the link to a neighbour, and says so.
func (r *plainRouter) cut(neighbor string) {
	p := r.Port(r.node.Name, neighbor)
	i := slices.Index(r.node.Ports, p)
	must(r.t, p.Cut())
	r.peers[i] = nil
	r.originate(unnumberedNLRI(p, uint32(i+1), 0), tlv(tlvLinkMetric, be32(1)), tlv(tlvStatus, []byte{1}))
}

// asPath returns the AS numbers of a path of one segment.
func (c plainCopy) asPath() (path []uint32) {
	for number := range slices.Chunk(c.attributes[pathASPath][min(2, len(c.attributes[pathASPath])):], 4) {
		path = append(path, binary.BigEndian.Uint32(number))
	}
	return path
}

// selected follows section 6.1: the originator's copy, or else the newest.
func (r *plainRouter) selected() map[string]plainCopy {
	best := map[string]plainCopy{}
	for i, peer := range r.peers {
		if peer == nil {
			continue
		}
		latest := map[string]plainCopy{}
		peer.mu.Lock()
		for _, h := range peer.heard {
			latest[string(h.nlri)] = plainCopy{h, i}
		}
		peer.mu.Unlock()
		for key, c := range latest {
			if c.nlri == nil || c.withdrawn || slices.Contains(c.asPath(), r.node.AS) {
				continue
			}
			rival, known := best[key]
			if !known || !r.isDirect(rival) && (r.isDirect(c) || c.sequence() > rival.sequence()) {
				best[key] = c
			}
		}
	}
	for key, c := range r.own {
		best[key] = c
	}
	return best
}

func (r *plainRouter) isDirect(c plainCopy) bool {
	nlri, err := bgpls.ParseNLRI(c.nlri)
	must(r.t, err)
	return nlri.Local.AS == r.peers[c.from].to.AS
}

func (r *plainRouter) step() {
	database := r.selected()
	for i, peer := range r.peers {
		if peer != nil {
			r.flood(i, database)
		}
	}
	r.route(database)
}

func (r *plainRouter) flood(port int, database map[string]plainCopy) {
	offers := map[string]string{}
	for key, c := range database {
		if c.from == port || bytes.Contains(c.attributes[pathCommunities], noAdvertise) {
			continue
		}
		path := []byte{2, byte(1 + len(c.asPath()))}
		for _, number := range append([]uint32{r.node.AS}, c.asPath()...) {
			path = append(path, be32(number)...)
		}
		message := updateMessage(
			pathAttribute(flagsOptional, pathReach, spfFamily, []byte{4}, r.node.IPv4.AsSlice(), []byte{0}, c.nlri),
			pathAttribute(flagsWellKnown, pathOrigin, []byte{0}), pathAttribute(flagsWellKnown, pathASPath, path),
			pathAttribute(flagsOptional, pathLinkState, c.attributes[pathLinkState]))
		if offers[key] = string(message); r.sent[port][key] != offers[key] {
			r.peers[port].send(message)
		}
	}
	for key := range r.sent[port] {
		if offers[key] == "" {
			r.peers[port].withdraw([]byte(key))
		}
	}
	r.sent[port] = offers
}

func (r *plainRouter) route(database map[string]plainCopy) {
	var network slowmodel.Network
	for _, c := range database {
		nlri, err := bgpls.ParseNLRI(c.nlri)
		must(r.t, err)
		a, err := bgpls.ParseAttribute(nlri.Type, c.attributes[pathLinkState])
		must(r.t, err)
		switch {
		case c.down():
		case nlri.Type == bgpls.NodeNLRI:
			network.Nodes = append(network.Nodes, slowmodel.Node{ID: nlri.Local, Status: a.Status})
		case nlri.Type == bgpls.LinkNLRI:
			network.Links = append(network.Links, slowmodel.Link{From: nlri.Local, To: nlri.Remote, Descriptor: nlri.Link, Metric: a.Metric})
		case nlri.Type.IsPrefix():
			network.Prefixes = append(network.Prefixes, slowmodel.Prefix{Prefix: nlri.Prefix, Node: nlri.Local, Metric: a.Metric})
		}
	}
	wanted := map[netip.Prefix][]int{}
	for prefix, route := range network.Routes(bgpls.NodeID{AS: r.node.AS, RouterID: bgpls.RouterIDFrom(r.node.IPv4)}, slowmodel.NoAlternates) {
		for _, link := range route.Via {
			wanted[prefix] = append(wanted[prefix], int(network.Links[link].Descriptor.LocalID)-1)
		}
		if slices.Sort(wanted[prefix]); !slices.Equal(wanted[prefix], r.installed[prefix]) {
			must(r.t, r.node.Netlink().RouteReplace(r.kernelRoute(prefix, wanted[prefix])))
		}
	}
	for prefix := range r.installed {
		if wanted[prefix] != nil {
			continue
		}
		// The kernel has removed those of a dead port itself.
		if err := r.node.Netlink().RouteDel(r.kernelRoute(prefix, nil)); !errors.Is(err, syscall.ESRCH) {
			must(r.t, err)
		}
	}
	r.installed = wanted
}

func (r *plainRouter) kernelRoute(prefix netip.Prefix, ports []int) *netlink.Route {
	route := &netlink.Route{Dst: &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}}
	for _, i := range ports {
		p := r.node.Ports[i]
		hop := &netlink.NexthopInfo{LinkIndex: p.Index, Gw: p.Peer.LinkLocal.AsSlice()}
		if prefix.Addr().Is4() {
			hop.Gw, hop.Via = nil, &netlink.Via{AddrFamily: netlink.FAMILY_V6, Addr: hop.Gw}
		}
		route.MultiPath = append(route.MultiPath, hop)
	}
	return route
}
