package sim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/prefixes"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/te"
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
	heals    bool // it derives its identity, and gives it up when outranked

	// On its disk.
	epoch        uint32
	fingerprint  uint64
	born         uint64
	loopbacks    []netip.Addr
	acceptedTier *uint8
	drain        router.Drain
	pausedUntil  time.Time
	pausedPorts  []string
	pausedValues []kv.Value

	kernel  map[netip.Prefix][]fib.NextHop
	process *process // nil while it is not running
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
	if n.loopbacks, n.acceptedTier = nil, nil; n.heals {
		n.deriveIdentity()
	}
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
		tables:   newTables(), holdKernel: len(n.kernel) > 0,
	}
	f.trace(n, "start, resuming %t", p.resuming)
	n.process, n.pausedUntil = p, time.Time{}
	if n.epoch++; n.heals && n.born == 0 {
		n.born = uint64(now.UnixMilli())
	}
	if !p.resuming {
		n.pausedValues = nil
	}
	p.router = router.New(now, router.Start{
		Identity: lsdb.Identity{ID: n.id, Fingerprint: n.fingerprint, Epoch: n.epoch},
		Config:   n.Config, Prefixes: slices.Clone(n.prefixes), Drain: n.drain, Resuming: p.resuming, ResumePorts: n.pausedPorts,
		Values: n.pausedValues, Born: n.born, Loopbacks: n.loopbacks, AcceptedTier: n.acceptedTier,
		Report: func(event router.Event) { f.trace(n, "%s", event.Text) },
	})
	p.router.DB.Notify = func(notice lsdb.Notice) {
		f.trace(n, "%v: %v", notice.Kind, notice.Err)
		if notice.Kind != lsdb.OwnNLRI && (notice.Kind != lsdb.Clash || !slices.ContainsFunc(f.Switches, func(n *Node) bool { return n.heals })) {
			f.fail(notice.Err)
		}
	}
	p.router.SetMPLSReady(now, true)
	for _, e := range n.ends {
		e.heard, e.twin = nil, identity.Rival{}
		e.cable.refresh(0)
	}
	p.publishPorts()
	n.reviewLines()
}

// Crash kills the daemon. A reboot also empties the kernel, and lostState the disk.
func (n *Node) Crash(reboot, lostState bool) {
	n.fabric.trace(n, "crash, reboot %t, lost state %t", reboot, lostState)
	n.exit(!reboot, true)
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
	if p != nil && p.stopping {
		n.shutDown()
		return
	}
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
	n.exit(true, true)
}

// Stop drains the daemon, which then withdraws its NLRI and ends.
func (n *Node) Stop() {
	if p := n.process; p != nil {
		n.fabric.trace(n, "stop")
		p.stopping = true
		p.edit(p.router.Leave)
	}
}

// shutDown ends the process with a NOTIFICATION to each peer, and takes its routes along.
func (n *Node) shutDown() {
	n.exit(true, false)
	n.kernel = nil
}

// Reload gives the node a new configuration.
func (n *Node) Reload(c *config.Config) {
	n.fabric.trace(n, "reload: %+v, MPLS %t, last resort %t", c.TE, c.MPLS.Enabled, c.LastResort)
	n.Config = c
	if p := n.process; p != nil {
		p.edit(func(now time.Time) { p.router.Configure(now, c) })
	}
}

// exit ends the process. Its kernel closes its connections, if that survives.
func (n *Node) exit(closes, graceful bool) {
	if n.process == nil {
		return
	}
	n.epoch = max(n.epoch, uint32(n.process.router.DB.Sequence()>>32))
	n.process = nil
	for _, l := range n.lines {
		l.abandon(n, closes, graceful)
	}
	for _, e := range n.ends {
		e.cable.refresh(detectionTime)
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
		entry := prefixes.Entry{Prefix: prefix, Metric: metric}
		if len(n.fabric.guides) > 0 {
			entry.Intent = &te.Intent{Weight: uint32(n.number % 4), Guide: n.fabric.guides[prefix]}
		}
		n.prefixes = append(n.prefixes, entry)
	}
	n.publishPrefixes()
}

func (n *Node) publishPrefixes() {
	if p := n.process; p != nil {
		p.edit(func(now time.Time) { p.router.SetPrefixes(now, slices.Clone(n.prefixes)) })
	}
}
