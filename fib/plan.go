package fib

import (
	"cmp"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/flat"
)

const (
	// walkRatio: in compat mode the kernel walks the whole IPv4 table for each
	// group rewritten. Moving one route costs as much as walking past this many.
	walkRatio = 50
	// ipv6WalkRatio is the same for the IPv6 table, which it walks in either mode.
	ipv6WalkRatio = 10
	// fewRatio: so many times fewer routes than a slow rewrite has go before it.
	fewRatio = 32
	// heavyGroup is the number of routes from which a rewrite that costs by
	// routes is worth avoiding.
	heavyGroup = 2048
	// planAttempts is how often a refused group is taken for a race with the
	// loss of a member, and planned again at once.
	planAttempts = 3
)

// move is a slot that needs another set than its group has.
type move struct {
	slot slot
	set  hopSet
	to   groupID
}

// rewrite is a change of a group's members in place.
type rewrite struct {
	group    groupID
	old, set hopSet
}

// plan binds the unplanned slots to groups with the right members. It writes
// the nexthops and groups; it queues the routes that must change group.
func (a *Agent) plan() {
	a.postponeTidy()
	moves := a.findMoves()
	if a.settings.Resilient && a.objects {
		a.planResilient(moves)
		return
	}
	rewrites := a.chooseRewrites(moves)
	moves = a.addBystanders(moves, rewrites)
	if !a.chooseGroups(moves, rewrites) {
		for _, w := range rewrites {
			a.group(w.group).rewriting = false
		}
		for _, m := range moves {
			a.unplanned.Add(uint32(m.slot))
		}
		return
	}
	for _, w := range rewrites {
		a.rekey(w.group, groupKey{a.group(w.group).class, w.set})
	}
	for _, m := range moves {
		a.bind(m.slot, m.to)
	}
	if len(rewrites) > 0 {
		a.carryOut(rewrites)
	}
}

func (a *Agent) findMoves() []move {
	moves := a.moves[:0]
	usable := map[hopSet]hopSet{}
	var lastWanted, lastUsable hopSet
	for s := slot(a.unplanned.Pop()); s != 0; s = slot(a.unplanned.Pop()) {
		var set hopSet
		if wanted := a.destinations[s.destination()].wanted(s.class().role()); a.routesOf(s).count > 0 && !wanted.empty() {
			known := wanted == lastWanted
			if !known {
				lastUsable, known = usable[wanted]
			}
			if !known {
				lastUsable = wanted.keep(a.provide)
				usable[wanted] = lastUsable
			}
			set, lastWanted = lastUsable, wanted
		}
		id := a.groupOf(s)
		if set.empty() && id != 0 || !set.empty() && (id == 0 || a.group(id).set != set) {
			moves = append(moves, move{slot: s, set: set})
		}
	}
	a.moves = moves
	return moves
}

// chooseRewrites finds the groups in which more routes go to one new set than
// stay, and marks them as rewriting.
func (a *Agent) chooseRewrites(moves []move) []rewrite {
	if !a.objects {
		return nil
	}
	type choice struct {
		group groupID
		set   hopSet
	}
	type tally struct {
		leaving, votes int
		winner         hopSet
	}
	votes := map[choice]int{}
	tallies := map[groupID]*tally{}
	var order []groupID
	for i := 0; i < len(moves); i++ {
		m, id := moves[i], a.groupOf(moves[i].slot)
		if id == 0 || a.group(id).kernelID == 0 || !a.group(id).ours() || a.group(id).refusals >= planAttempts {
			continue
		}
		count := int(a.routesOf(m.slot).count)
		for ; i+1 < len(moves) && moves[i+1].set == m.set && a.groupOf(moves[i+1].slot) == id; i++ {
			count += int(a.routesOf(moves[i+1].slot).count)
		}
		t := tallies[id]
		if t == nil {
			t = &tally{}
			tallies[id], order = t, append(order, id)
		}
		t.leaving += count
		if !m.set.empty() {
			total := votes[choice{id, m.set}] + count
			votes[choice{id, m.set}] = total
			if total > t.votes {
				t.votes, t.winner = total, m.set
			}
		}
	}
	if len(order) > 0 {
		a.compat.refresh()
	}
	var rewrites []rewrite
	allSaved := 0
	for _, id := range order {
		g, t := a.group(id), tallies[id]
		saved := t.votes - max(g.routes-t.leaving, 0)
		if saved <= 0 || a.compat.on && g.class.family() == ipv4 && !a.worthAWalk(saved) {
			continue
		}
		if g.class.family() == ipv6 && saved*ipv6WalkRatio < a.table.long.Len() {
			continue
		}
		allSaved += saved
		rewrites = append(rewrites, rewrite{id, g.set, t.winner})
	}
	// A rewrite voids the kernel's cached IPv6 paths through the old members,
	// and a packet that holds one at that instant is lost. Moving routes is
	// not like that, so it is preferred while it is cheap.
	if a.table.long.Len() > 0 && allSaved < a.options.cheapMoves {
		return nil
	}
	for _, w := range rewrites {
		a.group(w.group).rewriting = true
	}
	return rewrites
}

// addBystanders adds the slots that are content with a group that is about to
// be rewritten under them.
func (a *Agent) addBystanders(moves []move, rewrites []rewrite) []move {
	bystanders := 0
	for _, w := range rewrites {
		bystanders += a.group(w.group).slots
	}
	rewriting := func(s slot) bool { return a.groupOf(s) != 0 && a.group(a.groupOf(s)).rewriting }
	for _, m := range moves {
		if rewriting(m.slot) {
			bystanders--
		}
	}
	if bystanders == 0 {
		return moves
	}
	moving := moves // in slot order, like the walk below
	for s := range a.slots {
		if len(moving) > 0 && moving[0].slot == s {
			moving = moving[1:]
		} else if rewriting(s) {
			moves = append(moves, move{slot: s, set: a.group(a.groupOf(s)).set})
		}
	}
	return moves
}

