package doctor

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// checkRoutes compares the daemon's routes, which it updates piece by piece,
// with a computation from scratch.
func checkRoutes(e *examination) {
	if e.self == 0 {
		return
	}
	const fix = `save "bgpspf snapshot FILE" for a bug report, then restart the daemon`
	prefixes := e.Model.Prefixes
	slices.SortFunc(prefixes, func(a, b topology.Prefix) int { return a.Prefix.Compare(b.Prefix) })
	trees := map[bgpls.Families]*spf.Tree{bgpls.IPv4: e.graph.Tree(e.self, bgpls.IPv4), bgpls.IPv6: e.graph.Tree(e.self, bgpls.IPv6)}
	engineered := explain.EngineeredRoutes(e.Model, e.self)
	// expect resolves the prefix whose announcements start at an index.
	expect := func(prefix netip.Prefix, start int) (metric uint64, via []spf.Node, reachable bool) {
		var announcements []spf.Announcement
		for i := start; i < len(prefixes) && prefixes[i].Prefix == prefix; i++ {
			if p := &prefixes[i]; !p.Down {
				announcements = append(announcements, spf.Announcement{Prefix: prefix, Origin: spf.Origin{Node: spf.Node(p.Node + 1), Metric: p.Metric}})
			}
		}
		if len(announcements) == 0 {
			return 0, nil, false
		}
		target := spf.Group(announcements)[0]
		plain, reachable := trees[spf.FamilyOf(prefix)].Route(target)
		if shape, shaped := engineered(target); shaped {
			return max(plain.Metric, shape.Metric), nodeSet(shape.Hops, func(h te.Hop) spf.Node { return h.Neighbor }), reachable
		}
		return plain.Metric, nodeSet(plain.Via, func(exit spf.Exit) spf.Node { return exit.Neighbor }), reachable
	}

	routed := make([]bool, len(prefixes))
	for have := range e.Routes {
		start, _ := slices.BinarySearchFunc(prefixes, have.Prefix, func(p topology.Prefix, target netip.Prefix) int { return p.Prefix.Compare(target) })
		metric, via, reachable := expect(have.Prefix, start)
		if !reachable {
			e.report(fault, fmt.Sprintf("there is a route to %s, but the LSDB gives none", have.Prefix), fix)
			continue
		}
		routed[start] = true
		haveVia := nodeSet(have.NextHops, func(hop decision.NextHop) spf.Node { return e.graph.Find(hop.Neighbor) })
		if metric != have.Metric || !slices.Equal(via, haveVia) {
			e.report(fault, fmt.Sprintf("the route to %s has metric %d via %s, but the LSDB gives metric %d via %s",
				have.Prefix, have.Metric, e.list(haveVia), metric, e.list(via)), fix)
		}
	}
	for i, p := range prefixes {
		if routed[i] || i > 0 && prefixes[i-1].Prefix == p.Prefix {
			continue
		}
		if _, via, reachable := expect(p.Prefix, i); reachable {
			e.report(fault, fmt.Sprintf("there is no route to %s, but the LSDB gives one via %s", p.Prefix, e.list(via)), fix)
		}
	}
}

func nodeSet[Hop any](hops []Hop, neighbor func(Hop) spf.Node) []spf.Node {
	nodes := make([]spf.Node, len(hops))
	for i, hop := range hops {
		nodes[i] = neighbor(hop)
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

func (e *examination) list(nodes []spf.Node) string {
	names := make([]string, len(nodes))
	for i, n := range nodes {
		names[i] = "an unknown node"
		if n != 0 {
			names[i] = e.names[n-1]
		}
	}
	return cmp.Or(strings.Join(names, ", "), "nothing")
}

func checkKernel(e *examination) {
	if e.KernelError != nil {
		e.report(fault, "the kernel's routes cannot be compared: "+e.KernelError.Error(), "try again; the daemon needs CAP_NET_ADMIN")
		return
	}
	status := e.Status.Fib
	fix := fmt.Sprintf("the daemon retries by itself; if this lasts, remove the route in its way (ip route show table %d), or stop the program that deletes "+
		"routes of protocol %d (for systemd-networkd: ManageForeignRoutes=no, ManageForeignNextHops=no)", status.Table, status.Protocol)
	if status.Failed > 0 {
		e.report(fault, withReason(fmt.Sprintf("the kernel refuses %d of the routes", status.Failed), status.LastError), fix)
	}
	for _, difference := range e.Kernel {
		e.report(fault, "the kernel differs for "+difference.String(), fix)
	}
}
