package doctor

import (
	"fmt"
	"strings"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/spf"
)

func checkOneWay(e *examination) {
	for _, l := range e.Links {
		if l.Status == api.LinkStatus_LINK_STATUS_ONE_WAY {
			e.report(warning, withReason(describe(l)+" works one way only", strings.TrimPrefix(l.Problem, "one-way: ")),
				"what this node sends does not arrive: check the transmit fibre here, and filters at both ends")
		}
	}
	var connected []bool
	if e.self != 0 {
		connected = e.graph.Tree(e.self, bgpls.IPv4|bgpls.IPv6).Connected()
	}
	// A dead node's links linger, and are no fault of the cabling. A reflector is
	// connected to nothing, and goes by who has any working link.
	alive := func(n spf.Node) bool {
		if e.self == 0 || !e.graph.Linked(e.self) {
			return n == e.self || e.graph.Linked(n)
		}
		return connected[n]
	}
	for i, l := range e.Model.Links {
		// A view has the other halves only of our own links.
		if e.Status.GetView() != "" && spf.Node(l.From+1) != e.self && spf.Node(l.To+1) != e.self {
			continue
		}
		switch problem := e.graph.Problem(spf.Link(i+1), bgpls.IPv4|bgpls.IPv6); problem {
		case spf.NoReverse, spf.ReverseMismatch, spf.ReverseFamilyMissing, spf.ReverseDown, spf.RemoteNodeMissing:
			if alive(spf.Node(l.From + 1)) {
				e.report(warning, fmt.Sprintf("%s announces a link on %s to %s, which SPF cannot use: %s", e.names[l.From], l.PortName(), e.names[l.To], problem),
					fmt.Sprintf(`on %s, "bgpspf show links" and "bgpspf show neighbors" tell why its half is missing`, e.names[l.To]))
			}
		}
	}
}

func checkRouterIDs(e *examination) {
	const fix = "give one of them another router-id, and restart it"
	for _, duplicate := range e.Duplicates {
		e.report(fault, duplicate, fix)
	}
	first := map[bgpls.RouterID]int{}
	for i, n := range e.Model.Nodes {
		if !n.Announced || n.Status == bgpls.StatusUnreachable {
			continue
		}
		if other, taken := first[n.ID.RouterID]; taken {
			e.report(warning, fmt.Sprintf("%s and %s share router ID %s, in different ASes", e.names[other], e.names[i], n.ID.RouterID), fix)
		}
		first[n.ID.RouterID] = i
	}
}

// checkLSDB compares the node's links with what the LSDB says of them.
func checkLSDB(e *examination) {
	const fix = `"bgpspf show events" shows what last changed; if this lasts, restart the daemon and report it`
	if e.StaleNLRI > 0 {
		e.report(warning, fmt.Sprintf("%d NLRI are stale: no live session vouches for them", e.StaleNLRI), `bring back the sessions that "bgpspf show neighbors" lists as down`)
	}
	announced, working := map[bgpls.NodeID]bool{}, map[bgpls.NodeID]bool{}
	for _, l := range e.Model.Links {
		if spf.Node(l.From+1) == e.self && !l.Down {
			announced[e.Model.Nodes[l.To].ID] = true
		}
	}
	for _, l := range e.Links {
		neighbor, err := l.Neighbor.ID()
		if err != nil || !l.Usable() {
			continue
		}
		working[neighbor] = true
		if l.Status == api.LinkStatus_LINK_STATUS_UP && !announced[neighbor] && e.Status.Ready {
			e.report(fault, describe(l)+" is up, but is not in the LSDB", fix)
		}
	}
	for i, n := range e.Model.Nodes {
		if announced[n.ID] && !working[n.ID] {
			e.report(fault, "the LSDB has a link from here to "+e.names[i]+", but none is up", fix)
		}
	}
}