// chooseGroups gives each move its group. It returns false if the plan must be
// made again from a fresh view of the kernel.
func (a *Agent) chooseGroups(moves []move, rewrites []rewrite) bool {
	coming := map[home]groupID{}
	for _, w := range rewrites {
		g := a.group(w.group)
		g.next = w.set
		coming[home{groupKey{g.class, w.set}, g.owner}] = w.group
	}
	h := a.newHousing()
	var homeless []*move
	for i := range moves {
		switch m, current := &moves[i], a.groupOf(moves[i].slot); {
		case m.set.empty():
		case current != 0 && a.group(current).rewriting && a.group(current).next == m.set:
			m.to = current
		default:
			h.expect(m.slot, m.set)
			homeless = append(homeless, m)
		}
	}
	for key := range h.demand {
		for _, o := range [...]owner{everyone, noObject} {
			if id := cmp.Or(a.steadyGroup(home{key, o}), coming[home{key, o}]); id != 0 {
				h.demand[key] += a.group(id).routes
			}
		}
	}
	for _, m := range homeless {
		switch at := h.grant(h.wish(m.slot, m.set, everyone)); {
		case coming[at] != 0 && a.steadyGroup(at) == 0:
			m.to = coming[at]
		case a.refusedGroups[at.groupKey] == nil:
			var err error
			if m.to, err = h.provideGroup(at); err == nil {
				break
			}
			if a.failedPlans++; a.failedPlans < planAttempts {
				return false
			}
			// Its routes leave the kernel rather than keep old next hops.
			a.refusedGroups[at.groupKey] = err
			a.scheduleRetry()
		}
	}
	a.failedPlans = 0
	return true
}

// bind makes a group the one for a slot, and queues the slot's routes.
func (a *Agent) bind(s slot, to groupID) {
	from := a.groupOf(s)
	if !a.rebind(s, to) {
		return
	}
	urgent := from != 0 && a.group(from).owner == noObject && a.usesDropped(a.group(from))
	for id := a.routesOf(s).first; id != 0; id = a.table.at(id).next {
		if urgent {
			a.urgent.Add(id)
		}
		if a.installed(a.table.at(id), s.class().role()) {
			a.changes.Add(id)
		} else {
			a.additions.Add(id)
		}
	}
}

func (a *Agent) rebind(s slot, to groupID) (changed bool) {
	from := a.groupOf(s)
	if from != 0 {
		a.group(from).slots--
	}
	if to != 0 {
		a.group(to).slots++
	}
	a.routesOf(s).group[s.class().role()] = to
	return from != to
}

// carryOut rewrites groups, once the routes that must not follow have left.
func (a *Agent) carryOut(rewrites []rewrite) {
	var shrinks, others []rewrite
	heavy, slowRoutes := false, 0
	for _, w := range rewrites {
		g := a.group(w.group)
		slow := g.routes >= heavyGroup && (a.compat.on || g.class.family() == ipv6)
		if slow {
			slowRoutes += g.routes
		}
		if !w.set.without(w.old).empty() {
			others = append(others, w)
			continue
		}
		heavy = heavy || slow
		shrinks = append(shrinks, w)
	}
	// A slow rewrite takes effect at once, but then holds up all other writes. So
	// a few routes in other groups go first, and then keep no member in use either.
	a.evacuate(&a.urgent, true)
	a.evacuate(&a.changes, slowRoutes > 0 && a.changes.Len() < max(heavyGroup, slowRoutes/fewRatio))
	for _, w := range others {
		a.writeRewrite(w)
	}
	if heavy {
		a.deleteLeavingMembers(shrinks)
	}
	for _, w := range shrinks {
		a.writeRewrite(w)
	}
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

// deleteLeavingMembers shrinks groups by deleting the members that no group
// keeps. Unlike a rewrite, that never costs by routes.
func (a *Agent) deleteLeavingMembers(shrinks []rewrite) {
	kept := map[NextHop]bool{}
	for _, g := range a.allGroups {
		if g.slots > 0 || g.routes > 0 {
			for _, hop := range g.set.hops() {
				kept[hop.object()] = true
			}
		}
	}
	var deleted []NextHop
	for i, w := range shrinks {
		for _, hop := range w.old.without(w.set).hops() {
			if m := a.member(hop); !kept[hop.object()] && m.kernelID != 0 && a.deleteMember(m) {
				deleted = append(deleted, hop.object())
				a.nexthopsStale = true // unused groups have changed too
			}
		}
		shrinks[i].old = w.old.keep(func(hop NextHop) bool { return !slices.Contains(deleted, hop.object()) })
	}
}

func (a *Agent) writeRewrite(w rewrite) {
	g := a.group(w.group)
	g.rewriting = false
	if w.old == w.set {
		return
	}
	a.control.addGroup(g.kernelID, &a.settings, a.memberIDs(w.set), unix.NLM_F_REPLACE)
	err := a.callControl()
	if err == nil {
		g.refusals = 0
		return
	}
	a.noteError(fmt.Errorf("rewriting nexthop group %d: %w", g.kernelID, err))
	g.refusals++
	a.rekey(w.group, groupKey{g.class, w.old})
	a.nexthopsStale = true
	a.replanAll()
}
