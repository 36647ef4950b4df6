package decision

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

var testSettings = config.SPF{
	ShortDelay: 10 * time.Millisecond, LongDelay: 50 * time.Millisecond,
	TimeToLearn: 500 * time.Millisecond, HoldDown: 2 * time.Second,
	Alternates: config.AlternatesLoopFree,
}

// record is an NLRI of the pretended database. Its attribute is nil while it is withdrawn.
type record struct {
	nlri      bgpls.NLRI
	attribute *bgpls.Attribute
	id        uint32
	adjacency Adjacency // of the root's own links; absent if it has no Interface
}

// harness plays the database before a Decider and the FIB behind it.
type harness struct {
	testing.TB
	*Decider
	self  bgpls.NodeID
	clock time.Time

	nodeRecords, linkRecords, prefixRecords []*record // in the order of the network
	freeIDs                                 []uint32
	lastID                                  uint32

	paths    map[fib.Destination]fib.PathChange
	pods     map[fib.Destination]fib.Pod
	routes   map[netip.Prefix]fib.Destination
	cutOff   map[bgpls.NodeID]bool
	outdated []bgpls.NodeID
	writes   int // path and route changes
}

func newHarness(t testing.TB, network *slowmodel.Network, root int) *harness {
	h := &harness{
		TB: t, Decider: New(slowmodel.ID(root), testSettings), self: slowmodel.ID(root), clock: time.Unix(1e9, 0),
		paths: map[fib.Destination]fib.PathChange{}, routes: map[netip.Prefix]fib.Destination{}, cutOff: map[bgpls.NodeID]bool{},
		pods: map[fib.Destination]fib.Pod{},
	}
	h.Apply(h.clock, h.records(network))
	h.sendAdjacencies()
	return h
}

// records enters a network in the database, and returns the changes.
func (h *harness) records(network *slowmodel.Network) (changes []lsdb.Change) {
	add := func(list *[]*record, r *record, a *bgpls.Attribute) {
		*list, changes = append(*list, r), append(changes, h.change(r, a))
	}
	for _, n := range network.Nodes {
		name := fmt.Sprint("n", uint32(n.ID.RouterID-slowmodel.ID(0).RouterID))
		add(&h.nodeRecords, &record{nlri: bgpls.NLRI{Type: bgpls.NodeNLRI, Local: n.ID}}, &bgpls.Attribute{Status: n.Status, Name: name})
	}
	for i, l := range network.Links {
		r := &record{nlri: bgpls.NLRI{Type: bgpls.LinkNLRI, Local: l.From, Remote: l.To, Link: l.Descriptor}}
		if l.From == h.self {
			r.adjacency = Adjacency{
				Neighbor: l.To, Descriptor: l.Descriptor, Interface: fmt.Sprint("eth", i),
				IPv4: fib.NextHop{Interface: i + 1, Gateway: netip.MustParseAddr("169.254.0.1")},
				IPv6: fib.NextHop{Interface: i + 1, Gateway: netip.MustParseAddr("fe80::1")},
			}
		}
		add(&h.linkRecords, r, &bgpls.Attribute{Metric: l.Metric, SRLGs: l.SRLGs, Status: statusIf(l.Down)})
	}
	for _, p := range network.Prefixes {
		add(&h.prefixRecords, prefixRecord(p.Prefix, p.Node), &bgpls.Attribute{Metric: p.Metric})
	}
	return changes
}

func prefixRecord(p netip.Prefix, origin bgpls.NodeID) *record {
	r := &record{nlri: bgpls.NLRI{Type: bgpls.IPv6PrefixNLRI, Local: origin, Prefix: p}}
	if p.Addr().Is4() {
		r.nlri.Type = bgpls.IPv4PrefixNLRI
	}
	return r
}

func statusIf(down bool) bgpls.Status {
	if down {
		return bgpls.StatusUnreachable
	}
	return bgpls.StatusUp
}

// change reuses NLRI numbers as eagerly as the database may.
func (h *harness) change(r *record, a *bgpls.Attribute) lsdb.Change {
	if last := len(h.freeIDs) - 1; r.attribute == nil && last >= 0 {
		r.id, h.freeIDs = h.freeIDs[last], h.freeIDs[:last]
	} else if r.attribute == nil {
		h.lastID++
		r.id = h.lastID
	}
	c := lsdb.Change{ID: r.id, NLRI: r.nlri, Old: r.attribute, New: a}
	if r.attribute = a; a == nil {
		h.freeIDs = append(h.freeIDs, r.id)
	}
	return c
}

func (h *harness) set(r *record, a *bgpls.Attribute) {
	if a != nil || r.attribute != nil {
		h.Apply(h.clock, []lsdb.Change{h.change(r, a)})
	}
}

