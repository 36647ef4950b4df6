package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/decision"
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
	// expect resolves the prefix whose announcements start at an index.
	expect := func(prefix netip.Prefix, start int) (spf.Route, bool) {
		var origins []spf.Origin
		for i := start; i < len(prefixes) && prefixes[i].Prefix == prefix; i++ {
			if !prefixes[i].Down {
				origins = append(origins, spf.Origin{Node: spf.Node(prefixes[i].Node + 1), Metric: prefixes[i].Metric})
			}
		}
		return trees[spf.FamilyOf(prefix)].Route(spf.Prefix{Prefix: prefix, Origins: origins})
	}

	routed := make([]bool, len(prefixes))
	for have := range e.Routes {
		start, _ := slices.BinarySearchFunc(prefixes, have.Prefix, func(p topology.Prefix, target netip.Prefix) int { return p.Prefix.Compare(target) })
		want, reachable := expect(have.Prefix, start)
		if !reachable {
			e.report(fault, fmt.Sprintf("there is a route to %s, but the LSDB gives none", have.Prefix), fix)
			continue
		}
		routed[start] = true
		if wantVia, haveVia := e.exitNodes(want.Via), e.hopNodes(have.NextHops); want.Metric != have.Metric || !slices.Equal(wantVia, haveVia) {
			e.report(fault, fmt.Sprintf("the route to %s has metric %d via %s, but the LSDB gives metric %d via %s",
				have.Prefix, have.Metric, e.list(haveVia), want.Metric, e.list(wantVia)), fix)
		}
	}
	for i, p := range prefixes {
		if routed[i] || i > 0 && prefixes[i-1].Prefix == p.Prefix {
			continue
		}
		if want, reachable := expect(p.Prefix, i); reachable {
			e.report(fault, fmt.Sprintf("there is no route to %s, but the LSDB gives one via %s", p.Prefix, e.list(e.exitNodes(want.Via))), fix)
		}
	}
}

func (e *examination) exitNodes(exits []spf.Exit) []spf.Node {
	nodes := make([]spf.Node, len(exits))
	for i, exit := range exits {
		nodes[i] = exit.Neighbor
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

func (e *examination) hopNodes(hops []decision.NextHop) []spf.Node {
	nodes := make([]spf.Node, len(hops))
	for i, hop := range hops {
		nodes[i] = e.graph.Find(hop.Neighbor)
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
	return strings.Join(names, ", ")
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
