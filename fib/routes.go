package fib

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/flat"
)

const (
	// rowsPerStep bounds the rows looked at between two looks at the inbox.
	rowsPerStep = 4096
	// maxReasons bounds the refusals whose text is kept for RouteError.
	maxReasons = 4096
)

// ErrConflict is the RouteError of a prefix for which another program has a
// route in our table at our metric.
var ErrConflict = errors.New("another program has a route with the same prefix and metric; remove it, or choose another metric")

// action is what one request does to a kernel route.
type action uint8

const (
	// put creates or replaces it.
	put action = iota
	// probe creates it if it is missing, as we suspect.
	probe
	// remove deletes it.
	remove
	// trim deletes a second route of ours beside it.
	trim
)

// write is a request in the writer's batch.
type write struct {
	row    uint32
	target groupID
	role   role
	action action
}

func (a *Agent) installed(r *route, which role) bool {
	return r.group[which] != 0 && !a.group(r.group[which]).gone
}

// target is the group that a row's route should use, or 0 for no route.
func (a *Agent) target(r *route, which role) groupID {
	switch {
	case r.destination == 0 || r.discard() && which == backup:
		return 0
	case r.discard():
		return discardGroup
	}
	return a.destinations[r.destination].families[r.family()].group[which]
}

// record notes which group the kernel's route uses.
func (a *Agent) record(r *route, which role, to groupID) {
	if from := r.group[which]; from != 0 {
		if a.group(from).routes--; a.group(from).routes == 0 {
			a.scheduleTidy()
		}
	}
	if to != 0 {
		a.group(to).routes++
	}
	r.group[which] = to
}

// writeQueue writes one batch of rows from a queue.
func (a *Agent) writeQueue(queue *flat.Bitset) {
	for range rowsPerStep {
		id := queue.Pop()
		if id == 0 {
			break
		}
		r := a.table.at(id)
		a.writeRow(id, [...]groupID{a.target(r, primary), a.target(r, backup)})
		if a.writer.full() {
			break
		}
	}
	a.flushRoutes()
}

// writeRow adds to the batch whatever a row's two routes need.
func (a *Agent) writeRow(id uint32, targets [len(roles)]groupID) {
	if a.troubled.Remove(id) {
		delete(a.reasons, id)
	}
	// A primary goes in before its backup changes, and goes out after it: a
	// backup that is not wanted must never be what forwards.
	order := roles
	if targets[primary] == 0 {
		order = [...]role{backup, primary}
	}
	before := len(a.writes)
	for _, which := range order {
		a.converge(id, which, targets[which])
	}
	if len(a.writes) == before {
		a.settle(id)
	}
}

// converge adds the requests that give one route a target group.
func (a *Agent) converge(id uint32, which role, target groupID) {
	r := a.table.at(id)
	if !a.installed(r, which) {
		a.record(r, which, 0)
		r.marks[which] &= contested
	}
	current, marked := r.group[which], r.marks[which]
	if current == target && marked&^contested == 0 {
		return
	}
	if marked&doubled != 0 {
		a.requestDelete(id, which, trim, 0)
	}
	switch {
	case target == 0:
		a.requestDelete(id, which, remove, 0)
	case current == 0:
		a.requestAdd(id, which, put, target, createOnly)
	case marked&(doubted|contested) == doubted:
		a.requestAdd(id, which, probe, target, createOnly)
	case marked&contested == 0 && !a.eventsLost:
		a.requestAdd(id, which, put, target, replace)

	// A replace takes the first route with this prefix and metric, whoever
	// owns it. From here on that may be another program.
	case marked == 0 && a.group(current).kernelID != 0 && a.group(target).kernelID != 0:
		a.requestAdd(id, which, put, target, createBehind)
		a.requestDelete(id, which, trim, a.group(current).kernelID)
	default:
		a.requestDelete(id, which, remove, 0)
		a.requestAdd(id, which, put, target, createOnly)
	}
}

// identify returns the fields by which the kernel finds a row's route.
func (a *Agent) identify(r *route, which role) kernelRoute {
	k := kernelRoute{prefix: a.table.key(r).prefix(), table: a.settings.Table, protocol: a.settings.Protocol}
	if k.metric = a.settings.Metric + uint32(which); r.discard() {
		k.metric = DiscardMetric
	}
	return k
}

