package sim

import (
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
	"github.com/bgpspf/bgpspf/internal/te"
)

// drainedMetric is what a finished drain adds, as the manual states.
const drainedMetric = 1 << 24

// truth is the network as it is, by the manual's rules and from no daemon's database.
type truth struct {
	*slowmodel.Network
	ends     []*end  // where each of Links starts
	switches []*Node // as Nodes
}

// modelID names a node in the truth, where twins that never met are two nodes.
func (n *Node) modelID() bgpls.NodeID { return slowmodel.ID(n.number) }

func metricIf(condition bool, metric uint32) uint32 {
	if condition {
		return metric
	}
	return 0
}

func (f *Fabric) truth() *truth {
	t := &truth{Network: &slowmodel.Network{}}
	for _, n := range f.Switches {
		if n.process == nil {
			continue
		}
		node := slowmodel.Node{ID: n.modelID()}
		if n.drain.Node || n.isLeaf() {
			node.Status = bgpls.StatusNoTransit
		}
		t.Nodes, t.switches = append(t.Nodes, node), append(t.switches, n)
		announce := func(prefix netip.Prefix, metric uint32) {
			t.Prefixes = append(t.Prefixes, slowmodel.Prefix{Prefix: prefix, Node: node.ID, Metric: metric + metricIf(n.drain.Node, drainedMetric)})
		}
		for _, entry := range n.prefixes {
			announce(entry.Prefix, entry.Metric)
		}
		for _, address := range n.loopbacks {
			announce(netip.PrefixFrom(address, address.BitLen()), 0)
		}
	}
	for _, c := range f.Cables {
		if !c.carriesTraffic() {
			continue
		}
		var metrics [2]uint32
		for i, e := range c.ends {
			metrics[i] = e.settings.Metric + metricIf(e.node.drain.Node, drainedMetric)
			for _, either := range c.ends {
				metrics[i] += metricIf(slices.Contains(either.node.drain.Links, either.name), drainedMetric)
			}
			t.ends = append(t.ends, e)
		}
		t.Join(c.ends[0].node.modelID(), c.ends[1].node.modelID(), metrics[0], metrics[1])
	}
	return t
}

// ports returns the sorted ports at which links start.
func (t *truth) ports(links []int) []int {
	ports := make([]int, len(links))
	for i, link := range links {
		ports[i] = int(t.ends[link].id)
	}
	slices.Sort(ports)
	return ports
}

// guided returns the network without the links that a guide rules out, and with
// no transit through nodes that do not guide.
func (t *truth) guided(guide te.Guide) *slowmodel.Network {
	network := &slowmodel.Network{Nodes: slices.Clone(t.Nodes), Links: slices.Clone(t.Links), Prefixes: t.Prefixes}
	for i, n := range t.switches {
		if !n.guides() {
			network.Nodes[i].Status = bgpls.StatusNoTransit
		}
	}
	for i, e := range t.ends {
		if colors := e.settings.Colors; guide.Use != 0 && colors&guide.Use == 0 || colors&guide.Avoid != 0 {
			network.Links[i].Barred = bgpls.IPv4 | bgpls.IPv6
		}
	}
	return network
}

func (n *Node) guides() bool { return n.Config.TE.Guided && !n.holdsView() }

func (n *Node) isLeaf() bool { return n.Config.Role == config.RoleLeaf }

// statedTier returns the tier that a node states, or -1, and whether it holds its cables to it.
func (n *Node) statedTier() (tier int, binding bool) {
	switch {
	case n.Config.TierPinned:
		return int(n.Config.Tier), true
	case n.acceptedTier != nil:
		return int(*n.acceptedTier), true
	case n.isLeaf():
		return 0, false
	}
	return -1, false
}

func (c *Cable) isRefused() bool {
	a, b := c.ends[0].node, c.ends[1].node
	tierA, bindingA := a.statedTier()
	tierB, bindingB := b.statedTier()
	joinsPods := a.Config.Pod != 0 && b.Config.Pod != 0 && a.Config.Pod != b.Config.Pod
	return min(tierA, tierB) >= 0 && (bindingA || bindingB) && (max(tierA-tierB, tierB-tierA) > 1 || joinsPods)
}

func (c *Cable) carriesTraffic() bool {
	a, b := c.ends[0].node, c.ends[1].node
	return c.state == Working && a.process != nil && b.process != nil && !c.isRefused()
}

func (e *end) joinsViews() bool { return e.node.holdsView() && e.other().node.holdsView() }

// connected returns the nodes whose NLRI cables must bring to a node.
func (n *Node) connected() map[*Node]bool {
	return n.reach(map[*Node]bool{}, func(e *end) bool { return !e.joinsViews() })
}

func (n *Node) reach(seen map[*Node]bool, crosses func(*end) bool) map[*Node]bool {
	seen[n] = true
	for _, e := range n.ends {
		if far := e.other().node; !seen[far] && e.cable.carriesTraffic() && crosses(e) {
			far.reach(seen, crosses)
		}
	}
	return seen
}