func (h *harness) announce(prefix string, node int, a bgpls.Attribute) *record {
	r := prefixRecord(netip.MustParsePrefix(prefix), slowmodel.ID(node))
	h.prefixRecords = append(h.prefixRecords, r)
	h.set(r, &a)
	return r
}

// link returns the first half link from one node to another.
func (h *harness) link(from, to int) *record {
	return h.linkRecords[slices.IndexFunc(h.linkRecords, func(r *record) bool {
		return r.nlri.Local == slowmodel.ID(from) && r.nlri.Remote == slowmodel.ID(to)
	})]
}

func (h *harness) sendAdjacencies() {
	var all []Adjacency
	for _, r := range h.linkRecords {
		if r.adjacency.Interface != "" {
			all = append(all, r.adjacency)
		}
	}
	h.SetAdjacencies(h.clock, all)
}

// run calls Run once, and holds the result to the FIB's rules.
func (h *harness) run() Result {
	h.Helper()
	result := h.Run(h.clock)
	h.writes += len(result.FIB.Paths) + len(result.FIB.Routes)
	for _, p := range result.FIB.Paths {
		old := h.paths[p.Destination]
		switch {
		case slices.Equal(p.Primary, old.Primary) && slices.Equal(p.Backup, old.Backup):
			h.Fatalf("a path change changes nothing: %v", p)
		case len(p.Backup) > 0 && (len(p.Primary) != 1 || slices.Contains(p.Backup, p.Primary[0])):
			h.Fatalf("a backup does not suit its primary: %v", p)
		case !slices.IsSortedFunc(p.Primary, fib.NextHop.Compare) || !slices.IsSortedFunc(p.Backup, fib.NextHop.Compare):
			h.Fatalf("unsorted next hops: %v", p)
		}
		if h.paths[p.Destination] = p; len(p.Primary) == 0 {
			delete(h.paths, p.Destination)
		}
	}
	for _, p := range result.FIB.Pods {
		h.pods[p.Destination] = p.Pod
	}
	for _, r := range result.FIB.Routes {
		if h.routes[r.Prefix] == r.Destination {
			h.Fatalf("a route change changes nothing: %v", r)
		}
		if h.routes[r.Prefix] = r.Destination; r.Destination == 0 {
			delete(h.routes, r.Prefix)
		}
	}
	for i, id := range slices.Concat(result.CutOff, result.Rejoined) {
		if h.cutOff[id] = !h.cutOff[id]; h.cutOff[id] != (i < len(result.CutOff)) {
			h.Fatalf("%v is reported without a change", id)
		}
	}
	h.outdated = append(h.outdated, result.Outdated...)
	return result
}

func (h *harness) runAtDeadline() Result {
	h.Helper()
	due, ok := h.Deadline()
	if !ok {
		h.Fatal("no work is scheduled")
	}
	if due.After(h.clock) {
		h.clock = due
	}
	return h.run()
}

func (h *harness) settle() *harness {
	h.Helper()
	for range 10_000 {
		if _, ok := h.Deadline(); !ok {
			return h
		}
		h.runAtDeadline()
	}
	h.Fatal("the work never ends")
	return nil
}

// network returns the database for the model, and a copy of the record of each of its links.
func (h *harness) network() (network *slowmodel.Network, links []*record) {
	network = &slowmodel.Network{}
	for _, r := range h.nodeRecords {
		if r.attribute != nil {
			network.Nodes = append(network.Nodes, slowmodel.Node{ID: r.nlri.Local, Status: r.attribute.Status})
		}
	}
	for _, r := range h.linkRecords {
		a := r.attribute
		if a == nil {
			continue
		}
		l := slowmodel.Link{From: r.nlri.Local, To: r.nlri.Remote, Descriptor: r.nlri.Link, Metric: a.Metric, Down: !reachable(a), SRLGs: a.SRLGs}
		l.Descriptor.Families |= a.Families
		if l.From == h.self && (r.adjacency.Interface == "" || !r.adjacency.IPv4.Gateway.IsValid()) {
			l.Barred |= bgpls.IPv4
		}
		if l.From == h.self && r.adjacency.Interface == "" {
			l.Barred |= bgpls.IPv6
		}
		network.Links, links = append(network.Links, l), append(links, new(*r))
	}
	for _, r := range h.prefixRecords {
		if reachable(r.attribute) {
			network.Prefixes = append(network.Prefixes, slowmodel.Prefix{Prefix: r.nlri.Prefix, Node: r.nlri.Local, Metric: r.attribute.Metric})
		}
	}
	return network, links
}

// wanted is the model's answer in next hops.
type wanted map[netip.Prefix]wantedRoute

