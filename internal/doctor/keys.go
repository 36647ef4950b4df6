package doctor

import (
	"fmt"
	"slices"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/port"
)

const (
	shareTheKey = `compare the keys in "bgpspf show status" at both ends: each needs the other's first key in its key-file`
	findTheHost = "find out what is plugged into the port"
)

var refusalFixes = map[port.Refusal]string{
	port.NoKey:         "if it is a switch of this fabric, give it the key-file, with the key first; otherwise " + findTheHost,
	port.UnknownKey:    shareTheKey,
	port.Unanswered:    `read "bgpspf show links" at the other end; if no switch is there, ` + findTheHost,
	port.BadSignature:  findTheHost,
	port.OffLink:       findTheHost,
	port.Malformed:     findTheHost,
	port.Looped:        "remove the cable or the switch that joins the two ports",
	port.Duplicate:     "give each node its own router ID, and each port its own segment",
	port.NeighborLimit: "raise neighbors-per-port in [limits], or " + findTheHost,
	port.RateLimit:     findTheHost + ", or raise packet-rate in [limits]",
}

// checkRefusals also covers the ports on which another neighbour is up.
func checkRefusals(e *examination) {
	severity := fault
	if slices.ContainsFunc(e.Links, (*api.Link).Usable) {
		severity = warning
	}
	for i, l := range e.Links {
		if l.Refusal != "" && (i == 0 || e.Links[i-1].Port != l.Port) {
			e.report(severity, withReason("packets are refused on "+l.Port+" ("+l.Refusal+")", l.Problem), refusalFixes[port.Refusal(l.Refusal)])
		}
	}
}

// checkKeys finds a change of keys that is not finished.
func checkKeys(e *examination) {
	keys := e.Status.Keys
	if len(keys) == 0 {
		return
	}
	none := fabrickey.None.String()
	if slices.Contains(keys, none) {
		e.report(warning, "neighbours without the fabric key are accepted", `once every node signs with the key, remove "none" from the key-file and reload`)
	}
	const finish = "put the same key first on both nodes and reload, before any key is removed"
	for _, l := range e.Links {
		if l.Key != "" && l.Key != keys[0] {
			e.report(warning, fmt.Sprintf("%s: the neighbour's key is %s, and ours is %s", describe(l), l.Key, keys[0]), finish)
		}
	}
	for _, n := range e.Neighbors {
		switch {
		case !slices.Contains(keys[1:], n.Key) || n.Discovered || !slices.Contains(n.Families, config.FamilyLSSPF):
		case n.Key == none:
			e.report(warning, "the session to "+n.Address+" is not signed", finish+"; another program needs a password, or fabric-key = false")
		default:
			e.report(warning, fmt.Sprintf("the session to %s has key %s, and ours is %s", n.Address, n.Key, keys[0]), finish)
		}
	}
}
