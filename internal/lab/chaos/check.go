package chaos

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

// Check returns the first thing that is wrong with the fabric, or not at rest.
func (r *Run) Check(ctx context.Context) error {
	live := slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool { return n.Presence() != lab.Routing })
	// The kernels come first for the better reason, and again once at rest.
	for _, n := range live {
		if err := n.CheckRoutes(); err != nil {
			return err
		}
		// A daemon that has started with no working link is rightly not ready.
		if slices.ContainsFunc(n.Ports, func(p *lab.Port) bool { return p.Metric() != lab.Unusable }) || n.Reflector {
			if err := n.Ready(ctx); err != nil {
				return err
			}
		}
	}
	for _, n := range live {
		if err := n.Quiet(ctx); err != nil {
			return err
		}
	}
	live = slices.DeleteFunc(live, func(n *node) bool { return n.Reflector })
	model := newModel(r.fabric)
	for _, n := range live {
		routes := model.routes(n.Node)
		if err := n.checkKernel(routes); err != nil {
			return fmt.Errorf("%s: %w", n.Name, err)
		}
		for _, to := range live {
			for _, target := range to.addresses {
				if routes[host(target)] == nil || !n.has(n.loopback(target)) {
					continue
				}
				if err := n.Ping(ctx, target); err != nil {
					return err
				}
				r.Pings++
			}
		}
	}
	return nil
}

// model is the fabric as package slowmodel sees it.
type model struct {
	network slowmodel.Network
	fabric  *lab.Fabric
	ports   []*lab.Port // of each link
}

func newModel(f *lab.Fabric) *model {
	m := &model{fabric: f}
	for i, n := range f.Switches() {
		m.network.Nodes = append(m.network.Nodes, slowmodel.Node{ID: slowmodel.ID(i)})
		for _, p := range n.Announced() {
			m.network.Prefixes = append(m.network.Prefixes, slowmodel.Prefix{Prefix: p.Prefix, Node: slowmodel.ID(i), Metric: p.Metric})
		}
	}
	for _, port := range f.Links() {
		if port.Metric() != lab.Unusable {
			near, far := slices.Index(f.Nodes, port.Node), slices.Index(f.Nodes, port.Peer.Node)
			m.network.Join(slowmodel.ID(near), slowmodel.ID(far), port.Metric(), port.Peer.Metric())
			m.ports = append(m.ports, port, port.Peer)
		}
	}
	return m
}

// ways holds the sorted ports of a prefix's primary route, and then of its backup.
type ways [][]string

func (m *model) routes(n *lab.Node) map[netip.Prefix]ways {
	routes := map[netip.Prefix]ways{}
	for prefix, route := range m.network.Routes(slowmodel.ID(slices.Index(m.fabric.Nodes, n)), slowmodel.LoopFree) {
		for _, links := range [][]int{route.Via, route.Backups} {
			var ports []string
			for _, link := range links {
				ports = append(ports, m.ports[link].Name)
			}
			if slices.Sort(ports); len(ports) > 0 {
				routes[prefix] = append(routes[prefix], ports)
			}
		}
	}
	return routes
}

// checkKernel goes beyond the lab's own check: to backups, sources, routes that
// discard, and the routes of other programs.
func (n *node) checkKernel(want map[netip.Prefix]ways) error {
	routes, err := n.AllRoutes()
	if err != nil {
		return err
	}
	got, foreign := map[netip.Prefix]ways{}, 0
	for _, r := range routes {
		if r.Protocol == unix.RTPROT_STATIC {
			foreign++
		}
		if r.Protocol == unix.RTPROT_STATIC || r.Protocol == unix.RTPROT_KERNEL {
			continue
		}
		if r.Type != unix.RTN_UNICAST || want[r.Prefix] == nil {
			return fmt.Errorf("the model has no route like %+v", r)
		}
		source := n.loopback(r.Prefix.Addr())
		if !n.has(source) {
			source = netip.Addr{}
		}
		if r.Source != source {
			return fmt.Errorf("%s has the source %s, and should have %s", r.Prefix, r.Source, source)
		}
		got[r.Prefix] = append(got[r.Prefix], r.PortNames())
	}
	for prefix, wanted := range want {
		if !slices.EqualFunc(got[prefix], wanted, slices.Equal) {
			return fmt.Errorf("%s has the primary and backup %v, and should have %v", prefix, got[prefix], wanted)
		}
	}
	if foreign != len(foreignPrefixes) {
		return fmt.Errorf("%d of another program's %d routes are left", foreign, len(foreignPrefixes))
	}
	return nil
}
