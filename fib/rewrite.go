package fib

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/flat"
)

const (
	// fewRatio: so many times fewer routes than a slow rewrite has go before it.
	fewRatio = 32
	// heavyGroup is the number of routes from which a rewrite that costs by
	// routes is worth avoiding.
	heavyGroup = 2048
)

func (a *Agent) slowToRewrite(g *group) bool {
	return g.routes >= heavyGroup && (a.compat.on || g.class.family() == ipv6)
}

// carryOut rewrites groups, once the routes that must not follow have left.
func (a *Agent) carryOut(rewrites []rewrite) {
	// A slow rewrite takes effect at once, but then holds up all other writes. So it is
	// the last of the gains, or of the shrinks, and a few routes in other groups go
	// first too. They then keep no member in use either.
	slices.SortStableFunc(rewrites, func(x, y rewrite) int {
		return oneIf(a.slowToRewrite(a.group(x.group))) - oneIf(a.slowToRewrite(a.group(y.group)))
	})
	var shrinks, others []rewrite
	slowRoutes, gains := 0, differences{}
	for _, w := range rewrites {
		if g := a.group(w.group); a.slowToRewrite(g) {
			slowRoutes += g.routes
		}
		if len(gains.of(w.set, w.old)) > 0 {
			others = append(others, w)
		} else {
			shrinks = append(shrinks, w)
		}
	}
	a.evacuate(&a.urgent, true)
	a.evacuate(&a.changes, slowRoutes > 0 && a.changes.Len() < max(heavyGroup, slowRoutes/fewRatio))
	a.writeRewrites(others)
	a.deleteLeavingMembers(shrinks)
	a.writeRewrites(shrinks)
}

// evacuate writes the queued changes of routes that leave a group that is
// about to be rewritten, or all queued changes.
func (a *Agent) evacuate(queue *flat.Bitset, all bool) {
	for id := queue.After(0); id != 0; id = queue.After(id) {
		r := a.table.at(id)
		leaves := func(which role) bool {
			return r.group[which] != 0 && a.group(r.group[which]).rewriting && r.group[which] != a.target(r, which)
		}
		if !all && !leaves(primary) && !leaves(backup) {
			continue
		}
		var targets [len(roles)]groupID
		for _, which := range roles {
			targets[which] = a.target(r, which)
			if to := targets[which]; to != 0 && to != r.group[which] && a.group(to).rewriting {
				// That group still has its old members. The route waits in
				// another, and stays queued.
				if interim, err := a.ensureGroup(home{groupKey: a.group(to).key()}); err == nil {
					targets[which] = interim
				}
			}
		}
		a.writeRow(id, targets)
		if a.writer.full() {
			a.flushRoutes()
		}
	}
	a.flushRoutes()
}

// writeRewrites gives the kernel's groups their new members. It reports whether all were taken.
func (a *Agent) writeRewrites(rewrites []rewrite) (written bool) {
	written = true
	var batch []rewrite
	members := map[hopSet][]groupMember{}
	for i, w := range rewrites {
		if a.group(w.group).rewriting = false; w.old != w.set {
			if members[w.set] == nil {
				members[w.set] = a.memberIDs(w.set)
			}
			a.control.addGroup(a.group(w.group).kernelID, &a.settings, members[w.set], unix.NLM_F_REPLACE)
			batch = append(batch, w)
		}
		if len(batch) > 0 && (a.control.full() || i == len(rewrites)-1) {
			written = a.flushRewrites(batch) && written
			batch = batch[:0]
		}
	}
	return written
}

func (a *Agent) flushRewrites(batch []rewrite) (written bool) {
	var results []error
	a.unlocked(func() { results = a.control.flush() })
	a.counters.NexthopWrites += uint64(len(batch))
	written = true
	for i, w := range batch {
		g := a.group(w.group)
		if results[i] == nil {
			g.refusals = 0
			continue
		}
		if written { // one lost member has all of them refused
			a.noteError(fmt.Errorf("rewriting nexthop group %d: %w", g.kernelID, results[i]))
		}
		g.refusals++
		a.rekey(w.group, groupKey{g.class, w.old})
		written = false
	}
	if !written {
		a.nexthopsStale = true
		a.replanAll()
	}
	return written
}
