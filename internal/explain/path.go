package explain

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/internal/view"
	"github.com/bgpspf/bgpspf/spf"
)

// maxPathCount is the largest whole number that every JSON reader keeps exact.
const maxPathCount = 1 << 53

// Trace is where packets go from one node to a destination.
type Trace struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Reachable means that every path ends at a node that announces the destination.
	Reachable bool `json:"reachable"`
	// Hops has each node on the way once, so it stays small however many paths there are.
	Hops []Hop `json:"hops"`
	// PathCount counts the paths that arrive; Paths spells out the first of them.
	PathCount uint64   `json:"path_count"`
	Paths     [][]Step `json:"paths"`
	// Stacks, after Pin, has for each of Paths the labels that a packet must
	// carry into From to take exactly that path.
	Stacks [][]uint32 `json:"stacks,omitempty"`
	// Reasons say why the destination, or a longer match for it, is out of reach.
	Reasons []string `json:"reasons"`
}

// Hop is what one node does with the packets.
type Hop struct {
	Node string `json:"node"`
	// Prefix is the node's own longest match, which need not be that of the node before.
	Prefix    netip.Prefix `json:"prefix,omitzero"`
	Metric    uint64       `json:"metric"`
	Delivered bool         `json:"delivered"`
	Next      []Step       `json:"next"`
	// Label is what the node goes by if packets come with one. A node is
	// listed once for each stack that they come with.
	Label uint32   `json:"label,omitempty"`
	Notes []string `json:"notes,omitempty"`
}

// A target is what each node looks up: candidates, longest first.
type target struct {
	family     bgpls.Families
	address    netip.Addr // invalid if the target is a node
	candidates []spf.Prefix
}

type tracer struct {
	*fabric
	target
	trace  *Trace
	visits map[spf.Node]*visit

	engineering *engineering // nil if there is none
	arrivals    []arrival
}

type visit struct {
	hop   Hop
	next  []spf.Node // in step with hop.Next
	paths uint64
	state visitState
}

type visitState uint8

const (
	uncounted visitState = iota
	counting
	counted
)

// Path follows packets to an address, or to a node by its name. An empty from
// means m.Self. At most limit paths are spelled out.
func Path(ctx context.Context, m *topology.Model, from, to string, limit int) (*Trace, error) {
	f := newFabric(m)
	source, err := f.find(from)
	if err != nil {
		return nil, err
	}
	goal, name, err := f.target(to)
	if err != nil {
		return nil, err
	}
	t := &tracer{fabric: f, target: goal, visits: map[spf.Node]*visit{}, engineering: f.engineer(f.graph)}
	t.trace = &Trace{From: f.name(source), To: name, Reachable: true, Paths: [][]Step{}, Reasons: []string{}}
	if err := t.forward(ctx, source); err != nil {
		return nil, err
	}
	t.trace.PathCount = t.count(source)
	t.spellOut(source, []Step{}, limit)
	t.trace.Reasons = append(t.trace.Reasons, t.whyNotLonger(source)...)
	return t.trace, nil
}

// ParseDestination reads the address that Path would trace. A prefix stands for its address.
func ParseDestination(to string) (netip.Addr, error) {
	if prefix, err := netip.ParsePrefix(strings.TrimSpace(to)); err == nil {
		return prefix.Addr(), nil
	}
	return text.ParseAddress(to)
}

func (f *fabric) target(to string) (goal target, name string, err error) {
	address, addressErr := ParseDestination(to)
	if addressErr == nil {
		address = address.WithZone("")
		candidates := f.prefixes(func(p netip.Prefix) bool { return p.Contains(address) })
		slices.SortFunc(candidates, func(a, b spf.Prefix) int { return b.Prefix.Bits() - a.Prefix.Bits() })
		return target{spf.FamilyOf(netip.PrefixFrom(address, 0)), address, candidates}, address.String(), nil
	}
	n, err := f.find(to)
	switch {
	case to == "", err != nil && (strings.Contains(to, ":") || strings.Trim(to, "0123456789./") == ""):
		return target{}, "", addressErr
	case err != nil:
		return target{}, "", err
	}
	return target{family: bothFamilies, candidates: []spf.Prefix{{Origins: []spf.Origin{{Node: n}}}}}, f.name(n), nil
}

// forward asks each node on the way for its own route, nearest first.
func (t *tracer) forward(ctx context.Context, source spf.Node) error {
	var tree spf.Tree
	t.visits[source] = &visit{}
	for queue := []spf.Node{source}; len(queue) > 0; queue = queue[1:] {
		if err := ctx.Err(); err != nil {
			return err
		}
		v := t.visits[queue[0]]
		t.lookUp(queue[0], v, &tree)
		t.trace.Hops = append(t.trace.Hops, v.hop)
		for _, next := range v.next {
			if t.visits[next] == nil {
				t.visits[next] = &visit{}
				queue = append(queue, next)
			}
		}
	}
	return nil
}

