package decision

import (
	"fmt"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
)

// logLength is how many runs the SPF log remembers.
const logLength = 64

// LogEntry is one computation of the primary trees.
type LogEntry struct {
	Cause     string     // the first trigger, in words
	Trigger   bgpls.NLRI // and its NLRI
	Triggers  int        // how many the run served
	Triggered time.Time
	Scheduled time.Time
	Started   time.Time
	Took      time.Duration // as told to Finished
}

// Status is the state that RFC 9815 section 10.7 asks to be shown.
type Status struct {
	Settings    config.SPF
	Backoff     Backoff
	LastTrigger time.Time
	LastRun     time.Time
	Log         []LogEntry // oldest first

	Triggers      uint64 // changes that asked for SPF
	Runs          uint64 // of SPF, for both families
	Trees         uint64 // Dijkstras in those runs
	NeighborTrees uint64 // trees rooted at neighbours, for backups and pauses
	PrefixRuns    uint64 // batches of prefix changes, which need no Dijkstra

	Nodes, HalfLinks, Prefixes, Destinations int
}

type history struct {
	log         []LogEntry
	next        LogEntry // the pending run
	nextEvent   string
	running     bool // the last Run made the last entry
	lastTrigger time.Time

	triggers, runs, trees, neighborTrees, prefixRuns uint64
}

func (h *history) triggered(now time.Time, nlri *bgpls.NLRI, event string, first bool) {
	if first {
		h.next, h.nextEvent = LogEntry{Trigger: *nlri, Triggered: now}, event
	}
	h.next.Triggers++
	h.triggers++
	h.lastTrigger = now
}

// eventOf says what happened to a node or link.
func eventOf(c *lsdb.Change) string {
	switch {
	case c.New == nil:
		return "was withdrawn"
	case !reachable(c.New):
		return "went down"
	case !reachable(c.Old):
		return "came up"
	case c.NLRI.Type == bgpls.NodeNLRI && c.New.Status == bgpls.StatusNoTransit:
		return "stopped carrying transit"
	case c.NLRI.Type == bgpls.NodeNLRI:
		return "carries transit again"
	case c.New.Metric != c.Old.Metric:
		return "changed its metric"
	}
	return "changed its address families"
}

// logRun logs the pending run. Names are looked up this late because a node's
// name may arrive after its links.
func (d *Decider) logRun() LogEntry {
	h := &d.history
	entry := h.next
	entry.Scheduled, entry.Started = d.backoff.Due, d.now
	if nlri := &entry.Trigger; nlri.Type == bgpls.LinkNLRI {
		entry.Cause = fmt.Sprintf("link %s -> %s %s", d.Name(nlri.Local), d.Name(nlri.Remote), h.nextEvent)
	} else {
		entry.Cause = fmt.Sprintf("node %s %s", d.Name(nlri.Local), h.nextEvent)
	}
	if len(h.log) == logLength {
		h.log = slices.Delete(h.log, 0, 1)
	}
	h.log = append(h.log, entry)
	h.runs++
	return entry
}

// Finished notes in the SPF log how long the last Run took, if it computed the primary trees.
func (d *Decider) Finished(took time.Duration) {
	if h := &d.history; h.running {
		h.log[len(h.log)-1].Took = took
	}
}

// Status returns a copy of the SPF log, the counters and the back-off timers.
func (d *Decider) Status() Status {
	h := &d.history
	s := Status{
		Settings:      d.settings,
		Backoff:       d.backoff,
		LastTrigger:   h.lastTrigger,
		Log:           slices.Clone(h.log),
		Triggers:      h.triggers,
		Runs:          h.runs,
		Trees:         h.trees,
		NeighborTrees: h.neighborTrees,
		PrefixRuns:    h.prefixRuns,
		Nodes:         d.graph.NodeCount(),
		HalfLinks:     len(d.links),
		Prefixes:      d.prefixes.rows.Len(),
		Destinations:  d.destinations.rows.Len(),
	}
	if len(h.log) > 0 {
		s.LastRun = h.log[len(h.log)-1].Started
	}
	return s
}
