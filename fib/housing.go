package fib

import "math"

// Routes with equal next hops share a group, except IPv4 routes that gain from
// living apart. Rewriting an IPv6 group costs by routes, as moving them does.
//
//   - A large destination gets a group of its own. A failure that touches it
//     alone is then one rewrite, and moves no route.
//   - A few routes over one port, in a large table, use no group. When the port
//     failed, the kernel would walk the whole table to remove them.
//
// The kernel makes that walk for each group that loses its last member, and in
// compat mode for each one rewritten, so private groups are few.
const maxPrivate, maxPrivateInCompat = 32, 8

// owner says whom a group is kept for: one Destination, or one of these.
type owner uint32

const (
	everyone owner = 0
	// noObject marks next hops that are inline although the kernel has objects.
	noObject owner = math.MaxUint32
)

func (o owner) isDestination() bool { return o != everyone && o != noObject }

// home is what a slot looks its group up by.
type home struct {
	groupKey
	owner owner
}

// housing chooses homes during one plan or one review.
type housing struct {
	*Agent
	// demand counts the routes of each set that could be inline.
	demand    map[groupKey]int
	solePorts map[hopSet]int
	// private holds the private groups that are in use, or about to be.
	private map[groupID]bool
}

func (a *Agent) newHousing() *housing {
	a.compat.refresh()
	h := &housing{Agent: a, demand: map[groupKey]int{}, solePorts: map[hopSet]int{}, private: map[groupID]bool{}}
	for id, g := range a.allGroups {
		if g.slots > 0 && g.ours() {
			h.count(id, g.owner)
		}
	}
	return h
}

func (h *housing) count(id groupID, o owner) {
	if o.isDestination() {
		h.private[id] = true
	}
}

func (h *housing) hasRoomFor(o owner) bool {
	return !o.isDestination() || len(h.private) < maxPrivate && (!h.compat.on || len(h.private) < maxPrivateInCompat)
}

func (a *Agent) ipv4Routes() int { return a.table.rows.Len() - a.table.long.Len() }

// worthAWalk reports whether a rewrite in compat mode beats moving so many IPv4 routes.
func (a *Agent) worthAWalk(routes int) bool { return routes*walkRatio >= a.ipv4Routes() }

func (a *Agent) mayLiveApart(c class) bool {
	return a.objects && !a.settings.Resilient && c.family() == ipv4
}

// solePort returns the interface of all next hops of a set, or 0.
func (h *housing) solePort(set hopSet) int {
	port, known := h.solePorts[set]
	if !known {
		port = solePort(set.hops())
		h.solePorts[set] = port
	}
	return port
}

// solePort takes sorted next hops.
func solePort(hops []NextHop) int {
	if len(hops) == 0 || hops[0].Interface != hops[len(hops)-1].Interface {
		return 0
	}
	return hops[0].Interface
}

// expect adds a slot to the demand.
func (h *housing) expect(s slot, set hopSet) {
	if h.mayLiveApart(s.class()) && h.solePort(set) != 0 {
		h.demand[groupKey{s.class(), set}] += int(h.routesOf(s).count)
	}
}

// wish returns the home that a slot would have if there were room. The bar is
// lower for staying in one, so that routes do not go to and fro.
func (h *housing) wish(s slot, set hopSet, now owner) home {
	at := home{groupKey: groupKey{s.class(), set}}
	if !h.mayLiveApart(at.class) {
		return at
	}
	enough := func(routes, least int) bool { return least > 0 && routes >= least }
	table := h.ipv4Routes() << oneIf(now == noObject)
	routes := int(h.routesOf(s).count) << oneIf(now.isDestination())
	switch o, port := &h.options, h.solePort(set); {
	case port != 0 && h.links[port].ignoresLinkDown && enough(table, max(o.largeTable, h.demand[at.groupKey]*o.inlineRatio)):
		at.owner = noObject
	case at.class.role() == primary && enough(routes, o.privateRoutes) && (!h.compat.on || h.worthAWalk(routes)):
		at.owner = owner(s.destination())
	}
	return at
}

// grant returns a wish for which there is room, and otherwise the shared home.
func (h *housing) grant(wish home) home {
	if !h.hasRoomFor(wish.owner) {
		wish.owner = everyone
	}
	return wish
}

// provideGroup returns the group of a home, creating it if need be.
func (h *housing) provideGroup(at home) (groupID, error) {
	id, err := h.ensureGroup(at)
	if err == nil {
		h.count(id, at.owner)
	}
	return id, err
}
