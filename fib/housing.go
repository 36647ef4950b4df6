package fib

import "math"

// Routes with equal next hops share a group, except IPv4 routes that gain from
// living apart. Rewriting an IPv6 group costs by routes, as moving them does.
//
//   - A large destination gets a group of its own. A failure that touches it
//     alone is then one rewrite, and moves no route.
//   - So does a large pod, outside compat mode.
//   - A few routes over one port, in a large table, use no group. When the port
//     failed, the kernel would walk the whole table to remove them.
//
// The kernel makes that walk for each group that loses its last member, and in
// compat mode for each one rewritten, so both kinds of group are limited.
const maxPrivate, maxPrivateInCompat = 32, 8

// owner says whom a group is kept for: one Destination, one Pod, or one of these.
type owner uint32

const (
	everyone owner = 0
	// noObject marks next hops that are inline although the kernel has objects.
	noObject owner = math.MaxUint32
)

func podOwner(p Pod) owner { return maxDestination + owner(p) }

func (o owner) isDestination() bool { return o != everyone && o <= maxDestination }
func (o owner) isPod() bool         { return o > maxDestination && o != noObject }

// home is what a slot looks its group up by.
type home struct {
	groupKey
	owner owner
}

// wishes are the owners that a slot would like its group to have, best first.
// Each may be everyone, which is also the last resort.
type wishes [2]owner

// housing chooses homes during one plan or one review.
type housing struct {
	*Agent
	// demand counts the routes that could be inline, or in a pod's group.
	demand    map[home]int
	solePorts map[hopSet]int
	// private and pods hold the groups of each kind that are in use, or about to be.
	private, pods map[groupID]bool
}

func (a *Agent) newHousing() *housing {
	a.compat.refresh()
	return &housing{Agent: a, demand: map[home]int{}, solePorts: map[hopSet]int{}, private: map[groupID]bool{}, pods: map[groupID]bool{}}
}

func (h *housing) countGroupsInUse() {
	for id, g := range h.allGroups {
		if g.slots > 0 && g.ours() {
			h.count(id, g.owner)
		}
	}
}

func (h *housing) count(id groupID, o owner) {
	if o.isDestination() {
		h.private[id] = true
	} else if o.isPod() {
		h.pods[id] = true
	}
}

func (h *housing) hasRoomFor(o owner) bool {
	if o.isPod() {
		return len(h.pods) < h.settings.PodGroups
	}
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

// podHome returns the home of a slot's pod, if that may have one.
func (h *housing) podHome(s slot, set hopSet) (home, bool) {
	pod := h.destinations[s.destination()].pod
	return home{groupKey{s.class(), set}, podOwner(pod)}, pod != 0 && h.settings.PodGroups > 0 && !h.compat.on && s.class().role() == primary
}

// expect adds a slot to the demand.
func (h *housing) expect(s slot, set hopSet) {
	if !h.mayLiveApart(s.class()) {
		return
	}
	routes := int(h.routesOf(s).count)
	if h.solePort(set) != 0 {
		h.demand[home{groupKey{s.class(), set}, noObject}] += routes
	}
	if at, ok := h.podHome(s, set); ok {
		h.demand[at] += routes
	}
}

// wish returns the owners that a slot would have if there were room. The bar is
// lower for staying with one, so that routes do not go to and fro.
func (h *housing) wish(s slot, set hopSet, now owner) (w wishes) {
	if !h.mayLiveApart(s.class()) {
		return w
	}
	enough := func(routes, least int) bool { return least > 0 && routes >= least }
	o, port := &h.options, h.solePort(set)
	if table := h.ipv4Routes() << oneIf(now == noObject); port != 0 && h.links[port].ignoresLinkDown &&
		enough(table, max(o.largeTable, h.demand[home{groupKey{s.class(), set}, noObject}]*o.inlineRatio)) {
		return wishes{noObject}
	}
	if routes := int(h.routesOf(s).count) << oneIf(now.isDestination()); s.class().role() == primary &&
		enough(routes, o.privateRoutes) && (!h.compat.on || h.worthAWalk(routes)) {
		w[0] = owner(s.destination())
	}
	// Over one port, a single failure would empty every pod's group.
	if at, ok := h.podHome(s, set); ok && port == 0 && enough(h.demand[at]<<oneIf(now.isPod()), o.podRoutes) {
		w[1] = at.owner
	}
	return w
}

// grant returns the best home for which there is room, or which is in use already.
func (h *housing) grant(key groupKey, w wishes) home {
	for _, o := range w {
		if at := (home{key, o}); o != everyone && (h.hasRoomFor(o) || h.inUse(at)) {
			return at
		}
	}
	return home{groupKey: key}
}

func (h *housing) inUse(at home) bool {
	id := h.steadyGroup(at)
	return h.private[id] || h.pods[id]
}

// provideGroup returns the group of a home, creating it if need be.
func (h *housing) provideGroup(at home) (groupID, error) {
	id, err := h.ensureGroup(at)
	if err == nil {
		h.count(id, at.owner)
	}
	return id, err
}
