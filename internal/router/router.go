package router

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/prefixes"
)

// Start is the state that a Router begins with.
type Start struct {
	lsdb.Identity
	Config   *config.Config
	Prefixes []prefixes.Entry
	Drain    Drain
	// Born, Loopbacks and AcceptedTier are as stored; see state.State.
	Born         uint64
	Loopbacks    []netip.Addr
	AcceptedTier *uint8
	// Resuming is a start after an announced pause, with the routes still in
	// the kernel. ResumePorts had a link then.
	Resuming    bool
	ResumePorts []string
	// Values are those that the node wrote before its pause.
	Values []kv.Value
	// Report hears of what an operator would want in a log. It must not call the Router.
	Report func(Event)
}

// EventKind sorts events.
type EventKind string

// What a Router reports.
const (
	LinkEvent    EventKind = "link"
	PeeringEvent EventKind = "peering"
	StageEvent   EventKind = "stage"
	DrainEvent   EventKind = "drain"
	PrefixEvent  EventKind = "prefix"
	ValueEvent   EventKind = "value"
)

// Event is a change, in words.
type Event struct {
	Kind EventKind
	Text string
	// Trouble marks a change for the worse.
	Trouble bool
}

// Outputs is what a Router wants of the parts around it. It is never modified.
type Outputs struct {
	// Discovered are the sessions to hold beside the configured ones. Their
	// addresses are link-local, with the port as the zone.
	Discovered  []config.Neighbor
	Signals     map[port.Key]port.Signals
	Adjacencies []decision.Adjacency
	Profile     port.Profile
	Loopbacks   []netip.Addr
}

// Router is the protocol state of one node.
type Router struct {
	DB *lsdb.DB
	// Values is the key-value data as it counts on this node.
	Values *kv.Table

	self   lsdb.Identity
	config *config.Config
	report func(Event)

	ports    []port.Port
	sessions []*session
	links    []*link // in the order of the ports

	prefixes  ownPrefixes
	values    valueState
	announced []linkNLRI
	injected  map[string]bgpls.NLRI
	labels    labelState

	engineeringBarred bool // by an imposed view

	life     lifecycle
	drain    drainState
	fallback fallback
	sparse   sparsePeering
	hasTwin  bool

	aggregation aggregation
	feeding     feeding
	channels    uint32 // handed out to feeders

	collisions   collisions
	leases       []*lease
	learned      []config.Neighbor
	acceptedTier *uint8
	gateway      gateway

	outputs        Outputs
	outputsChanged bool
	due            time.Time
}

// New returns a Router that has originated its Node and Prefix NLRI.
func New(now time.Time, start Start) *Router {
	r := &Router{
		DB:       lsdb.New(start.Identity, databaseSettings(start.Config)),
		self:     start.Identity,
		config:   start.Config,
		report:   start.Report,
		prefixes: ownPrefixes{added: map[netip.Prefix]prefixes.Entry{}},
		injected: map[string]bgpls.NLRI{},
		sparse:   sparsePeering{extra: map[bgpls.NodeID]bool{}},
		gateway:  gateway{siblings: map[bgpls.NodeID]*sibling{}, outdated: map[netip.Prefix]bool{}},
		fallback: fallback{openAt: now.Add(firstReflectorWait)},
	}
	r.beginLife(now, &start)
	r.restoreDrain(start.Drain)
	r.collisions.born, r.acceptedTier, r.DB.Sighted = start.Born, start.AcceptedTier, r.sighted
	r.restoreLeases(now, start.Loopbacks)
	r.beginValues(now, start.Values)
	r.reconcile(now)
	r.SetPrefixes(now, start.Prefixes)
	return r
}

func databaseSettings(c *config.Config) lsdb.Settings {
	return lsdb.Settings{
		LinkDownAdvertise:    c.BGP.LinkDownAdvertise,
		PrefixDownAdvertise:  c.BGP.PrefixDownAdvertise,
		SelfReadvertiseDelay: c.BGP.SelfReadvertiseDelay,
		StaleTime:            c.BGP.StaleTime,
		SteadyPaths:          c.BGP.Peering == config.PeerSparsely,
		NLRIPerPeer:          c.Limits.NLRIPerPeer,
		NLRIPerOriginator:    c.Limits.NLRIPerOriginator,
		Nodes:                c.Limits.Nodes,
		Bytes:                c.Limits.DatabaseBytes,
	}
}

// ID returns this node's identity.
func (r *Router) ID() bgpls.NodeID { return r.self.ID }