func (a *Agent) requestAdd(id uint32, which role, does action, target groupID, flags uint16) {
	r := a.table.at(id)
	k := a.identify(r, which)
	if k.kind = unix.RTN_UNREACHABLE; target != discardGroup {
		g := a.group(target)
		k.kind, k.nexthopID, k.hops, k.source = unix.RTN_UNICAST, g.kernelID, g.inline, a.sources[r.family()].inUse
	}
	a.writer.addRoute(&k, flags)
	a.writes = append(a.writes, write{id, target, which, does})
}

func (a *Agent) requestDelete(id uint32, which role, does action, nexthopID uint32) {
	r := a.table.at(id)
	k := a.identify(r, which)
	k.nexthopID = nexthopID
	if r.family() == ipv6 && (r.marks[which]&contested != 0 || a.eventsLost) {
		// The kernel merges inline IPv6 routes of all protocols into one, and
		// deletes all of it unless next hops are named.
		k.hops = a.group(r.group[which]).inline
	}
	a.writer.deleteRoute(&k)
	a.writes = append(a.writes, write{id, 0, which, does})
}

// flushRoutes sends the batch and records what came of each request.
func (a *Agent) flushRoutes() {
	if len(a.writes) == 0 {
		return
	}
	var results []error
	a.unlocked(func() { results = a.writer.flush() })
	a.counters.RouteWrites += uint64(len(a.writes))
	for i, w := range a.writes {
		if results[i] == nil || errors.Is(results[i], unix.ESRCH) {
			a.scan.touch(w.row, w.role)
		}
		a.conclude(w, results[i])
		if i+1 == len(a.writes) || a.writes[i+1].row != w.row {
			a.settle(w.row)
		}
	}
	a.writes = a.writes[:0]
}

func (a *Agent) conclude(w write, err error) {
	r := a.table.at(w.row)
	marked := &r.marks[w.role]
	if (w.action == remove || w.action == trim) && errors.Is(err, unix.ESRCH) {
		err = nil
	}
	switch {
	case err == nil && w.action == trim:
		*marked &^= doubled
	case err == nil && w.action == remove:
		a.record(r, w.role, 0)
		*marked &= contested
	case err == nil:
		if w.action == probe {
			a.noteRouteRepair(r, "had been removed")
		}
		a.record(r, w.role, w.target)
		*marked = 0
	case errors.Is(err, unix.EEXIST) && w.action == probe:
		*marked &^= doubted
		a.changes.Add(w.row)
	case errors.Is(err, unix.EEXIST):
		if *marked&contested == 0 {
			a.noteError(fmt.Errorf("%s: %w", a.table.key(r).prefix(), ErrConflict))
			a.requestScan() // it could also be ours, unknown to us
		}
		*marked |= contested
	default:
		a.refuse(w, err)
	}
}

func (a *Agent) refuse(w write, err error) {
	r := a.table.at(w.row)
	a.noteError(fmt.Errorf("%s: %w", a.table.key(r).prefix(), err))
	a.troubled.Add(w.row)
	if len(a.reasons) < maxReasons {
		a.reasons[w.row] = err
	}
	a.lastReason = err
	a.scheduleRetry()
	// The usual cause is a group that has just lost its last member.
	a.nexthopsStale = true
	if errors.Is(err, unix.ENOBUFS) {
		a.requestScan()
	}
	if refused, ok := errors.AsType[*refusal](err); ok &&
		(strings.Contains(refused.text, "prefsrc") || strings.Contains(refused.text, "source address")) {
		a.sources[r.family()].refused, a.addressesStale = true, true
	}
}

// settle ends the work on a row: it notes a conflict, or frees the row if it
// is neither wanted nor in the kernel.
func (a *Agent) settle(id uint32) {
	r := a.table.at(id)
	if a.inConflict(r) {
		a.troubled.Add(id)
		a.scheduleRetry()
	}
	if r.destination != 0 || r.group != [len(roles)]groupID{} {
		return
	}
	if a.scan.reading() {
		return // the dump may still list it; the end of the scan frees it
	}
	for _, set := range [...]*flat.Bitset{&a.urgent, &a.changes, &a.additions, &a.chores, &a.troubled} {
		set.Remove(id)
	}
	delete(a.reasons, id)
	a.table.remove(id)
}

func (a *Agent) inConflict(r *route) bool {
	return r.marks[primary]&contested != 0 && a.target(r, primary) != 0 ||
		r.marks[backup]&contested != 0 && a.target(r, backup) != 0
}
