package node

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/link"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/prefixes"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/speaker"
	"github.com/bgpspf/bgpspf/internal/state"
)

// Loader reads the configuration afresh, and returns it with its warnings.
type Loader func() (*config.Config, []string, error)

// Node is a running daemon.
type Node struct {
	log       *logrus.Logger
	load      Loader
	config    atomic.Pointer[config.Config]
	keys      atomic.Pointer[fabrickey.Ring]
	self      lsdb.Identity
	startedAt time.Time
	resuming  bool

	store    *state.Store
	epoch    epochState
	links    *link.Manager
	prefixes *prefixes.Watcher
	speaker  *speaker.Speaker
	fib      *fib.Agent // nil if disabled

	fibInputs fibInputs

	operationsMu sync.Mutex // one drain, reload or shutdown at a time

	portsMu sync.Mutex // orders the snapshots of the ports
	placeMu sync.Mutex // orders the searches for our place in the fabric

	routerMu   sync.Mutex
	router     *router.Router
	frozen     bool // shutting down: the router takes no more input
	feeds      map[*speaker.Session][]*feed
	dropped    map[fib.NextHop]time.Time
	armedFor   time.Time
	wakeTimers signal
	wakePeers  signal
	wakePlan   signal
	wakePlace  signal
	wakeViews  signal
	holdsView  atomic.Bool

	decisionMu   sync.RWMutex
	decider      *decision.Decider
	wakeDecision signal

	events   eventLog
	notices  noticeLimiter
	observer atomic.Pointer[Observer]

	wakeYield, wakeLoopbacks, wakeAggregates signal
	outranked                                chan struct{}

	cancel  context.CancelFunc
	loops   sync.WaitGroup
	writers sync.WaitGroup
	done    chan struct{}
}

// signal wakes one goroutine; wake-ups that it has not seen yet count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Start runs a daemon with a configuration; load is for Reload.
func Start(c *config.Config, load Loader, log *logrus.Logger) (_ *Node, err error) {
	n := &Node{
		log: log, load: load, startedAt: time.Now(),
		feeds:      map[*speaker.Session][]*feed{},
		dropped:    map[fib.NextHop]time.Time{},
		wakeTimers: newSignal(), wakePeers: newSignal(), wakePlan: newSignal(), wakePlace: newSignal(), wakeDecision: newSignal(),
		wakeViews: newSignal(),
		done:      make(chan struct{}),
		wakeYield: newSignal(), wakeLoopbacks: newSignal(), wakeAggregates: newSignal(), outranked: make(chan struct{}),
	}
	n.epoch.failed = newSignal()
	n.config.Store(c)
	n.observer.Store(&Observer{})
	defer func() {
		if err != nil {
			err = errors.Join(err, n.closeParts(false, false))
		}
	}()

	if err := n.loadKeys(c); err != nil {
		return nil, err
	}
	if n.store, err = state.Open(c.StateDir); err != nil {
		return nil, err
	}
	stored := n.store.Get()
	if stored.Epoch == 0 {
		log.WithField("state-dir", c.StateDir).Info("there is no stored state: this is a first start, and nothing is drained")
	}
	if c.FIB.Enabled {
		if n.fib, err = fib.Open(fibSettings(c), log); err != nil {
			return nil, fmt.Errorf("opening the kernel's routing table: %w", err)
		}
	}
	n.resuming = stored.Pause != nil && n.startedAt.Before(stored.Pause.Until) && (n.fib == nil || n.fib.Adopted() > 0)
	if n.self, err = beginRun(n.store, c, n.startedAt); err != nil {
		return nil, err
	}
	if n.prefixes, err = prefixes.Watch(c.Prefixes, c.FIB, log); err != nil {
		return nil, err
	}

	start := router.Start{
		Identity: n.self, Config: c, Prefixes: n.prefixes.Current(), Drain: drainOf(&stored),
		Born: n.store.Get().Born, Loopbacks: stored.Loopbacks, AcceptedTier: stored.AcceptedTier,
		Resuming: n.resuming, Report: n.reportRouterEvent,
	}
	if n.resuming {
		start.ResumePorts, start.Values = stored.Pause.Ports, restoredValues(stored.Pause.Values)
	}
	n.router = router.New(time.Now(), start)
	n.router.SetMPLSReady(time.Now(), n.prepareMPLS(c))
	n.router.DB.Notify = n.reportNotice
	n.decider = decision.New(n.self.ID, c.SPF)

	links := n.linkSettings(c)
	links.Profile = n.router.Profile()
	if n.links, err = link.Start(links, log); err != nil {
		return nil, err
	}
	// Last, since its sessions call into all the rest.
	settings := speaker.Settings{ID: n.self.ID, Name: c.Name, BGP: c.BGP, Keys: n.Keys(), Restarting: n.resuming, WantsView: c.View == config.ViewDefault}
	if n.speaker, err = speaker.Start(settings, sessionHandler{n}, log); err != nil {
		return nil, err
	}
	n.speaker.SetReachable(n.reachable)
	n.run()
	log.WithFields(logrus.Fields{"name": c.Name, "as": n.self.ID.AS, "router-id": n.self.ID.RouterID.String(), "resuming": n.resuming}).Info("started")
	return n, nil
}

