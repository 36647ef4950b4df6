package main

import (
	"context"
	"net"
	"net/netip"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	// A link counts as used if it carries a quarter of its share of the flows,
	// which is far more than its hellos.
	flowsPerLink = 100
	firstPort    = 10_000
)

// ecmp joins two daemons by many links, and sends packets from one to the other.
func (b *bench) ecmp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, b.limit)
	defer cancel()
	result := &ECMPResult{Links: b.width}
	b.results.ECMP = result
	spec := lab.Line("a", "b").Parallel(b.width)
	spec.Peering, spec.LinkTOML = config.PeerPerNeighbor, "bfd = false"
	spec.TOML = "[fib]\nnexthop-compat-mode = false"
	f, err := b.build(ctx, spec)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := f.StartDaemons(ctx); err != nil {
		return err
	}
	if err := f.WaitConverged(ctx); err != nil {
		return err
	}
	from, to := f.Nodes[0], f.Nodes[1]

	listed, err := from.API().ListRoutes(ctx, &api.ListRoutesRequest{Destination: to.IPv4.String()})
	if err := each(listed, err, func(page *api.ListRoutesResponse) {
		for _, route := range page.GetRoutes() {
			result.InSPF = len(route.GetNextHops())
		}
	}); err != nil {
		return err
	}
	routes, err := from.RoutesTo(netip.PrefixFrom(to.IPv4, 32))
	if err != nil {
		return err
	}
	result.InKernel = len(routes[0].Hops)
	if result.Carrying, err = linksCarrying(from, to); err != nil {
		return err
	}

	stream, err := from.StreamTo(to, lab.StreamOptions{Flows: b.width})
	if err != nil {
		return err
	}
	err = stream.WaitFlowing(ctx)
	counted := stream.Stop()
	result.Sent, result.Lost = counted.Sent, counted.Lost
	b.say("%d wide in SPF, %d in the kernel, %d links carry packets; %v", result.InSPF, result.InKernel, result.Carrying, counted)
	return err
}

// linksCarrying sends many flows, and counts the far ports that they arrive on.
func linksCarrying(from, to *lab.Node) (count int, err error) {
	before, err := packetsReceived(to)
	if err != nil {
		return 0, err
	}
	err = from.Do(func() error {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: from.IPv4.AsSlice()})
		if err != nil {
			return err
		}
		defer conn.Close()
		for flow := 0; flow < flowsPerLink*len(from.Ports) && err == nil; flow++ {
			_, err = conn.WriteToUDPAddrPort(nil, netip.AddrPortFrom(to.IPv4, uint16(firstPort+flow)))
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	after, err := packetsReceived(to)
	for _, p := range to.Ports {
		if after[p.Index] >= before[p.Index]+flowsPerLink/4 {
			count++
		}
	}
	return count, err
}

func packetsReceived(n *lab.Node) (map[int]uint64, error) {
	links, err := n.Netlink().LinkList()
	packets := map[int]uint64{}
	for _, l := range links {
		packets[l.Attrs().Index] = l.Attrs().Statistics.RxPackets
	}
	return packets, err
}
