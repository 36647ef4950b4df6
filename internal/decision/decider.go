package decision

import (
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/flat"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/routable"
	"github.com/bgpspf/bgpspf/spf"
)

// maxPostponed is how many Runs in a row may serve prefix changes alone while
// other work waits. It keeps endless prefix churn from starving the backups.
const maxPostponed = 16

// family indexes what is kept once for IPv4 and once for IPv6.
type family uint8

const (
	ipv4 family = iota
	ipv6
)

func (f family) bit() bgpls.Families {
	if f == ipv4 {
		return bgpls.IPv4
	}
	return bgpls.IPv6
}

// Decider computes one node's routes.
type Decider struct {
	settings config.SPF
	now      time.Time // the latest time given
	backoff  Backoff
	history  history

	graph        spf.Graph
	root         spf.Node
	lastNumbered spf.Node            // one node's NLRI come together
	nodes        []node              // by spf.Node
	links        map[uint32]spf.Link // by the database's NLRI number
	ownLinks     map[spf.Link]adjacencyKey
	adjacencies  map[adjacencyKey]Adjacency
	loose        flat.Bitset // nodes that may have lost their last reference
	recount      bool        // the set of cut-off nodes may have changed

	trees        [2]spf.Tree
	views        [2]view
	prefixes     prefixTable
	destinations destinationTable
	backups      backupWork
	pauses       []*pause
	engineering  engineering

	postponed  int
	generation uint64
}

// Result is what one Run changed. The caller owns it.
type Result struct {
	FIB fib.Update

	Dijkstra  bool      // the primary trees were computed again
	Cause     string    // the first change that asked for it
	Triggered time.Time // and when that came

	// CutOff and Rejoined list changes only, and a node starts as not cut off.
	// A node is cut off if two-way links, of any family and through no-transit
	// nodes too, do not connect it to us; or, if we have no such link, if it has
	// none itself. A node that no NLRI mentions any more is forgotten, and
	// rejoins so as to be back where it started.
	CutOff, Rejoined []bgpls.NodeID

	// Outdated lists paused neighbours whose frozen routes a change has made
	// wrong, once per pause.
	Outdated []bgpls.NodeID

	// Problems name the prefix SIDs that have just been left out.
	Problems []string
}

// New returns a Decider with an empty database.
func New(self bgpls.NodeID, settings config.SPF) *Decider {
	d := &Decider{
		settings: settings,
		links:    map[uint32]spf.Link{},
		ownLinks: map[spf.Link]adjacencyKey{},
		prefixes: newPrefixTable(),
	}
	d.destinations.anycast = map[string]fib.Destination{}
	d.root = d.number(self)
	d.hold(d.root)
	d.computeViews()
	d.recount, d.history = false, history{} // the empty trees are no run
	return d
}

// Configure changes the settings. New delays apply from the next event.
func (d *Decider) Configure(settings config.SPF) {
	before := d.configuredPolicy()
	d.settings = settings
	if d.configuredPolicy() != before {
		d.engineering.reassign = d.engineering.own.On()
		d.reviewAllBackups()
		d.generation++
	}
}

// Apply records changes of the database, and schedules SPF if they can alter a
// tree. It keeps nothing of the slice.
func (d *Decider) Apply(now time.Time, changes []lsdb.Change) {
	d.now = now
	risksChanged := false
	for i := range changes {
		if i%flat.WarmBatch == 0 {
			d.prefixes.warm(changes[i:])
		}
		c, version := &changes[i], d.graph.Version()
		switch c.NLRI.Type {
		case bgpls.IPv4PrefixNLRI, bgpls.IPv6PrefixNLRI:
			if routable.Prefix(c.NLRI.Prefix) && (c.NLRI.Protocol != bgpls.BGP || c.NLRI.Local != d.graph.ID(d.root)) {
				d.applyPrefix(c)
			}
		case bgpls.NodeNLRI:
			d.applyNode(c)
		case bgpls.LinkNLRI:
			risksChanged = d.applyLink(c) || risksChanged
		}
		if engineered := d.noteEngineering(c); d.graph.Version() != version {
			d.trigger(&c.NLRI, eventOf(c))
		} else if engineered {
			d.trigger(&c.NLRI, "changed its traffic engineering")
		}
	}
	if risksChanged && !d.backoff.Pending {
		d.reviewAllBackups()
	}
}

// trigger is the IGP event of RFC 8405.
func (d *Decider) trigger(nlri *bgpls.NLRI, event string) {
	first := !d.backoff.Pending
	d.backoff.event(d.now, &d.settings)
	d.history.triggered(d.now, nlri, event, first)
}

// Deadline returns when Run next has work, if it has any. The time may be past.
func (d *Decider) Deadline() (time.Time, bool) {
	switch {
	case d.prefixes.dirty.Len() > 0:
		return d.now, true
	case d.backoff.Pending:
		return d.backoff.Due, true
	}
	return d.now, d.recount || d.engineering.reassign || d.loose.Len() > 0 || d.uncheckedPause() != nil || d.backups.busy()
}

// Idle reports whether the primary routes reflect every change so far.
func (d *Decider) Idle() bool { return !d.backoff.Pending && d.prefixes.dirty.Len() == 0 }

// Generation rises whenever Routes, Lookup or Protection may answer differently.
func (d *Decider) Generation() uint64 { return d.generation }

// Run does the most urgent work that is due: primary routes if any are out of
// date, and otherwise one slice of the rest. Call it until Deadline is ahead.
func (d *Decider) Run(now time.Time) Result {
	d.now = now
	var result Result
	if d.backoff.Pending && !now.Before(d.backoff.Due) {
		entry := d.logRun()
		result.Dijkstra, result.Cause, result.Triggered = true, entry.Cause, entry.Triggered
		d.backoff.Pending, d.backoff.Due = false, time.Time{}
		d.computeViews()
		d.rerouteAll()
		for _, p := range d.pauses {
			p.unchecked = !p.outdated
		}
		d.generation++
	}
	d.history.running = result.Dijkstra

	prefixesChanged := d.prefixes.dirty.Len() > 0
	if prefixesChanged {
		d.settlePrefixes(&result)
		d.history.prefixRuns++
		d.generation++
	}
	if !d.backoff.Pending && !result.Dijkstra {
		d.runSlice(prefixesChanged, &result)
	}
	result.FIB.Paths = d.flushDestinations(&result)
	result.FIB.Pods = d.destinations.flushPods()
	if !d.backoff.Pending {
		d.forgetNodes(&result)
		d.findCutOff(&result)
	}
	return result
}

// runSlice does about one Dijkstra's worth of the work that follows the primaries.
func (d *Decider) runSlice(afterPrefixes bool, result *Result) {
	p := d.uncheckedPause()
	switch {
	case p == nil && !d.backups.busy():
	case afterPrefixes && d.postponed < maxPostponed:
		d.postponed++
		return
	case p != nil:
		d.checkPause(p, result)
	default:
		d.advanceBackups()
	}
	d.postponed = 0
}
