package sim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/prefixes"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/sparse"
	"github.com/bgpspf/bgpspf/internal/view"
)

// Node is a switch or a reflector. Config may be changed while it is not running.
type Node struct {
	Config *config.Config

	fabric   *Fabric
	number   int
	id       bgpls.NodeID
	ends     []*end
	lines    []*line
	prefixes []prefixes.Entry

	// On its disk.
	epoch        uint32
	fingerprint  uint64
	drain        router.Drain
	pausedUntil  time.Time
	pausedPorts  []string
	pausedValues []kv.Value

	kernel  map[netip.Prefix][]fib.NextHop
	process *process // nil while it is not running
}

// process is one run of a daemon.
type process struct {
	*Node
	router    *router.Router
	decider   *decision.Decider
	outputs   router.Outputs
	startedAt time.Time
	resuming  bool

	paths      map[fib.Destination][]fib.NextHop
	routes     map[netip.Prefix]fib.Destination
	holdKernel bool

	tickAt, decideAt time.Time

	feeder *view.Feeder
	feedAt time.Time
}

// Router returns the running router, or nil.
func (n *Node) Router() *router.Router {
	if n.process == nil {
		return nil
	}
	return n.process.router
}

// wipeState is a new disk, with the clock set back.
func (n *Node) wipeState() {
	n.epoch, n.fingerprint, n.drain, n.pausedUntil = 0, n.fabric.random.Uint64()|1, router.Drain{}, time.Time{}
}

// Start starts the daemon, unless it is running.
func (n *Node) Start() {
	if n.process != nil {
		return
	}
	f, now := n.fabric, n.fabric.clock.now
	p := &process{
		Node: n, startedAt: now, decider: decision.New(n.id, n.Config.SPF),
		resuming: now.Before(n.pausedUntil) && (len(n.kernel) > 0 || !n.Config.FIB.Enabled),
		paths:    map[fib.Destination][]fib.NextHop{}, routes: map[netip.Prefix]fib.Destination{}, holdKernel: len(n.kernel) > 0,
	}
	f.trace(n, "start, resuming %t", p.resuming)
	n.process, n.pausedUntil = p, time.Time{}
	n.epoch++
	if !p.resuming {
		n.pausedValues = nil
	}
	p.router = router.New(now, router.Start{
		Identity: lsdb.Identity{ID: n.id, Fingerprint: n.fingerprint, Epoch: n.epoch},
		Config:   n.Config, Prefixes: slices.Clone(n.prefixes), Drain: n.drain, Resuming: p.resuming, ResumePorts: n.pausedPorts,
		Values: n.pausedValues,
		Report: func(event router.Event) { f.trace(n, "%s", event.Text) },
	})
	p.router.DB.Notify = func(notice lsdb.Notice) {
		f.trace(n, "%v: %v", notice.Kind, notice.Err)
		if notice.Kind != lsdb.OwnNLRI {
			f.fail(notice.Err)
		}
	}
	for _, e := range n.ends {
		e.heard = nil
		e.cable.refresh(0)
	}
	p.publishPorts()
	n.reviewLines()
}

// Crash kills the daemon. A reboot also empties the kernel, and lostState the disk.
func (n *Node) Crash(reboot, lostState bool) {
	n.fabric.trace(n, "crash, reboot %t, lost state %t", reboot, lostState)
	n.exit(!reboot, detectionTime)
	if reboot {
		n.kernel, n.pausedUntil = nil, time.Time{}
	}
	if lostState {
		n.wipeState()
	}
}

// Pause ends the daemon for a hitless restart.
func (n *Node) Pause() {
	p := n.process
	if p == nil || p.router.Stage() < router.Joining && !p.resuming {
		n.Crash(false, false)
		return
	}
	n.fabric.trace(n, "pause")
	n.pausedUntil, n.pausedPorts = n.fabric.clock.now.Add(n.Config.BGP.GraceTime), nil
	n.pausedValues = p.router.OwnValues()
	for _, l := range p.router.Links() {
		if l.Up {
			n.pausedPorts = append(n.pausedPorts, l.Port)
		}
	}
	for _, e := range n.ends {
		e.other().hearPause(n.pausedUntil)
	}
	n.exit(true, detectionTime)
}

// exit ends the process. Its kernel closes its connections, if that survives.
func (n *Node) exit(closes bool, noticedAfter time.Duration) {
	if n.process == nil {
		return
	}
	n.epoch = max(n.epoch, uint32(n.process.router.DB.Sequence()>>32))
	n.process = nil
	for _, l := range n.lines {
		l.abandon(n, closes)
	}
	for _, e := range n.ends {
		e.cable.refresh(noticedAfter)
	}
}

