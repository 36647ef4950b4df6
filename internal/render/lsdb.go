package render

import (
	"encoding/hex"
	"fmt"
	"io"

	"github.com/bgpspf/bgpspf/api"
)

// LSDB prints the database, one NLRI a line.
func LSDB(w io.Writer, entries []*api.LsdbEntry) error {
	return table(w, "ORIGINATOR|TYPE|NLRI|METRIC|STATUS|SEQUENCE|FROM|NOTES", entries, func(e *api.LsdbEntry) []string {
		what, metric, status := describe(e)
		from := name(e.LearnedFrom)
		if e.Local {
			from = "self"
		}
		return []string{name(e.Originator()), Word(e.Type), what, metric, status, sequence(e.Sequence), from, entryNotes(e)}
	})
}

// sequence shows the halves apart: the high one rises when the originator restarts.
func sequence(n uint64) string { return fmt.Sprintf("%d.%d", n>>32, uint32(n)) }

func describe(e *api.LsdbEntry) (what, metric, status string) {
	switch state := e.State.(type) {
	case *api.LsdbEntry_Node:
		node := state.Node.GetNode()
		return fmt.Sprintf("%d/%s", node.GetAsn(), node.GetRouterId()), "", Word(state.Node.Status)
	case *api.LsdbEntry_Link:
		return name(state.Link.Remote) + "[" + linkEnds(state.Link) + "]", number(state.Link.Metric), Word(state.Link.Status)
	case *api.LsdbEntry_Prefix:
		return state.Prefix.Prefix, number(state.Prefix.Metric), Word(state.Prefix.Status)
	case *api.LsdbEntry_Value:
		return state.Value.Key, "", Word(state.Value.Status)
	}
	const shown = 16
	return hex.EncodeToString(e.Nlri[:min(len(e.Nlri), shown)]) + when(len(e.Nlri) > shown, "..."), "", ""
}

func linkEnds(l *api.LinkState) string {
	switch {
	case l.LocalIpv4 != "":
		return l.LocalIpv4 + ">" + l.RemoteIpv4
	case l.LocalIpv6 != "":
		return l.LocalIpv6 + ">" + l.RemoteIpv6
	}
	return number(l.LocalId) + ">" + number(l.RemoteId)
}

func entryNotes(e *api.LsdbEntry) string {
	link, tags := e.GetLink(), e.GetPrefix().GetTags()
	return remarks(
		when(link.GetPort() != "", "port "+link.GetPort()),
		when(len(link.GetSrlgs()) > 0, "srlg "+join(link.GetSrlgs(), ",", number)),
		when(len(tags) > 0, "tag "+join(tags, ",", number)),
		when(e.Stale, "stale"),
		when(e.Problem != "", "not in SPF: "+e.Problem))
}
