package fib

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"
)

var errAllDropped = errors.New("all its next hops have failed")

// Status returns a snapshot. It costs by destinations and failed routes.
func (a *Agent) Status() Status {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.counters
	s.InStep, s.NexthopObjects = !a.holding, a.objects
	s.Settled = a.asleep && !a.holding && a.tidyAt.IsZero() && !a.scanHinted && !a.inbox.hasMail()
	s.Routes, s.Adopted = a.wantedRoutes, a.adopted
	s.Groups, s.Nexthops = len(a.groupByKernelID), len(a.memberByKernelID)
	s.Dropped = slices.SortedFunc(maps.Keys(a.dropped), NextHop.Compare)
	s.Warnings = a.warnings()

	known := map[groupKey]error{}
	for d := range a.destinations {
		for f, routes := range a.destinations[d].families {
			if routes.count > 0 && a.pathProblem(Destination(d), family(f), known) != nil {
				s.Failed += int(routes.count)
			}
		}
	}
	for id := a.troubled.After(0); id != 0; id = a.troubled.After(id) {
		if r := a.table.at(id); r.discard() || r.destination == 0 || a.pathProblem(r.destination, r.family(), known) == nil {
			s.Failed++
		}
	}
	return s
}

func (a *Agent) warnings() []string {
	all := []string{a.sources[ipv4].warning(), a.sources[ipv6].warning(), a.compat.warning}
	if !a.objects {
		all = append(all, "the kernel has no nexthop objects (Linux 5.3): every route is rewritten on a change of next hops")
	}
	if a.labels.problem != nil {
		all = append(all, a.labels.problem.Error())
	}
	if a.narrowed {
		all = append(all, fmt.Sprintf("routes with more than %d next hops were given the first %[1]d", MaxWidth))
	}
	return slices.DeleteFunc(all, func(warning string) bool { return warning == "" })
}

// RouteError says why a prefix's routes are not in the kernel as wanted. It is
// nil if they are, or are only waiting to be written.
func (a *Agent) RouteError(prefix netip.Prefix) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, discard := range [...]bool{false, true} {
		if id := a.table.find(keyOf(prefix, discard)); id != 0 && prefix.IsValid() {
			return a.rowProblem(id)
		}
	}
	return nil
}

func (a *Agent) rowProblem(id uint32) error {
	switch r := a.table.at(id); {
	case a.reasons[id] != nil:
		return a.reasons[id]
	case a.inConflict(r):
		return ErrConflict
	case a.troubled.Has(id):
		return a.lastReason
	case r.destination == 0 || r.discard():
		return nil
	default:
		return a.pathProblem(r.destination, r.family(), map[groupKey]error{})
	}
}

// pathProblem says why a destination's routes lack next hops that they should
// have. It keeps its answers in known.
func (a *Agent) pathProblem(d Destination, f family, known map[groupKey]error) error {
	for _, which := range roles {
		key := groupKey{classOf(f, which), a.destinations[d].wanted(which)}
		if id := a.destinations[d].families[f].group[which]; key.set.empty() || id != 0 && a.group(id).set == key.set {
			continue
		}
		err, found := known[key]
		if !found {
			err = a.setProblem(key)
			known[key] = err
		}
		if err != nil && which == backup {
			return fmt.Errorf("backup: %w", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (a *Agent) setProblem(key groupKey) error {
	if key.set = a.notDropped(key.set); key.set.empty() {
		return errAllDropped
	}
	for _, hop := range key.set.hops() {
		if err := a.hopProblem(hop); err != nil {
			return err
		}
	}
	return a.refusedGroups[key]
}

func (a *Agent) notDropped(set hopSet) hopSet {
	if len(a.dropped) == 0 {
		return set
	}
	return set.keep(func(hop NextHop) bool { return !a.dropped[hop.neighbor()] })
}

func (a *Agent) noteError(err error) {
	a.counters.Errors++
	a.counters.LastError, a.counters.LastErrorAt = err.Error(), time.Now()
	if a.errorLog.Allow() {
		a.log.WithError(err).WithField("errors", a.counters.Errors).Warn("cannot update the kernel's routes")
	}
}

func (a *Agent) noteRepair(what string) {
	a.counters.Repairs++
	if a.repairLog.Allow() {
		a.log.WithField("found", what).WithField("repairs", a.counters.Repairs).Info("repairing an outside change to the kernel's routes")
	}
}

func (a *Agent) noteRouteRepair(r *route, what string) {
	if !a.learning {
		a.noteRepair("the route to " + a.table.key(r).prefix().String() + " " + what)
	}
}