// SetDrain is the operator's drain and undrain; it needs a running daemon.
func (n *Node) SetDrain(drain router.Drain) {
	if p := n.process; p != nil {
		n.fabric.trace(n, "drain %+v", drain)
		n.drain = drain
		p.edit(func(now time.Time) { p.router.SetDrain(now, drain) })
	}
}

// TogglePrefix adds a prefix to the configuration, or removes it if it is there.
func (n *Node) TogglePrefix(prefix netip.Prefix, metric uint32) {
	n.fabric.trace(n, "toggle %v", prefix)
	if i := slices.IndexFunc(n.prefixes, func(e prefixes.Entry) bool { return e.Prefix == prefix }); i >= 0 {
		n.prefixes = slices.Delete(n.prefixes, i, i+1)
	} else {
		n.prefixes = append(n.prefixes, prefixes.Entry{Prefix: prefix, Metric: metric})
	}
	if p := n.process; p != nil {
		p.edit(func(now time.Time) { p.router.SetPrefixes(now, slices.Clone(n.prefixes)) })
	}
}

// edit changes the router, unless its process has ended, and schedules what follows.
func (p *process) edit(change func(now time.Time)) {
	if p.process != p {
		return
	}
	f := p.fabric
	change(f.clock.now)
	if p.router.PlaceIsDue() {
		survey, _ := p.router.BeginPlace()
		p.router.SetPlace(f.clock.now, kv.Locate(p.id, survey, p.decider.Neighbors()))
	}
	outputs, changed := p.router.TakeOutputs()
	if changed {
		p.outputs = outputs
		for _, e := range p.ends {
			e.other().refresh(0)
		}
		p.reviewLines()
	}
	if changed || p.router.DB.HasChanges() || p.router.Stage() == router.Installing || p.router.PlanIsDue(f.clock.now) || p.holdKernel && p.router.RoutesAreWhole() {
		p.schedule(&p.decideAt, f.clock.now.Add(f.delay()), p.decide)
	}
	if p.router.HasViewWork() {
		p.schedule(&p.feedAt, f.clock.now.Add(f.delay()), p.feed)
	}
	p.schedule(&p.tickAt, p.router.Deadline(), func() { p.edit(p.router.Tick) })
}

// schedule arms a timer, unless it is armed for an earlier time.
func (p *process) schedule(armed *time.Time, at time.Time, run func()) {
	if at.IsZero() || !armed.IsZero() && !at.Before(*armed) {
		return
	}
	*armed = at
	p.fabric.clock.at(at, func() {
		if p.process == p && armed.Equal(at) {
			*armed = time.Time{}
			run()
		}
	})
}

func (p *process) decide() {
	now := p.fabric.clock.now
	changes := p.router.DB.TakeChanges(nil, 1<<30)
	if p.router.Survey(changes) {
		p.edit(p.router.Reconsider)
	}
	p.decider.Apply(now, changes)
	p.decider.SetAdjacencies(now, p.router.Adjacencies())

	var result decision.Result
	if deadline, pending := p.decider.Deadline(); pending && !deadline.After(now) {
		result = p.decider.Run(now)
	}
	released := p.holdKernel && p.router.RoutesAreWhole() && p.decider.Idle()
	p.holdKernel = p.holdKernel && !released
	p.install(result.FIB, released)
	p.edit(func(now time.Time) {
		p.router.Routed(now, &result)
		if p.router.BeginPlan(now) {
			p.router.SetPlan(now, sparse.Choose(p.decider.Neighbors()))
		}
		if p.decider.Idle() && !p.holdKernel {
			p.router.Installed(now)
		}
	})
	if deadline, pending := p.decider.Deadline(); pending {
		p.schedule(&p.decideAt, deadline, p.decide)
	}
}

func (p *process) install(update fib.Update, released bool) {
	for _, change := range update.Paths {
		p.paths[change.Destination] = change.Primary
	}
	for _, change := range update.Routes {
		if p.routes[change.Prefix] = change.Destination; change.Destination == 0 {
			delete(p.routes, change.Prefix)
		}
	}
	if p.holdKernel || !released && len(update.Paths)+len(update.Routes) == 0 {
		return
	}
	kernel := make(map[netip.Prefix][]fib.NextHop, len(p.routes))
	changed := false
	for prefix, destination := range p.routes {
		if hops := p.paths[destination]; len(hops) > 0 {
			kernel[prefix], changed = hops, changed || !slices.Equal(hops, p.kernel[prefix])
		}
	}
	changed = changed || len(kernel) != len(p.kernel)
	p.kernel = kernel
	if changed && p.fabric.RoutesChanged != nil {
		p.fabric.RoutesChanged(p.Node)
	}
}