type wantedRoute struct {
	metric          uint64
	primary, backup []fib.NextHop
}

func (h *harness) model(network *slowmodel.Network, links []*record) wanted {
	policy := map[config.Alternates]slowmodel.Policy{
		config.AlternatesLoopFree: slowmodel.LoopFree, config.AlternatesDownstream: slowmodel.Downstream,
	}[h.settings.Alternates]
	want := wanted{}
	for prefix, route := range network.Routes(h.self, policy) {
		hops := func(places []int) (hops []fib.NextHop) {
			for _, place := range places {
				hops = append(hops, links[place].adjacency.nextHop(familyOf(prefix.Addr())))
			}
			return hops
		}
		want[prefix] = wantedRoute{route.Metric, hops(route.Via), hops(route.Backups)}
	}
	return want
}

// expect compares the sum of all updates, and the listed routes, with the model.
func (h *harness) expect(want wanted, withBackups bool) {
	h.Helper()
	installed, families := 0, map[fib.Destination]bool{}
	for prefix, id := range h.routes {
		if is4, seen := families[id]; seen && is4 != prefix.Addr().Is4() {
			h.Fatalf("destination %d serves both families", id)
		}
		families[id] = prefix.Addr().Is4()
		installed += min(len(h.paths[id].Primary), 1)
	}
	listed := h.list(h.Routes)
	if installed != len(want) || len(listed) != len(want) || len(h.paths) > len(families) {
		h.Fatalf("%d routes installed and %d listed, want %d; %d paths for %d destinations", installed, len(listed), len(want), len(h.paths), len(families))
	}
	coverage := Protection{Routes: len(want), Reasons: map[Reason]int{}}
	for _, route := range listed {
		got, w := h.paths[h.routes[route.Prefix]], want[route.Prefix]
		if route.Metric != w.metric || !slices.Equal(got.Primary, w.primary) || withBackups && !slices.Equal(got.Backup, w.backup) {
			h.Fatalf("%v: metric %d via %v backup %v, want %v", route.Prefix, route.Metric, got.Primary, got.Backup, w)
		}
		if !slices.EqualFunc(route.NextHops, got.Primary, sameHop) || !slices.EqualFunc(route.Backups, got.Backup, sameHop) {
			h.Fatalf("listed %+v, installed %v", route, got)
		}
		switch {
		case len(got.Primary) > 1:
			coverage.ECMP++
		case len(got.Backup) > 0:
			coverage.Backup++
		default:
			coverage.Unprotected++
			coverage.Reasons[route.Unprotected]++
		}
	}
	if got := h.Protection(); fmt.Sprint(got) != fmt.Sprint(coverage) || len(h.list(h.Unprotected)) != got.Unprotected {
		h.Fatalf("coverage %+v, want %+v", got, coverage)
	}
}

func sameHop(a NextHop, b fib.NextHop) bool { return a.Index == b.Interface && a.Gateway == b.Gateway }

func (h *harness) list(page func(uint32, int) ([]Route, uint32)) []Route {
	all, cursor := page(0, 7)
	for cursor != 0 {
		var routes []Route
		routes, cursor = page(cursor, 7)
		all = append(all, routes...)
	}
	return all
}

func (h *harness) expectModel() {
	h.Helper()
	h.expect(h.model(h.network()), true)
}

// expectCutOff derives from the definition which nodes are cut off.
func (h *harness) expectCutOff() {
	h.Helper()
	network, _ := h.network()
	ipv4, ipv6 := network.TwoWay(bgpls.IPv4), network.TwoWay(bgpls.IPv6)
	mentioned, linked, connected := map[bgpls.NodeID]bool{}, map[bgpls.NodeID]bool{}, map[bgpls.NodeID]bool{h.self: true}
	for range len(network.Nodes) + 1 {
		for i, l := range network.Links {
			mentioned[l.From], mentioned[l.To] = true, true
			if ipv4[i] || ipv6[i] {
				linked[l.From], connected[l.To] = true, connected[l.To] || connected[l.From]
			}
		}
	}
	for _, n := range network.Nodes {
		mentioned[n.ID] = true
	}
	for _, p := range network.Prefixes {
		mentioned[p.Node] = true
	}
	if !linked[h.self] {
		connected = linked
	}
	for _, id := range slices.Concat(slices.Collect(maps.Keys(mentioned)), slices.Collect(maps.Keys(h.cutOff))) {
		if want := mentioned[id] && !connected[id] && id != h.self; h.cutOff[id] != want || h.IsCutOff(id) != want {
			h.Fatalf("%v: cut off is %v, want %v", id, h.cutOff[id], want)
		}
	}
}