func (n *Node) run() {
	var ctx context.Context
	ctx, n.cancel = context.WithCancel(context.Background())
	n.syncPorts()
	n.wakePeers.raise()
	for _, loop := range []func(context.Context){n.followPorts, n.followPrefixes, n.watchIdentity, n.followLoopbacks, n.followPeers, n.planSessions, n.feedViews, n.followAggregates, n.followPlace, n.retryEpoch, n.runTimers, n.runDecision} {
		n.loops.Go(func() { loop(ctx) })
	}
}

// edit runs change under the router's lock, and then wakes whoever has work.
// It reports false, and does nothing, once the node is shutting down.
func (n *Node) edit(change func(now time.Time)) bool {
	n.routerMu.Lock()
	defer n.routerMu.Unlock()
	if n.frozen {
		return false
	}
	now := time.Now()
	change(now)

	outputs, changed := n.router.TakeOutputs()
	if changed {
		n.restoreNextHops(now, outputs.Adjacencies)
		n.links.SetSignals(outputs.Signals)
		n.links.SetProfile(outputs.Profile)
		n.wakePeers.raise()
		n.wakeLoopbacks.raise()
		n.wakeAggregates.raise()
	}
	n.holdsView.Store(n.router.DB.HoldsView())
	if n.router.MustYield() != "" {
		n.wakeYield.raise()
	}
	if changed || n.router.DB.HasChanges() || n.router.Stage() < router.Joining && n.router.RoutesAreWhole() {
		n.wakeDecision.raise()
	}
	if n.router.PlaceIsDue() {
		n.wakePlace.raise()
	}
	if n.router.HasViewWork() {
		n.wakeViews.raise()
	}
	if n.router.PlanIsDue(now) {
		n.wakePlan.raise()
	}
	if deadline := n.router.Deadline(); !deadline.IsZero() && (n.armedFor.IsZero() || deadline.Before(n.armedFor)) {
		n.armedFor = deadline
		n.wakeTimers.raise()
	}
	return true
}

func (n *Node) runTimers(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeTimers:
		case <-timer.C:
		}
		var deadline time.Time
		n.edit(func(now time.Time) {
			n.router.Tick(now)
			deadline = n.router.Deadline()
			n.armedFor = deadline
		})
		if !deadline.IsZero() {
			timer.Reset(time.Until(deadline))
		}
	}
}

func (n *Node) followPrefixes(ctx context.Context) {
	for wait(ctx, n.prefixes.Changed()) {
		current := n.prefixes.Current()
		n.edit(func(now time.Time) { n.router.SetPrefixes(now, current) })
	}
}

// wait reports true when woken, and false when the context ends.
func wait(ctx context.Context, wake <-chan struct{}) bool {
	select {
	case <-ctx.Done():
		return false
	case <-wake:
		return true
	}
}

// reachable leaves out a default route, which would stand in for any lost next hop.
func (n *Node) reachable(address netip.Addr) bool {
	n.decisionMu.RLock()
	defer n.decisionMu.RUnlock()
	route, found := n.decider.Lookup(address)
	// A default says nothing of one address, except where it stands for the whole fabric.
	return found && (route.Prefix.Bits() > 0 || n.holdsView.Load())
}

// ID returns the node's AS and router ID.
func (n *Node) ID() bgpls.NodeID { return n.self.ID }

// StartedAt returns when this process started.
func (n *Node) StartedAt() time.Time { return n.startedAt }

// Config returns the running configuration, which must not be changed.
func (n *Node) Config() *config.Config { return n.config.Load() }

// Ports returns the fabric ports.
func (n *Node) Ports() []port.Port { return n.links.Ports() }

// Speaker returns the holder of the BGP sessions.
func (n *Node) Speaker() *speaker.Speaker { return n.speaker }

// FIB returns the kernel agent, or nil if it is disabled.
func (n *Node) FIB() *fib.Agent { return n.fib }

// ReadRouter lends out the router and its database. Flooding waits meanwhile,
// so read must be brief and do no I/O.
func (n *Node) ReadRouter(read func(*router.Router)) {
	n.routerMu.Lock()
	defer n.routerMu.Unlock()
	read(n.router)
}

// ReadDecision lends out the decider. SPF waits meanwhile, so read must be
// brief and do no I/O.
func (n *Node) ReadDecision(read func(*decision.Decider)) {
	n.decisionMu.RLock()
	defer n.decisionMu.RUnlock()
	read(n.decider)
}
