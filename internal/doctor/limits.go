package doctor

import "fmt"

// checkLimits reports what limits keep out of the database at present.
func checkLimits(e *examination) {
	for _, lack := range e.Lacks {
		source := "of this node"
		if lack.Peer.IsValid() {
			source = "from " + lack.Peer.String()
		}
		e.report(fault, fmt.Sprintf("%d NLRI %s were refused by a limit: %s", lack.Refused, source, lack.Reason),
			"stop what originates them, or raise [limits] on every node and reload; they are fetched again once there is room")
	}
	for _, barred := range e.Barred {
		problem := fmt.Sprintf("%v announces %v, which may-originate does not allow", barred.Peer, barred.Prefix)
		if barred.Leaks {
			e.report(fault, problem+", and it arrives by another path all the same", "set the same may-originate on every node that has a session with that router")
		} else {
			e.report(warning, problem, "stop announcing it there, or add it to may-originate")
		}
	}
}
