package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

func checkStartUp(e *examination) {
	if !e.Status.Ready {
		e.report(warning, "the daemon is not ready: "+e.Status.Stage, `wait; if it lasts, "bgpspf show neighbors" shows whom it waits for`)
	}
	if len(e.Links) == 0 && len(e.Neighbors) == 0 && e.Status.Fib != nil {
		e.report(fault, "there is no fabric port and no BGP neighbour", `add a [[link]] whose interface matches this node's fabric ports, then run "bgpspf reload"`)
	}
}

func checkSessions(e *examination) {
	established := func(n *api.Neighbor) bool { return n.State == api.SessionState_SESSION_STATE_ESTABLISHED }
	severity := fault
	if slices.ContainsFunc(e.Neighbors, established) {
		severity = warning
	}
	for _, n := range e.Neighbors {
		peer := n.Address
		if name := n.Node.GetName(); name != "" {
			peer = fmt.Sprintf("%s (%s)", name, n.Address)
		}
		switch {
		case n.State == api.SessionState_SESSION_STATE_DISABLED:
			e.report(severity, withReason("the session to "+peer+" is disabled", n.Problem), "gobgp neighbor "+n.Address+" enable")
		case !established(n):
			e.report(severity, withReason("the session to "+peer+" is down", n.Problem),
				"check that the peer runs and accepts this node, that AS and password or key agree, and that no firewall blocks the BGP port")
		case n.Problem != "":
			e.report(warning, "the session to "+peer+": "+n.Problem, "enable the same families at both ends; BGP-LS-SPF is AFI 16388, SAFI 80")
		}
		if count := n.Counters.GetMalformed(); count > 0 {
			e.report(warning, fmt.Sprintf("%s has sent malformed NLRI (%d)", peer, count), "the daemon's log names them; correct the router that originates them")
		}
	}
	checkLimits(e)
}

func checkLinks(e *examination) {
	severity := fault
	if slices.ContainsFunc(e.Links, (*api.Link).Usable) {
		severity = warning
	}
	for _, l := range e.Links {
		switch l.Status {
		case api.LinkStatus_LINK_STATUS_NO_CARRIER:
			// A glob also matches ports that were never cabled.
			if l.Flaps > 0 && !l.Drained || severity == fault {
				e.report(severity, withReason(l.Port+" has no carrier", l.Problem),
					"check the cable, and that both ends are up (ip link set "+l.Port+" up); if it is meant to be down: bgpspf drain --link "+l.Port)
			}
		case api.LinkStatus_LINK_STATUS_NO_NEIGHBOR:
			if l.Refusal != "" {
				continue // checkRefusals says more
			}
			e.report(severity, withReason("no router is heard on "+l.Port, l.Problem),
				"start bgpspf at the other end with a [[link]] for its port, and let IPv6 link-local packets pass; or take this port out of [[link]]")
		case api.LinkStatus_LINK_STATUS_DAMPED:
			e.report(severity, withReason(describe(l)+" is held down because it flaps", l.Problem), "replace the cable or the optics; the link returns by itself once it is stable")
		case api.LinkStatus_LINK_STATUS_DOWN:
			if strings.HasPrefix(l.Problem, tiers.Refused) {
				e.report(severity, l.Problem, `move the cable or make the MTUs equal; or correct tier and pod, or run "bgpspf tiers forget"`)
				continue
			}
			fix := `compare "bgpspf show links" at both ends; BFD (UDP 3784) and packets of the full MTU must pass both ways`
			if strings.HasPrefix(l.Problem, "no BGP-LS-SPF session") {
				fix = `bring up its session; "bgpspf show neighbors" tells why that is down`
			}
			e.report(severity, withReason(describe(l)+" is not used", l.Problem), fix)
		}
	}
}

func checkMTUs(e *examination) {
	for _, l := range e.Links {
		if fault := MTUFault(e.Status.Node.GetName(), l); fault != "" {
			e.report(warning, fault, fmt.Sprintf("make them equal, for example here: ip link set %s mtu %d", l.Port, l.NeighborMtu))
		}
	}
}

func describe(l *api.Link) string {
	return fmt.Sprintf("the link on %s to %s", l.Port, cmp.Or(l.Neighbor.GetName(), l.NeighborAddress))
}

func withReason(problem, reason string) string {
	if reason == "" {
		return problem
	}
	return problem + ": " + reason
}
