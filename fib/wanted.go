package fib

import (
	"fmt"
	"math"
	"net/netip"
	"runtime"
	"slices"

	"github.com/bgpspf/bgpspf/internal/flat"
)

const (
	// maxDestination bounds the array that Destinations index.
	maxDestination = 1 << 24
	maxPod         = 1 << 24
	// discardDestination is the destination of wanted discard routes.
	discardDestination Destination = math.MaxUint32
	// absorbStride is how many changes are taken in before readers get a turn.
	absorbStride = 1 << 14
)

// destination is the wanted state of one Destination.
type destination struct {
	paths    [len(roles)]hopSet
	families [2]routeList
	pod      Pod
}

// routeList is the rows of one destination and family.
type routeList struct {
	first, count uint32
	// group is the one that these routes should use, or 0 for no route.
	group [len(roles)]groupID
}

// wanted is the set asked for. There is no backup without a primary.
func (d *destination) wanted(which role) hopSet {
	if d.paths[primary].empty() {
		return hopSet{}
	}
	return d.paths[which]
}

// class is a family and a role. A group serves one class, since the classes
// change at different moments.
type class uint8

const (
	classes      = 4
	unknownClass = class(classes)
)

func classOf(f family, which role) class { return class(f)<<1 | class(which) }
func (c class) family() family           { return family(c >> 1) }
func (c class) role() role               { return role(c & 1) }

// slot numbers a destination and a class: the unit that is bound to a group.
type slot uint32

func slotOf(d Destination, c class) slot { return slot(d)*classes + slot(c) }
func (s slot) class() class              { return class(s % classes) }
func (s slot) destination() Destination  { return Destination(s / classes) }

func (a *Agent) routesOf(s slot) *routeList {
	return &a.destinations[s.destination()].families[s.class().family()]
}

func (a *Agent) groupOf(s slot) groupID { return a.routesOf(s).group[s.class().role()] }

// slots walks the slots that have routes or a group.
func (a *Agent) slots(yield func(slot) bool) {
	for s := slot(classes); int(s) < len(a.destinations)*classes; s++ {
		if (a.routesOf(s).count > 0 || a.groupOf(s) != 0) && !yield(s) {
			return
		}
	}
}

// replanAll has every slot looked at again. It costs by destinations.
func (a *Agent) replanAll() {
	a.labels.dirty = a.labels.present
	for s := range a.slots {
		a.unplanned.Add(uint32(s))
	}
}

func (a *Agent) replan(d Destination, f family) {
	for _, which := range roles {
		a.unplanned.Add(uint32(slotOf(d, classOf(f, which))))
	}
}

// reserve makes room for a Destination, or reports that it is out of range.
func (a *Agent) reserve(d Destination) bool {
	if d == 0 || d > maxDestination {
		a.noteError(fmt.Errorf("destination %d is not between 1 and %d", d, maxDestination))
		return false
	}
	if missing := int(d) + 1 - len(a.destinations); missing > 0 {
		a.destinations = append(a.destinations, make([]destination, missing)...)
	}
	return true
}

// absorb takes an Update into the wanted state.
func (a *Agent) absorb(u Update) {
	a.absorbPaths(u.Paths)
	a.absorbPods(u.Pods)
	a.absorbLabels(u.Labels)
	a.absorbDiscards(u.Discards)
	for i, change := range u.Routes {
		if i%flat.WarmBatch == 0 {
			a.table.warm(u.Routes[i:])
		}
		switch {
		case !change.Prefix.IsValid():
			a.noteError(fmt.Errorf("a route to destination %d has no valid prefix", change.Destination))
		case change.Destination == 0 || a.reserve(change.Destination):
			a.want(keyOf(change.Prefix, false), change.Destination)
		}
		if i%absorbStride == absorbStride-1 {
			a.unlocked(runtime.Gosched)
		}
	}
}

