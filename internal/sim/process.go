package sim

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/sparse"
	"github.com/bgpspf/bgpspf/internal/view"
)

// process is one run of a daemon.
type process struct {
	*Node
	router                       *router.Router
	decider                      *decision.Decider
	outputs                      router.Outputs
	startedAt                    time.Time
	resuming, stopping, yielding bool

	changes     []lsdb.Change
	adjacencies []decision.Adjacency
	tables      *tables
	holdKernel  bool

	tickAt, decideAt time.Time

	feeder *view.Feeder
	feedAt time.Time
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
		p.outputs, p.loopbacks = outputs, outputs.Loopbacks
		for _, e := range p.ends {
			e.other().refresh(0)
		}
		p.reviewLines()
	}
	if changed || p.router.DB.HasChanges() || p.router.Stage() == router.Installing || p.router.PlanIsDue(f.clock.now) || p.holdKernel && p.router.RoutesAreWhole() {
		p.schedule(&p.decideAt, f.clock.now.Add(f.delay()), (*process).decide)
	}
	if p.stopping && p.router.Stage() == router.Stopped {
		p.shutDown()
		return
	}
	p.yieldIfOutranked()
	if p.router.HasViewWork() {
		p.schedule(&p.feedAt, f.clock.now.Add(f.delay()), (*process).feed)
	}
	p.schedule(&p.tickAt, p.router.Deadline(), (*process).tick)
}

func (p *process) tick() { p.edit(p.router.Tick) }

// schedule arms a timer, unless it is armed for an earlier time.
func (p *process) schedule(armed *time.Time, at time.Time, run func(*process)) {
	if at.IsZero() || !armed.IsZero() && !at.Before(*armed) {
		return
	}
	*armed = at
	p.fabric.clock.at(at, func() {
		if p.process == p && armed.Equal(at) {
			*armed = time.Time{}
			run(p)
		}
	})
}

func (p *process) decide() {
	now := p.fabric.clock.now
	p.changes = p.router.DB.TakeChanges(p.changes[:0], 1<<30)
	if p.router.Survey(p.changes) {
		p.edit(p.router.Reconsider)
	}
	p.decider.Apply(now, p.changes)
	if adjacencies := p.router.Adjacencies(); !slices.Equal(adjacencies, p.adjacencies) {
		p.adjacencies = adjacencies
		p.decider.SetAdjacencies(now, adjacencies)
	}

	var result decision.Result
	if deadline, pending := p.decider.Deadline(); pending && !deadline.After(now) {
		result = p.decider.Run(now)
	}
	released := p.holdKernel && p.router.RoutesAreWhole() && p.decider.Idle()
	p.holdKernel = p.holdKernel && !released
	p.install(result.FIB, released)
	p.edit(func(now time.Time) {
		if result.Dijkstra || len(result.CutOff)+len(result.Rejoined)+len(result.Outdated) > 0 {
			p.router.Routed(now, &result)
		}
		if p.router.BeginPlan(now) {
			p.router.SetPlan(now, sparse.Choose(p.decider.Neighbors()))
		}
		if p.decider.Idle() && !p.holdKernel {
			p.router.Installed(now)
		}
	})
	if deadline, pending := p.decider.Deadline(); pending {
		p.schedule(&p.decideAt, deadline, (*process).decide)
	}
}

func (p *process) install(update fib.Update, released bool) {
	p.tables.apply(update)
	if p.holdKernel || !released && len(update.Paths)+len(update.Routes) == 0 {
		return
	}
	if p.kernel == nil {
		p.kernel = map[netip.Prefix][]fib.NextHop{}
	}
	routes, changed := 0, false
	for prefix, destination := range p.tables.routes {
		if hops := p.tables.paths[destination].Primary; len(hops) > 0 {
			if routes++; !slices.Equal(hops, p.kernel[prefix]) {
				p.kernel[prefix], changed = hops, true
			}
		}
	}
	if routes != len(p.kernel) {
		maps.DeleteFunc(p.kernel, func(prefix netip.Prefix, _ []fib.NextHop) bool { return len(p.tables.route(prefix).Primary) == 0 })
		changed = true
	}
	if changed && p.fabric.RoutesChanged != nil {
		p.fabric.RoutesChanged(p.Node)
	}
}
