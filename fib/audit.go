package fib

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/flat"
)

const (
	// MaxDifferences is the most that Audit returns.
	MaxDifferences = 1000
	// An audit that overlaps with writes sees differences that are none. It is
	// made up to auditAttempts times, auditPause apart.
	auditAttempts = 4
	auditPause    = 100 * time.Millisecond
)

// audit is one comparison of the kernel with the wanted state. It does not use
// the agent's record of what is installed, and repairs nothing.
type audit struct {
	*Agent
	nexthops    map[uint32]kernelNexthop
	sets        map[uint32]hopSet
	expected    map[hopSet]hopSet
	seen        [len(roles)]flat.Bitset
	differences []Difference
}

// Audit reads the kernel's routes and returns how they differ from the wanted
// state, less any dropped next hops. It does not hold up writes.
func (a *Agent) Audit(ctx context.Context) ([]Difference, error) {
	a.auditing.Lock()
	defer a.auditing.Unlock()
	if a.auditor == nil {
		return nil, ErrClosed
	}
	for attempt := 1; ; attempt++ {
		before := a.Status()
		u := audit{Agent: a, sets: map[uint32]hopSet{}, expected: map[hopSet]hopSet{}}
		if err := u.run(ctx); err != nil {
			return nil, err
		}
		after := a.Status()
		quiet := before.Settled && after.Settled && before.RouteWrites == after.RouteWrites && before.NexthopWrites == after.NexthopWrites
		if len(u.differences) == 0 || quiet || attempt == auditAttempts {
			return u.differences, nil
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(auditPause):
		}
	}
}

func (u *audit) locked(read func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	read()
}

func (u *audit) run(ctx context.Context) (err error) {
	u.locked(func() { u.audited = true })
	defer u.locked(func() { u.audited = false })
	if u.objects {
		if u.nexthops, err = listNexthops(u.auditor); err != nil {
			return err
		}
	}
	var table, rows uint32
	u.locked(func() { table, rows = u.settings.Table, u.table.rows.Last() })
	for _, family := range dumpFamilies {
		d := u.auditor.startDump(unix.RTM_GETROUTE, family, table)
		for !d.done {
			if ctx.Err() != nil {
				d.abandon()
				return ctx.Err()
			}
			d.read(func(m message) {
				if k, ok := parseRoute(m.body); ok && k.table == table {
					u.locked(func() { u.checkListed(&k) })
				}
			})
		}
		if err := routeDumpError(d); err != nil {
			return fmt.Errorf("listing routes: %w", err)
		}
	}
	for id := uint32(1); id <= rows; id++ {
		u.locked(func() { u.checkMissing(id) })
	}
	return u.checkLabels()
}

// wanted returns the next hops that a route should have, and whether it should
// be there at all.
func (u *audit) wanted(r *route, which role) (hopSet, bool) {
	if r.destination == 0 || r.discard() || u.destinations == nil {
		return hopSet{}, r.destination != 0 && r.discard() && which == primary
	}
	all := u.destinations[r.destination].wanted(which)
	set, known := u.expected[all]
	if !known {
		set = u.notDropped(all)
		u.expected[all] = set
	}
	return set, !set.empty()
}

func (u *audit) hopsOf(k *kernelRoute) hopSet {
	if k.nexthopID == 0 {
		return makeHopSet(k.hops)
	}
	set, known := u.sets[k.nexthopID]
	if !known {
		var hops []NextHop
		group := u.nexthops[k.nexthopID]
		for i, id := range append(slices.Clone(group.members), k.nexthopID) {
			if n, exists := u.nexthops[id]; exists && n.members == nil {
				if i < len(group.weights) {
					n.hop.Weight = group.weights[i]
				}
				hops = append(hops, n.hop)
			}
		}
		set = makeHopSet(hops)
		u.sets[k.nexthopID] = set
	}
	return set
}

func (u *audit) checkListed(k *kernelRoute) {
	key, which, placed := u.place(k)
	var id uint32
	var want hopSet
	var wanted bool
	if placed {
		id = u.table.find(key)
	}
	if id != 0 {
		want, wanted = u.wanted(u.table.at(id), which)
	}
	if k.protocol != u.settings.Protocol && !wanted {
		return
	}
	have := u.hopsOf(k)
	var problem string
	switch source := u.sources[key.family].inUse; {
	case k.protocol != u.settings.Protocol:
		problem = fmt.Sprintf("protocol %d: %v", k.protocol, ErrConflict)
	case !wanted:
		problem = fmt.Sprintf("in the kernel at metric %d, but not wanted", k.metric)
	case key.discard && k.kind == unix.RTN_UNREACHABLE:
	case key.discard || k.kind != unix.RTN_UNICAST:
		problem = "the kernel's route is of the wrong type"
	case have != want:
		problem = u.explain(id, "the kernel has other next hops")
	case k.unusual || u.nexthops[k.nexthopID].unusual:
		problem = "the kernel's route has options that were not asked for"
	case k.source != source:
		problem = "the kernel's route has the wrong preferred source"
	}
	if wanted {
		u.seen[which].Add(id)
	}
	if problem != "" && len(u.differences) < MaxDifferences {
		u.differences = append(u.differences, Difference{Prefix: k.prefix, Backup: which == backup, Want: want.hops(), Have: have.hops(), Problem: problem})
	}
}

func (u *audit) checkMissing(id uint32) {
	r := u.table.at(id)
	for _, which := range roles {
		if want, wanted := u.wanted(r, which); wanted && !u.seen[which].Has(id) && len(u.differences) < MaxDifferences {
			u.differences = append(u.differences, Difference{
				Prefix: u.table.key(r).prefix(), Backup: which == backup, Want: want.hops(),
				Problem: u.explain(id, "missing from the kernel"),
			})
		}
	}
}

func (u *audit) explain(id uint32, problem string) string {
	if err := u.rowProblem(id); err != nil {
		return fmt.Sprintf("%s: %v", problem, err)
	}
	return problem
}
