package sim

import (
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

// drainedMetric is what a finished drain adds, as the manual states.
const drainedMetric = 1 << 24

// Check lets the fabric go quiet, and then holds every running node's database
// and kernel against the truth.
func (f *Fabric) Check() error {
	if err := f.Quiesce(); err != nil {
		return err
	}
	if err := f.checkDatabases(); err != nil {
		return err
	}
	truth, ports := f.truth()
	for _, n := range f.Switches {
		if n.process == nil {
			continue
		}
		if n.holdsView() {
			if err := n.checkView(truth, ports); err != nil {
				return err
			}
			continue
		}
		want := truth.Routes(n.id, slowmodel.NoAlternates)
		if len(want) != len(n.kernel) {
			return fmt.Errorf("%s has %d routes, and the model %d", n.Config.Name, len(n.kernel), len(want))
		}
		for _, prefix := range slices.SortedFunc(maps.Keys(want), netip.Prefix.Compare) {
			var wanted, installed []int
			for _, link := range want[prefix].Via {
				wanted = append(wanted, ports[link])
			}
			for _, hop := range n.kernel[prefix] {
				installed = append(installed, hop.Interface)
			}
			if slices.Sort(wanted); !slices.Equal(wanted, installed) {
				return fmt.Errorf("%s routes %v by ports %v, and the model by %v", n.Config.Name, prefix, installed, wanted)
			}
			if err := n.Delivers(prefix); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Cable) carriesTraffic() bool {
	return c.state == Working && c.ends[0].node.process != nil && c.ends[1].node.process != nil
}

// truth returns the network as it is, and the port of each of its links.
func (f *Fabric) truth() (network *slowmodel.Network, ports []int) {
	network = &slowmodel.Network{}
	offset := func(drained bool) uint32 {
		if drained {
			return drainedMetric
		}
		return 0
	}
	for _, n := range f.Switches {
		if n.process == nil {
			continue
		}
		node := slowmodel.Node{ID: n.id}
		if n.drain.Node || n.Config.Role == config.RoleLeaf {
			node.Status = bgpls.StatusNoTransit
		}
		network.Nodes = append(network.Nodes, node)
		for _, entry := range n.prefixes {
			network.Prefixes = append(network.Prefixes, slowmodel.Prefix{Prefix: entry.Prefix, Node: n.id, Metric: entry.Metric + offset(n.drain.Node)})
		}
	}
	for _, c := range f.Cables {
		if !c.carriesTraffic() {
			continue
		}
		var metrics [2]uint32
		for i, e := range c.ends {
			metrics[i] = e.metric + offset(e.node.drain.Node)
			for _, either := range c.ends {
				metrics[i] += offset(slices.Contains(either.node.drain.Links, either.name))
			}
			ports = append(ports, int(e.id))
		}
		network.Join(c.ends[0].node.id, c.ends[1].node.id, metrics[0], metrics[1])
	}
	return network, ports
}

// checkDatabases wants each node to hold exactly what every node that it is
// connected to originates, and nothing that its originator no longer does.
func (f *Fabric) checkDatabases() error {
	type version struct {
		attribute  string
		originator *Node
	}
	current := map[string]version{}
	held := map[*Node]map[string]string{}
	for _, n := range f.Nodes() {
		if n.process == nil {
			continue
		}
		held[n] = map[string]string{}
		for _, record := range n.Router().DB.Records(0, math.MaxInt) {
			if record.Stale {
				return fmt.Errorf("%s still holds %s, stale", n.Config.Name, f.describe(record.NLRI))
			}
			if n.holdsView() && isViewRoute(record.NLRI) {
				continue
			}
			held[n][string(record.NLRI)] = string(record.Attribute)
			if record.Own {
				current[string(record.NLRI)] = version{string(record.Attribute), n}
			}
		}
	}
	everything := slices.Sorted(maps.Keys(current))
	for _, n := range f.Nodes() {
		if n.process == nil {
			continue
		}
		for _, nlri := range slices.Sorted(maps.Keys(held[n])) {
			if held[n][nlri] != current[nlri].attribute {
				return fmt.Errorf("%s holds a version of %s that nobody originates", n.Config.Name, f.describe([]byte(nlri)))
			}
		}
		connected := n.connected(map[*Node]bool{})
		for _, nlri := range everything {
			if _, has := held[n][nlri]; !has && !n.holdsView() && connected[current[nlri].originator] {
				return fmt.Errorf("%s lacks %s", n.Config.Name, f.describe([]byte(nlri)))
			}
		}
	}
	return nil
}

func (n *Node) connected(seen map[*Node]bool) map[*Node]bool {
	seen[n] = true
	for _, e := range n.ends {
		if far := e.other().node; e.cable.carriesTraffic() && !seen[far] && (!n.hasView() || !far.hasView()) {
			far.connected(seen)
		}
	}
	return seen
}

func (f *Fabric) describe(wire []byte) string {
	nlri, err := bgpls.ParseNLRI(wire)
	if err != nil {
		return err.Error()
	}
	names := map[bgpls.NodeID]string{}
	for _, n := range f.Nodes() {
		names[n.id] = n.Config.Name
	}
	switch nlri.Type {
	case bgpls.NodeNLRI:
		return "node " + names[nlri.Local]
	case bgpls.LinkNLRI:
		return fmt.Sprintf("link %s p%d to %s", names[nlri.Local], nlri.Link.LocalID, names[nlri.Remote])
	case bgpls.KeyValueNLRI:
		return fmt.Sprintf("key %s of %s", nlri.Key(), names[nlri.Local])
	default:
		return fmt.Sprintf("prefix %v of %s", nlri.Prefix, names[nlri.Local])
	}
}

// Prefixes returns the prefixes that a node originates.
func (n *Node) Prefixes() []netip.Prefix {
	all := make([]netip.Prefix, len(n.prefixes))
	for i, entry := range n.prefixes {
		all[i] = entry.Prefix
	}
	return all
}

// Delivers follows a packet through the kernels as they are now, along every
// next hop, and reports a loop or a drop.
func (n *Node) Delivers(prefix netip.Prefix) error {
	finished := map[*Node]bool{} // false: on the path that is being followed
	var follow func(at *Node) error
	follow = func(at *Node) error {
		done, seen := finished[at]
		switch {
		case done || slices.Contains(at.Prefixes(), prefix):
			return nil
		case seen:
			return fmt.Errorf("a packet from %s to %v loops through %s", n.Config.Name, prefix, at.Config.Name)
		case len(at.route(prefix)) == 0:
			return fmt.Errorf("a packet from %s to %v finds no route at %s", n.Config.Name, prefix, at.Config.Name)
		}
		finished[at] = false
		for _, hop := range at.route(prefix) {
			e := at.ends[hop.Interface-1]
			if e.cable.state != Working {
				return fmt.Errorf("a packet from %s to %v is lost on %s of %s", n.Config.Name, prefix, e.name, at.Config.Name)
			}
			if err := follow(e.other().node); err != nil {
				return err
			}
		}
		finished[at] = true
		return nil
	}
	return follow(n)
}
