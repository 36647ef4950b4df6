package render

import (
	"io"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/api"
)

// Neighbors prints the BGP peers.
func Neighbors(w io.Writer, neighbors []*api.Neighbor, now time.Time) error {
	return table(w, "NEIGHBOR|ADDRESS|AS|STATE|FOR|FAMILIES|NLRI|PENDING|NOTES", neighbors, func(n *api.Neighbor) []string {
		return []string{
			name(n.Node), n.Address, nonZero(n.Node.GetAsn()), Word(n.State), age(n.Since, now), strings.Join(n.Families, ","),
			number(n.Counters.GetNlriHeld()), number(n.Counters.GetNlriPending()), neighborNotes(n),
		}
	})
}

func neighborNotes(n *api.Neighbor) string {
	malformed, refused := n.Counters.GetMalformed(), n.Counters.GetRefused()
	return remarks(when(n.Reflector, "reflector"), when(n.RouteReflectorClient, "client"), keyNote(n.Key),
		when(malformed > 0, number(malformed)+" malformed"), when(refused > 0, number(refused)+" refused by a limit"), n.Problem)
}

// Links prints the node's own links.
func Links(w io.Writer, links []*api.Link, now time.Time) error {
	return table(w, "PORT|NEIGHBOR|ITS-PORT|STATUS|FOR|METRIC|BFD|MTU|SPEED|FLAPS|NOTES", links, func(l *api.Link) []string {
		return []string{
			l.Port, linkNeighbor(l), l.NeighborPort, Word(l.Status), age(l.Since, now), nonZero(l.Metric),
			when(l.Bfd != api.BfdState_BFD_STATE_UNSPECIFIED, Word(l.Bfd)), number(l.Mtu), bandwidth(l.Bandwidth), number(l.Flaps), linkNotes(l),
		}
	})
}

func linkNeighbor(l *api.Link) string {
	if known := name(l.Neighbor); known != "" {
		return known
	}
	return l.NeighborAddress
}

func linkNotes(l *api.Link) string {
	return remarks(
		when(l.Drained, "drained here"),
		when(!l.Drained && l.Status == api.LinkStatus_LINK_STATUS_DRAINED, "drained by the neighbour"),
		when(!l.Drained && l.ReverseMetric != 0, "reverse metric "+number(l.ReverseMetric)),
		when(len(l.Srlgs) > 0, "srlg "+join(l.Srlgs, ",", number)),
		keyNote(l.Key), l.Refusal, l.Problem)
}

func keyNote(key string) string {
	switch key {
	case "", "none":
		return ""
	case "password":
		return key
	}
	return "key " + key
}
