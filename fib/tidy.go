package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/deadline"
)

const (
	// tidyDelay keeps clearing up out of the way of the change that caused it.
	// Further changes put it off, by maxTidyDelay at most.
	tidyDelay    = 200 * time.Millisecond
	maxTidyDelay = 5 * time.Second
)

// stray is a route of our protocol that no row can stand for: one left from
// another metric or table, or added from outside.
type stray struct {
	prefix, from  netip.Prefix
	table, metric uint32
	tos           uint8
}

func (a *Agent) addStray(k *kernelRoute) {
	a.strays = append(a.strays, stray{k.prefix, k.from, k.table, k.metric, k.tos})
	if !a.learning && !a.holding {
		a.noteRepair(fmt.Sprintf("a route to %s had been added at metric %d", k.prefix, k.metric))
	}
}

// sweepStrays deletes one batch from a list, and returns the rest. It starts at
// the end, since backups are listed after their primaries.
func (a *Agent) sweepStrays(strays []stray) []stray {
	rest := len(strays)
	for ; rest > 0 && !a.writer.full(); rest-- {
		s := strays[rest-1]
		a.writer.deleteRoute(&kernelRoute{prefix: s.prefix, from: s.from, table: s.table, metric: s.metric, tos: s.tos, protocol: a.settings.Protocol})
	}
	var results []error
	a.unlocked(func() { results = a.writer.flush() })
	a.counters.RouteWrites += uint64(len(results))
	for i, err := range results {
		if err != nil && !errors.Is(err, unix.ESRCH) {
			a.noteError(fmt.Errorf("removing %s: %w", strays[len(strays)-1-i].prefix, err))
		}
	}
	if rest == 0 {
		return nil
	}
	return strays[:rest]
}

func (a *Agent) scheduleTidy() {
	if a.tidyAt.IsZero() {
		now := time.Now()
		a.tidyAt, a.tidyBy = now.Add(tidyDelay), now.Add(maxTidyDelay)
	}
}

func (a *Agent) postponeTidy() {
	a.scheduleTidy()
	a.tidyAt = deadline.Earliest(a.tidyBy, time.Now().Add(tidyDelay))
}

// tidy merges equal groups and deletes the nexthop objects that nothing uses.
// No route may be waiting to be written.
func (a *Agent) tidy() {
	a.tidyAt = time.Time{}
	if !a.settings.Resilient {
		a.regroup()
	}
	needed := map[hopSet]bool{}
	for id, g := range a.allGroups {
		if g.slots > 0 || g.routes > 0 || g.kernelID != 0 && g.ours() && !a.deleteNexthop(g.kernelID) {
			needed[g.set] = true
			continue
		}
		if g.ours() {
			a.retire(id)
		}
		a.groups.Free(uint32(id))
	}
	for s := range a.slots {
		needed[a.destinations[s.destination()].wanted(s.class().role())] = true
	}
	inUse := map[NextHop]bool{}
	for set := range needed {
		for _, hop := range set.hops() {
			inUse[hop.object()] = true
		}
	}
	for hop, m := range a.members {
		if !inUse[hop] && (m.kernelID == 0 || a.deleteMember(m)) {
			delete(a.members, hop)
		}
	}
	for _, id := range a.surplus {
		a.nexthopsStale = a.deleteNexthop(id) || a.nexthopsStale
	}
}

// removeAll takes everything of ours out of the kernel.
func (a *Agent) removeAll() error {
	errorsBefore := a.counters.Errors
	a.readEvents()
	a.refresh()
	if err := a.scanNow(); err != nil {
		a.noteError(err)
	}
	for s := range a.slots {
		a.rebind(s, 0)
	}
	a.destinations, a.wantedRoutes, a.holding = nil, 0, false
	clear(a.labels.wanted)
	if a.labels.doubt(); a.labels.dirty {
		a.syncLabels()
	}
	for a.unplanned.Pop() != 0 {
		continue
	}
	for id, r := range a.table.all {
		r.destination = 0
		a.changes.Add(id)
	}
	for a.writeSome() {
		continue
	}
	a.tidy()
	if failed := a.counters.Errors - errorsBefore; failed > 0 {
		return fmt.Errorf("removing our routes: %d errors, the last being: %s", failed, a.counters.LastError)
	}
	return nil
}
