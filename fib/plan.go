package fib

import "cmp"

const (
	// walkRatio: in compat mode the kernel walks the whole IPv4 table for each
	// group rewritten. Moving one route costs as much as walking past this many.
	walkRatio = 50
	// ipv6WalkRatio is the same for the IPv6 table, which it walks in either mode.
	ipv6WalkRatio = 10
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
	residents := func(at home) int {
		if id := cmp.Or(a.steadyGroup(at), coming[at]); id != 0 {
			return a.group(id).routes
		}
		return 0
	}
	for at := range h.demand {
		if h.demand[at] += residents(at); at.owner == noObject {
			h.demand[at] += residents(home{groupKey: at.groupKey})
		}
	}
	h.countGroupsInUse()
	for _, m := range homeless {
		switch at := h.grant(groupKey{m.slot.class(), m.set}, h.wish(m.slot, m.set, everyone)); {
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
