package lab

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
)

// Presence is the part that the model gives a node.
type Presence int

// The parts that a node can have.
const (
	// AsObserved is Routing while its daemon runs, and otherwise Absent.
	AsObserved Presence = iota
	// Routing nodes are in the topology, and their kernels are checked.
	Routing
	// Forwarding nodes are in the topology, but neither their kernels nor their
	// readiness are checked: a paused daemon, or a scripted peer.
	Forwarding
	// Absent nodes are routed around.
	Absent
)

// assumptions are what the lab cannot see for itself.
type assumptions struct {
	presence  Presence
	noTransit bool
	prefixes  []Prefix
	replaced  bool // prefixes stands in for the configured ones
}

// Assume sets the node's part in the model. It changes nothing in the fabric,
// nor do the other Assume methods.
func (n *Node) Assume(presence Presence) {
	n.fabric.edit(func() { n.assumed.presence = presence })
}

// AssumeNoTransit tells the model that the node is drained, or a leaf by role.
func (n *Node) AssumeNoTransit(noTransit bool) {
	n.fabric.edit(func() { n.assumed.noTransit = noTransit })
}

// AssumePrefixes tells the model all that the node announces, in place of its
// Loopbacks and NodeSpec.Prefixes.
func (n *Node) AssumePrefixes(prefixes ...Prefix) {
	n.fabric.edit(func() { n.assumed.prefixes, n.assumed.replaced = prefixes, true })
}

// Unusable is the assumed metric of a link that works, but must not be used.
const Unusable = math.MaxUint32

// AssumeMetric tells the model the metric out of this port; 0 is the spec's.
func (p *Port) AssumeMetric(metric uint32) {
	p.Node.fabric.edit(func() { p.assumedMetric = metric })
}

// Loopbacks returns the node's two host prefixes, IPv4 first.
func (n *Node) Loopbacks() []Prefix {
	return []Prefix{{Prefix: hostPrefix(n.IPv4)}, {Prefix: hostPrefix(n.IPv6)}}
}

// Presence returns the node's part in the model now; never AsObserved.
func (n *Node) Presence() Presence {
	n.fabric.mu.Lock()
	defer n.fabric.mu.Unlock()
	return n.presence()
}

// Announced returns the prefixes that the model has the node announce.
func (n *Node) Announced() []Prefix {
	n.fabric.mu.Lock()
	defer n.fabric.mu.Unlock()
	return n.announced()
}

// Metric returns the model's cost of leaving by this port, or Unusable.
func (p *Port) Metric() uint32 {
	p.Node.fabric.mu.Lock()
	defer p.Node.fabric.mu.Unlock()
	if !p.usable() {
		return Unusable
	}
	return cmp.Or(p.assumedMetric, p.metric)
}

func (f *Fabric) edit(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func (n *Node) presence() Presence {
	switch {
	case n.failure != working:
		return Absent
	case n.assumed.presence != AsObserved:
		return n.assumed.presence
	case n.daemon != nil && !n.daemon.ended():
		return Routing
	}
	return Absent
}

func (n *Node) announced() []Prefix {
	switch {
	case n.assumed.replaced:
		return n.assumed.prefixes
	case n.Reflector:
		return nil
	}
	return append(n.Loopbacks(), n.spec.Prefixes...)
}

func (p *Port) usable() bool {
	return p.state() == LinkUp && p.assumedMetric != Unusable && p.Peer.assumedMetric != Unusable &&
		p.Node.presence() != Absent && p.Peer.Node.presence() != Absent
}

// path is the cost of the best way somewhere, and the ports that start it.
type path struct {
	cost  uint64
	ports []*Port
}

// improve takes in another way, and reports whether that changed anything.
func (p *path) improve(cost uint64, ports []*Port) bool {
	if len(p.ports) == 0 || cost < p.cost {
		*p = path{cost, ports}
		return true
	}
	before := len(p.ports)
	for _, port := range ports {
		if cost == p.cost && !slices.Contains(p.ports, port) {
			p.ports = append(slices.Clip(p.ports), port)
		}
	}
	return len(p.ports) > before
}

// Expected returns, for each prefix that the node should have a route to, the
// ports that start a shortest path, given the failures now in force.
func (n *Node) Expected() map[netip.Prefix][]*Port {
	n.fabric.mu.Lock()
	defer n.fabric.mu.Unlock()
	return n.expected()
}

func (n *Node) expected() map[netip.Prefix][]*Port {
	paths := n.shortestPaths()
	best := make(map[netip.Prefix]path)
	for i, origin := range n.fabric.Nodes {
		if len(paths[i].ports) == 0 {
			continue
		}
		for _, p := range origin.announced() {
			way := best[p.Prefix]
			way.improve(paths[i].cost+uint64(p.Metric), paths[i].ports)
			best[p.Prefix] = way
		}
	}
	for _, own := range n.announced() {
		delete(best, own.Prefix)
	}
	routes := make(map[netip.Prefix][]*Port, len(best))
	for prefix, way := range best {
		routes[prefix] = way.ports
	}
	return routes
}

// shortestPaths relaxes links until nothing changes, as Bellman and Ford do.
// The result is in the order of Fabric.Nodes.
func (n *Node) shortestPaths() []path {
	paths := make([]path, len(n.fabric.Nodes))
	for queue := []*Node{n}; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		if from != n && from.assumed.noTransit {
			continue
		}
		for _, p := range from.Ports {
			to, way := p.Peer.Node, paths[from.number-1]
			if to == n || !p.usable() {
				continue
			}
			if from == n {
				way.ports = []*Port{p}
			}
			cost := way.cost + uint64(cmp.Or(p.assumedMetric, p.metric))
			if paths[to.number-1].improve(cost, way.ports) && !slices.Contains(queue[1:], to) {
				queue = append(queue, to)
			}
		}
	}
	return paths
}
