package render

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Watch prints one message of a watch, a change a line.
func Watch(w io.Writer, message *api.WatchResponse, now time.Time) error {
	out := bufio.NewWriter(w)
	stamp := now.Format("15:04:05.000")
	switch message.Phase {
	case api.WatchPhase_WATCH_PHASE_SYNCED:
		fmt.Fprintln(out, stamp, "in sync; changes follow")
	case api.WatchPhase_WATCH_PHASE_RESYNC:
		fmt.Fprintln(out, stamp, "fell behind; starting again from a snapshot")
	}
	for _, change := range message.Changes {
		subject, state := describeChange(change)
		if change.Removed {
			state = "removed"
		}
		fmt.Fprintf(out, "%s %s: %s\n", stamp, text.Clean(strings.TrimSpace(subject)), text.Clean(state))
	}
	return out.Flush()
}

func describeChange(change *api.Change) (subject, state string) {
	switch entry := change.Entry.(type) {
	case *api.Change_Neighbor:
		n := entry.Neighbor
		return "neighbor " + n.Address + " " + name(n.Node), remarks(Word(n.State), when(n.EndOfRib, "End-of-RIB"), neighborNotes(n))
	case *api.Change_Link:
		l := entry.Link
		return "link " + l.Port + " " + linkNeighbor(l), remarks(Word(l.Status), when(l.Metric != 0, "metric "+number(l.Metric)), linkNotes(l))
	case *api.Change_LsdbEntry:
		e := entry.LsdbEntry
		what, metric, status := describe(e)
		return "lsdb " + name(e.Originator()) + " " + Word(e.Type) + " " + what,
			remarks(status, when(metric != "", "metric "+metric), "sequence "+sequence(e.Sequence), entryNotes(e))
	case *api.Change_Route:
		r := entry.Route
		return "route " + r.Prefix, remarks("metric "+number(r.Metric), "via "+listed(r.NextHops, maxListed, nextHop),
			when(len(r.Backups) > 0, "backup "+listed(r.Backups, maxListed, nextHop)), routeNotes(r))
	}
	return "entry of a newer kind", "changed"
}
