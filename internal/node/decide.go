package node

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	// SPF takes changes in parts, so as not to hold up flooding, and runs after each,
	// so that a flood does not hold up a repair. With smaller ones it falls behind a
	// cold load, waiting for the router's lock.
	changesPerTake = 8192
	// backupsWait bounds the wait for backups before old routes are swept.
	backupsWait = time.Second
	// primariesFirst bounds the wait of backups for the primaries' writes.
	primariesFirst = 50 * time.Millisecond
)

// decisionLoop is the state of the goroutine that runs SPF.
type decisionLoop struct {
	*Node
	changes     []lsdb.Change
	adjacencies []decision.Adjacency

	// writing counts the results of SPF that the FIB has not written yet.
	writing atomic.Int32
	lastSPF time.Time

	backlog    bool // the database has more changes
	whole      time.Time
	stage      router.Stage
	released   bool
	installing bool
}

func fibSettings(c *config.Config) fib.Settings {
	f := &c.FIB
	return fib.Settings{
		Table: f.Table, Protocol: f.Protocol, Metric: f.Metric, SourceIPv4: f.SourceIPv4, SourceIPv6: f.SourceIPv6,
		Discard: c.Discarded(), NexthopCompatMode: f.NexthopCompatMode, Resilient: f.Resilient, PodGroups: f.PodGroups,
	}
}

func (n *Node) runDecision(ctx context.Context) {
	loop := decisionLoop{Node: n}
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeDecision:
		case <-timer.C:
		}
		loop.take()
		deadline, pending := loop.runIfDue()
		loop.finishStart(pending)
		switch {
		case loop.backlog || pending && !deadline.After(time.Now()):
			n.wakeDecision.raise()
		case pending:
			timer.Reset(time.Until(deadline))
		}
	}
}

// take moves changes from the database to the decider.
func (l *decisionLoop) take() {
	var adjacencies []decision.Adjacency
	var poolNews bool
	l.ReadRouter(func(r *router.Router) {
		l.changes = r.DB.TakeChanges(l.changes[:0], changesPerTake)
		poolNews = r.Survey(l.changes)
		adjacencies, l.backlog, l.stage = r.Adjacencies(), r.DB.HasChanges(), r.Stage()
		if l.whole.IsZero() && r.RoutesAreWhole() {
			l.whole = time.Now()
		}
	})
	if poolNews {
		l.edit(l.router.Reconsider)
	}

	l.decisionMu.Lock()
	defer l.decisionMu.Unlock()
	now := time.Now()
	l.decider.Apply(now, l.changes)
	if !slices.Equal(adjacencies, l.adjacencies) {
		l.adjacencies = adjacencies
		l.decider.SetAdjacencies(now, adjacencies)
	}
}

// deadline is the decider's, except that backups leave the processors to the
// FIB for a moment: it has the urgent work, and the kernel waits for every processor
// when it rewrites a group.
func (l *decisionLoop) deadline() (time.Time, bool) {
	deadline, pending := l.decider.Deadline()
	if pending && l.decider.Idle() && l.writing.Load() > 0 {
		return l.lastSPF.Add(primariesFirst), true
	}
	return deadline, pending
}

// runIfDue runs the decider once, passes on what it found, and returns its next deadline.
func (l *decisionLoop) runIfDue() (time.Time, bool) {
	l.decisionMu.Lock()
	started := time.Now()
	if deadline, pending := l.deadline(); !pending || deadline.After(started) {
		l.decisionMu.Unlock()
		return deadline, pending
	}
	result := l.decider.Run(started)
	took := time.Since(started)
	l.decider.Finished(took)
	l.install(&result, started)
	if decided := l.observer.Load().Decided; decided != nil {
		decided(l.decider, &result, took)
	}
	deadline, pending := l.deadline()
	l.decisionMu.Unlock()

	if result.Dijkstra || len(result.CutOff)+len(result.Rejoined)+len(result.Outdated) > 0 {
		l.edit(func(now time.Time) { l.router.Routed(now, &result) })
	}
	return deadline, pending
}

// install hands changed routes to the FIB, and notes when the kernel has them.
func (l *decisionLoop) install(result *decision.Result, started time.Time) {
	paths, routes := len(result.FIB.Paths), len(result.FIB.Routes)
	for _, problem := range result.Problems {
		l.record(Event{Kind: routesEvent, Text: problem, Trouble: true})
	}
	if paths+routes+len(result.FIB.Labels)+len(result.FIB.Discards) == 0 {
		if l.fib != nil && len(result.FIB.Pods) > 0 {
			l.fib.Apply(result.FIB, nil) // it changes no next hop, so it is no event
		}
		return
	}
	event, triggered := Event{Kind: prefixesEvent, Text: "routes follow changed prefixes", Cause: prefixCause(result.FIB.Routes)}, started
	if result.Dijkstra {
		event = Event{Kind: routesEvent, Text: "SPF changed the next hops of " + text.Count(paths, "destination"), Cause: result.Cause}
		triggered, l.lastSPF = result.Triggered, started
		l.writing.Add(1)
	}
	dijkstra := result.Dijkstra
	done := func(at time.Time) {
		if dijkstra {
			l.writing.Add(-1)
			l.wakeDecision.raise()
		} else if routes == 0 {
			return
		}
		event.TimeToFIB = max(at.Sub(triggered), time.Nanosecond)
		l.record(event)
		l.speaker.NextHopsChanged()
		l.speaker.Kick()
	}
	l.apply(result.FIB, done)
}

func (n *Node) apply(update fib.Update, done func(time.Time)) {
	if n.fib == nil {
		done(time.Now())
		return
	}
	n.fib.Apply(update, done)
}

// finishStart lets the FIB sweep an earlier run's routes once ours are whole,
// and tells the router when they are in the kernel.
func (l *decisionLoop) finishStart(pending bool) {
	if l.installing || l.whole.IsZero() {
		return
	}
	// Churn must not keep a node from starting for ever.
	if (l.backlog || pending) && time.Since(l.whole) < backupsWait || l.backlog && time.Since(l.whole) < 30*backupsWait {
		return
	}
	if !l.released && l.fib != nil {
		l.released = true
		l.fib.InStep()
	}
	if l.stage >= router.Installing {
		l.installing = true
		l.apply(fib.Update{}, func(time.Time) { l.edit(l.router.Installed) })
	}
}