func (t *tracer) lookUp(n spf.Node, v *visit, tree *spf.Tree) {
	if i := int(n) - t.size(); i >= 0 {
		t.switchLabel(t.arrivals[i], v)
		return
	}
	v.hop = Hop{Node: t.name(n), Next: []Step{}}
	tree.Compute(t.graph, n, t.family)
	aggregate := t.aggregateAt(n)
	for _, candidate := range t.candidates {
		if candidate.Prefix.Bits() < aggregate.Bits() {
			break
		}
		if slices.ContainsFunc(candidate.Origins, func(o spf.Origin) bool { return o.Node == n }) {
			v.hop.Prefix, v.hop.Delivered = candidate.Prefix, true
			t.passToSibling(n, v, tree, candidate)
			return
		}
		if t.followEngineered(n, v, candidate) {
			return
		}
		route, found := tree.Route(candidate)
		if !found {
			continue
		}
		t.follow(v, route)
		return
	}
	// Any node but the source was chosen for having a route, which only its aggregate can hide.
	t.trace.Reachable = false
	if aggregate.IsValid() {
		v.hop.Prefix, v.hop.Notes = aggregate, append(v.hop.Notes, "discarded")
		if len(t.trace.Reasons) < maxReasons {
			t.trace.Reasons = append(t.trace.Reasons, fmt.Sprintf("%s discards it, having no route within the aggregate %v", t.name(n), aggregate))
		}
	}
}

// aggregateAt returns a node's longest aggregate that holds the address, if it has one.
func (t *tracer) aggregateAt(n spf.Node) (longest netip.Prefix) {
	for _, aggregate := range view.TermsOf(&bgpls.Attribute{Private: t.node(n).Private}).Aggregates {
		if aggregate.Contains(t.address) && aggregate.Bits() > longest.Bits() {
			longest = aggregate
		}
	}
	return longest
}

func (t *tracer) follow(v *visit, route spf.Route) {
	v.hop.Prefix, v.hop.Metric = route.Prefix, route.Metric
	slices.SortFunc(route.Via, func(a, b spf.Exit) int {
		return cmp.Or(t.compareNodes(a.Neighbor, b.Neighbor), text.Natural(t.link(a.Link).PortName(), t.link(b.Link).PortName()))
	})
	for _, exit := range route.Via {
		v.next = append(v.next, exit.Neighbor)
		v.hop.Next = append(v.hop.Next, t.step(exit.Link))
	}
}

func isForSibling(p topology.Prefix) bool { return p.Indirect && p.Metric >= config.GatewayMetric }

// passToSibling goes on from a node that announces a prefix only as a gateway
// of last resort. Nodes that cannot reach the sibling may have forgotten it.
func (t *tracer) passToSibling(n spf.Node, v *visit, tree *spf.Tree, announced spf.Prefix) {
	isOwn := func(p topology.Prefix) bool {
		return p.Prefix == announced.Prefix && spf.Node(p.Node+1) == n && !p.Down && !isForSibling(p)
	}
	if !t.address.IsValid() || slices.ContainsFunc(t.model.Prefixes, isOwn) {
		return
	}
	v.hop.Notes = append(v.hop.Notes, "as the gateway of last resort of a sibling leaf, whose prefix this is")
	announced.Origins = slices.DeleteFunc(slices.Clone(announced.Origins), func(o spf.Origin) bool { return o.Node == n })
	if route, found := tree.Route(announced); found {
		v.hop.Delivered = false
		t.follow(v, route)
	}
}

// count returns how many paths from n arrive, and reports forwarding loops.
// A link that closes a loop is dropped, so that spellOut ends.
func (t *tracer) count(n spf.Node) uint64 {
	v := t.visits[n]
	if v.state == counted {
		return v.paths
	}
	v.state = counting
	if v.hop.Delivered {
		v.paths = 1
	}
	for i, next := range v.next {
		if t.visits[next].state != counting {
			v.paths = min(v.paths+t.count(next), maxPathCount)
			continue
		}
		v.next[i] = 0
		t.trace.Reachable = false
		if len(t.trace.Reasons) < maxReasons {
			t.trace.Reasons = append(t.trace.Reasons, fmt.Sprintf("packets can loop: %v leads back to a node that they have passed", v.hop.Next[i]))
		}
	}
	v.state = counted
	return v.paths
}

func (t *tracer) spellOut(n spf.Node, walked []Step, limit int) {
	v := t.visits[n]
	if v == nil || v.paths == 0 || len(t.trace.Paths) >= limit {
		return
	}
	if v.hop.Delivered {
		t.trace.Paths = append(t.trace.Paths, slices.Clone(walked))
	}
	for i, next := range v.next {
		t.spellOut(next, append(walked, v.hop.Next[i]), limit)
	}
}
