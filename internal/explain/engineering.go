package explain

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// engineering is the traffic engineering of a fabric, over one graph.
type engineering struct {
	*fabric
	networks [2]*te.Network
	segments *te.Segments
	intents  map[announcement]te.Intent
	gateways map[announcement]bool
	named    map[netip.Prefix]bool // by a SID or a path
}

type announcement struct {
	prefix netip.Prefix
	node   spf.Node
}

// NextHop is one link out of a node.
type NextHop struct {
	Neighbor string   `json:"neighbor"`
	Port     string   `json:"port"`
	Weight   uint16   `json:"weight,omitempty"`
	Labels   []uint32 `json:"labels,omitempty"` // outermost first
}

func (h NextHop) String() string {
	return h.Neighbor + "(" + h.Port + ")" + text.HopMarks(uint32(h.Weight), h.Labels)
}

// LabelRoute is what a node does with an incoming label. A next hop's labels replace it.
type LabelRoute struct {
	Label    uint32       `json:"label"`
	Prefix   netip.Prefix `json:"prefix,omitzero"` // none for the label of a link
	NextHops []NextHop    `json:"next_hops"`
	Backup   []NextHop    `json:"backup"`
}

// engineer returns nil if no node has traffic engineering on.
func (f *fabric) engineer(g *spf.Graph) *engineering {
	if !slices.ContainsFunc(f.model.Nodes, func(n topology.Node) bool { return n.TE != nil }) {
		return nil
	}
	e := &engineering{fabric: f, intents: map[announcement]te.Intent{}, gateways: map[announcement]bool{}, named: map[netip.Prefix]bool{}}
	e.networks = te.Source{
		Graph: g,
		Node: func(n spf.Node) (string, te.Settings) {
			if f.node(n).TE == nil {
				return f.node(n).Name, te.Settings{}
			}
			return f.node(n).Name, *f.node(n).TE
		},
		Link: func(l spf.Link) (string, te.Link) {
			if f.link(l).TE.Label == 0 {
				return "", f.link(l).TE
			}
			return f.link(l).PortName(), f.link(l).TE
		},
	}.Networks()
	for _, p := range f.model.Prefixes {
		key := announcement{p.Prefix, spf.Node(p.Node + 1)}
		if isForSibling(p) && !p.Down {
			e.gateways[key] = true
		}
		if p.Intent != nil && !p.Down {
			e.intents[key] = e.intents[key].Unite(*p.Intent)
			if p.Intent.HasIndex {
				e.named[p.Prefix] = true
			}
		}
	}
	var targets []te.Target
	for _, p := range f.prefixes(func(p netip.Prefix) bool { return e.named[p] }) {
		targets = append(targets, e.targetOf(p))
	}
	e.segments = te.Assign(e.networks, targets)
	for _, n := range f.model.Nodes {
		for i := 0; n.TE != nil && i < len(n.TE.Paths); i++ {
			e.named[n.TE.Paths[i].Prefix] = true
		}
	}
	return e
}

// likeness is equal for prefixes to which every node has the same engineered route.
func (e *engineering) likeness(p spf.Prefix) string {
	if e.named[p.Prefix] {
		return p.Prefix.String()
	}
	key := []byte{0, byte(spf.FamilyOf(p.Prefix))}
	for _, o := range p.Origins {
		key = binary.BigEndian.AppendUint64(key, uint64(o.Node)<<32|uint64(o.Metric))
		if intent, has := e.intents[announcement{p.Prefix, o.Node}]; has {
			key = fmt.Append(key, intent)
		}
	}
	return string(key)
}

// EngineeredRoutes returns a function that gives a node's route to a prefix,
// if traffic engineering can make that differ from the plain one.
func EngineeredRoutes(m *topology.Model, n spf.Node) func(spf.Prefix) (te.Route, bool) {
	if m.Nodes[n-1].TE == nil {
		return func(spf.Prefix) (te.Route, bool) { return te.Route{}, false }
	}
	type answer struct {
		route  te.Route
		shaped bool
	}
	f := newFabric(m)
	e, known := f.engineer(f.graph), map[string]answer{}
	return func(p spf.Prefix) (te.Route, bool) {
		likeness := e.likeness(p)
		a, found := known[likeness]
		if !found {
			a.route, a.shaped = e.route(n, p)
			known[likeness] = a
		}
		return a.route, a.shaped
	}
}

func (e *engineering) network(prefix netip.Prefix) *te.Network {
	return e.networks[oneIf(prefix.Addr().Is6())]
}