// Configure applies the difference to a new configuration.
func (r *Router) Configure(now time.Time, c *config.Config) {
	r.config, r.aggregation.outdated = c, true
	r.DB.Configure(databaseSettings(c))
	for _, s := range r.sessions {
		r.refreshRole(s)
		r.refreshScope(s)
	}
	r.limitOrigins(now, r.sessions...)
	r.replan(now)
	r.reconcile(now)
}

// SetPorts replaces the state of the fabric ports.
func (r *Router) SetPorts(now time.Time, ports []port.Port) {
	r.ports = ports
	r.limitOrigins(now, r.sessions...)
	r.meetTwins()
	r.reconcile(now)
	r.resetOutlivedSessions()
}

// Routed takes in what a run of SPF found.
func (r *Router) Routed(now time.Time, result *decision.Result) {
	for _, node := range result.CutOff {
		r.DB.SetCutOff(now, node, true)
	}
	for _, node := range result.Rejoined {
		r.DB.SetCutOff(now, node, false)
	}
	for _, l := range r.links {
		if l.Paused && !l.Outdated && slices.Contains(result.Outdated, l.Neighbor) {
			l.Outdated = true
			l.avoid.jump(fullOffsetStep)
			r.warn(LinkEvent, "%s: routing around paused %s, whose frozen routes no longer fit the topology", l.Port, l.label())
		}
	}
	r.valuesRouted(result)
	if result.Dijkstra {
		r.life.lastDijkstra = now
		r.replan(now)
	}
	if len(result.Outdated) > 0 || r.life.stage < Installing {
		r.reconcile(now)
	}
}

// Deadline returns when Tick has work, or the zero time.
func (r *Router) Deadline() time.Time { return deadline.Earliest(r.due, r.DB.Deadline()) }

// Tick does a bounded part of the work that is due.
func (r *Router) Tick(now time.Time) {
	r.DB.Tick(now)
	r.refetch(now)
	if !r.due.IsZero() && !now.Before(r.due) || r.databaseHasNews() {
		r.reconcile(now)
	}
}

// databaseHasNews reports whether the database has changed in a way that reconcile looks at.
func (r *Router) databaseHasNews() bool {
	return r.hasTwin != r.DB.HasTwin() || r.values.viewed != r.DB.HoldsView() || r.engineeringBarred != r.viewBarsEngineering() || r.nodesChanged()
}

// TakeOutputs returns the outputs, and whether they differ from the last call's.
func (r *Router) TakeOutputs() (Outputs, bool) {
	changed := r.outputsChanged
	r.outputsChanged = false
	return r.outputs, changed
}

// Discovered returns Outputs.Discovered as it is now.
func (r *Router) Discovered() []config.Neighbor { return r.outputs.Discovered }

// Adjacencies returns the next hops of the Link NLRI that are announced now.
func (r *Router) Adjacencies() []decision.Adjacency { return r.outputs.Adjacencies }

func (r *Router) reconcile(now time.Time) {
	r.due, r.hasTwin = time.Time{}, r.DB.HasTwin()
	r.findLinks(now)
	r.updateFallback(now)
	r.chooseSessionLinks(now)
	for _, l := range r.links {
		r.judgeLink(now, l)
	}
	r.advanceLife(now)
	r.advanceDrain(now)
	r.advanceGateway(now)
	r.renewLeases(now)
	r.reconcileValues(now)
	r.reconcileViews(now)
	r.reconcileEngineering()

	next := Outputs{Discovered: r.discoveredPeers(), Signals: r.signals(), Adjacencies: r.announce(now)}
	next.Profile = port.Profile{Claim: r.claim(), Place: r.Place(), Stranded: r.stranded(), Reflectors: r.learnReflectors()}
	next.Loopbacks = r.Loopbacks()
	if next.Profile != r.outputs.Profile || !slices.Equal(next.Loopbacks, r.outputs.Loopbacks) ||
		!slices.Equal(next.Adjacencies, r.outputs.Adjacencies) || !maps.Equal(next.Signals, r.outputs.Signals) ||
		!reflect.DeepEqual(next.Discovered, r.outputs.Discovered) {
		r.outputs, r.outputsChanged = next, true
	}
	// Only now, so that End-of-RIB follows the links that it was waiting for.
	r.settleIfDue(now)
}

// reached reports whether a time has come, and otherwise asks for a Tick then.
func (r *Router) reached(now, at time.Time) bool {
	if now.Before(at) {
		r.due = deadline.Earliest(r.due, at)
		return false
	}
	return true
}

func (r *Router) inform(kind EventKind, format string, arguments ...any) {
	r.report(Event{Kind: kind, Text: fmt.Sprintf(format, arguments...)})
}

func (r *Router) warn(kind EventKind, format string, arguments ...any) {
	r.report(Event{Kind: kind, Text: fmt.Sprintf(format, arguments...), Trouble: true})
}