func (a *Agent) absorbPaths(changes []PathChange) {
	// Callers share slices between destinations, so each is packed once.
	type identity struct {
		first *NextHop
		count int
	}
	packed := map[identity]hopSet{}
	var last identity
	var set hopSet
	pack := func(hops []NextHop) hopSet {
		if len(hops) == 0 {
			return hopSet{}
		}
		known := last == identity{&hops[0], len(hops)}
		if last = (identity{&hops[0], len(hops)}); !known {
			set, known = packed[last]
		}
		if !known {
			a.narrowed = a.narrowed || len(hops) > MaxWidth
			set = makeHopSet(hops[:min(len(hops), MaxWidth)])
			packed[last] = set
		}
		return set
	}
	for _, change := range changes {
		if !a.reserve(change.Destination) {
			continue
		}
		d := &a.destinations[change.Destination]
		paths := [...]hopSet{pack(change.Primary), pack(change.Backup)}
		if paths == d.paths {
			continue
		}
		d.paths = paths
		for f, routes := range d.families {
			if routes.count > 0 {
				a.replan(change.Destination, family(f))
			}
		}
	}
}

func (a *Agent) absorbPods(changes []PodChange) {
	for _, change := range changes {
		if change.Pod > maxPod {
			a.noteError(fmt.Errorf("pod %d is above %d", change.Pod, maxPod))
		} else if a.reserve(change.Destination) {
			a.destinations[change.Destination].pod = change.Pod
			a.scheduleTidy()
		}
	}
}

// want attaches a row to a destination, or to none.
func (a *Agent) want(key routeKey, to Destination) {
	if to == 0 && a.table.find(key) == 0 {
		return
	}
	id := a.table.ensure(key)
	r := a.table.at(id)
	if r.destination == to {
		return
	}
	if r.destination != 0 {
		a.wantedRoutes--
		a.unlink(r)
	}
	if r.destination = to; to != 0 {
		a.wantedRoutes++
		a.link(id, r)
	}
	if a.installed(r, primary) || a.installed(r, backup) {
		a.changes.Add(id)
	} else {
		a.additions.Add(id)
	}
}

func (a *Agent) link(id uint32, r *route) {
	if r.discard() {
		return
	}
	routes := &a.destinations[r.destination].families[r.family()]
	if routes.count++; routes.count == 1 {
		a.replan(r.destination, r.family())
	} else {
		a.table.at(routes.first).previous = id
	}
	a.noteSize(routes)
	r.previous, r.next, routes.first = 0, routes.first, id
}

func (a *Agent) unlink(r *route) {
	if r.discard() {
		return
	}
	routes := &a.destinations[r.destination].families[r.family()]
	if routes.count--; routes.count == 0 {
		a.replan(r.destination, r.family())
	}
	if r.next != 0 {
		a.table.at(r.next).previous = r.previous
	}
	if r.previous != 0 {
		a.table.at(r.previous).next = r.next
	} else {
		routes.first = r.next
	}
	a.noteSize(routes)
}

// noteSize has the groups reviewed when a destination, or the table, has doubled or halved.
func (a *Agent) noteSize(routes *routeList) {
	nearPowerOfTwo := func(n int) bool { return n&(n-1) == 0 || n&(n+1) == 0 }
	if count := int(routes.count); nearPowerOfTwo(count) || nearPowerOfTwo(a.ipv4Routes()) {
		a.scheduleTidy()
	}
}

// wantDiscards replaces the wanted discard routes.
func (a *Agent) wantDiscards(old, wanted []netip.Prefix) {
	for _, prefix := range old {
		if !a.discards[prefix] {
			a.want(keyOf(prefix, true), 0)
		}
	}
	for _, prefix := range wanted {
		a.want(keyOf(prefix, true), discardDestination)
	}
}

func (a *Agent) absorbDiscards(changes []DiscardChange) {
	for _, c := range changes {
		switch {
		case !c.Prefix.IsValid():
		case c.Discard:
			if a.discards == nil {
				a.discards = map[netip.Prefix]bool{}
			}
			a.discards[c.Prefix] = true
			a.want(keyOf(c.Prefix, true), discardDestination)
		default:
			if delete(a.discards, c.Prefix); !slices.Contains(a.settings.Discard, c.Prefix) {
				a.want(keyOf(c.Prefix, true), 0)
			}
		}
	}
}