// targetOf makes the metrics relative to the lowest, which it leaves out, as the daemon does.
func (e *engineering) targetOf(p spf.Prefix) te.Target {
	t := te.Target{Prefix: p.Prefix}
	for _, o := range p.Origins {
		key := announcement{p.Prefix, o.Node}
		gateway := e.gateways[key] && o.Metric >= config.GatewayMetric
		o.Metric -= lowestMetric(p)
		t.Origins = append(t.Origins, te.Origin{Origin: o, Intent: e.intents[key], Gateway: gateway})
	}
	return t
}

func lowestMetric(p spf.Prefix) uint32 {
	lowest := p.Origins[0].Metric
	for _, o := range p.Origins {
		lowest = min(lowest, o.Metric)
	}
	return lowest
}

// route returns a node's route, if that can differ from the plain one.
func (e *engineering) route(n spf.Node, p spf.Prefix) (te.Route, bool) {
	if e == nil || !e.network(p.Prefix).Shapes(n, e.targetOf(p)) {
		return te.Route{}, false
	}
	r := e.network(p.Prefix).Route(n, e.targetOf(p))
	r.Metric += uint64(lowestMetric(p))
	return r, true
}

func (f *fabric) nextHops(hops []te.Hop) []NextHop {
	named := make([]NextHop, len(hops))
	for i, h := range hops {
		named[i] = NextHop{f.name(h.Neighbor), f.link(h.Link).PortName(), h.Weight, h.Labels}
	}
	slices.SortFunc(named, func(a, b NextHop) int { return text.Natural(a.String(), b.String()) })
	return named
}

func neighborsOf(hops []NextHop) []string {
	names := make([]string, len(hops))
	for i, h := range hops {
		names[i] = h.Neighbor
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// plainPolicy is the daemon's: beside a node with a variance, only a nearer neighbour is safe.
func (e *engineering) plainPolicy(policy spf.Policy) spf.Policy {
	if e != nil && policy == spf.LoopFree && slices.ContainsFunc(e.model.Nodes, func(n topology.Node) bool { return n.TE != nil && n.TE.Variance > 1 }) {
		return spf.Downstream
	}
	return policy
}

// amend lays a node's traffic engineering over its plain routes.
func (e *engineering) amend(table *RouteTable, n spf.Node, plain []spf.Route, prefixes []spf.Prefix, policy spf.Policy) {
	if e == nil || e.node(n).TE == nil {
		return
	}
	for i := range table.Routes {
		at, _ := slices.BinarySearchFunc(prefixes, plain[i].Prefix, func(p spf.Prefix, wanted netip.Prefix) int { return p.Prefix.Compare(wanted) })
		e.amendRoute(&table.Routes[i], n, &plain[i], prefixes[at], policy)
		if r, ok := e.network(plain[i].Prefix).LabelRoute(n, e.targetOf(prefixes[at]), policy); ok {
			table.Labels = append(table.Labels, LabelRoute{r.Label, plain[i].Prefix, e.nextHops(r.Hops), e.nextHops(r.Backup)})
		}
	}
	for _, r := range slices.Concat(e.networks[1].Adjacencies(n), e.networks[0].Adjacencies(n)) {
		table.Labels = append(table.Labels, LabelRoute{Label: r.Label, NextHops: e.nextHops(r.Hops), Backup: []NextHop{}})
	}
	slices.SortStableFunc(table.Labels, func(a, b LabelRoute) int { return int(a.Label) - int(b.Label) })
	table.Labels = slices.CompactFunc(table.Labels, func(a, b LabelRoute) bool { return a.Label == b.Label })

	table.Problems = slices.Clone(e.segments.Problems)
	for _, p := range e.node(n).TE.Paths {
		if !slices.ContainsFunc(plain, func(r spf.Route) bool { return r.Prefix == p.Prefix }) {
			table.Problems = append(table.Problems, fmt.Sprintf("the path of %v is not used: no other node within reach announces exactly that prefix", p.Prefix))
		}
	}
}

func (e *engineering) amendRoute(route *Route, n spf.Node, plain *spf.Route, p spf.Prefix, policy spf.Policy) {
	r, shaped := e.route(n, p)
	if shaped {
		route.NextHops, route.Notes = e.nextHops(r.Hops), r.Notes
		route.Via, route.Metric = neighborsOf(route.NextHops), max(route.Metric, r.Metric)
		route.Alternates = slices.DeleteFunc(route.Alternates, func(name string) bool { return r.Guided || slices.Contains(route.Via, name) })
	}
	switch {
	case r.OwnBackup() || len(r.Hops) > 1:
		if policy == spf.NoAlternates {
			r.Backup = nil
		}
	case len(plain.Via) == 1 && len(plain.Backups) == 0:
		r.Backup = e.network(p.Prefix).Repair(n, e.targetOf(p), plain.Via[0].Link, policy)
	default:
		return
	}
	route.BackupHops = e.nextHops(r.Backup)
	route.Backup, route.ParallelBackup = neighborsOf(route.BackupHops), false
}
