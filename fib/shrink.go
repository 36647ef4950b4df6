package fib

import "slices"

// departure is a next hop that groups are to lose.
type departure struct {
	hop    NextHop
	groups int
	slow   bool // one of them is slow to rewrite
}

// deleteLeavingMembers does as much of some shrinks as is worth doing by
// deletion, and leaves the rest in them. Deleting a member takes it out of all
// groups at once and never costs by routes, so it beats many rewrites or a slow one.
func (a *Agent) deleteLeavingMembers(shrinks []rewrite) {
	many := a.options.manyRewrites
	for _, d := range a.departures(shrinks) {
		m := a.member(d.hop)
		if m.kernelID == 0 || !d.slow && d.groups < many {
			continue
		}
		switch keepers := a.groupsWith(d.hop); {
		case len(keepers) == 0:
			if !a.deleteMember(m) {
				continue
			}
		case d.groups < many+len(keepers) || slices.ContainsFunc(keepers, a.mindsARewrite):
			continue
		case !a.renewMember(m, keepers, shrinks):
			return
		}
		a.nexthopsStale = true // unused groups have changed too
		var before, after hopSet
		for i, w := range shrinks {
			if w.old == w.set {
				continue
			}
			if w.old != before {
				before, after = w.old, w.old.keep(func(hop NextHop) bool { return hop.object() != d.hop })
			}
			shrinks[i].old = after
		}
	}
}

func (a *Agent) departures(shrinks []rewrite) (all []departure) {
	losses := differences{}
	for _, w := range shrinks {
		for _, hop := range losses.of(w.old, w.set) {
			i := slices.IndexFunc(all, func(d departure) bool { return d.hop == hop.object() })
			if i < 0 {
				i, all = len(all), append(all, departure{hop: hop.object()})
			}
			all[i].groups++
			all[i].slow = all[i].slow || a.slowToRewrite(a.group(w.group))
		}
	}
	return all
}

// groupsWith lists the groups in use that have a next hop once the plan is done.
func (a *Agent) groupsWith(object NextHop) (ids []groupID) {
	has := map[hopSet]bool{}
	for id, g := range a.allGroups {
		if _, known := has[g.set]; !known {
			has[g.set] = slices.ContainsFunc(g.set.hops(), func(hop NextHop) bool { return hop.object() == object })
		}
		if has[g.set] && (g.slots > 0 || g.routes > 0) {
			ids = append(ids, id)
		}
	}
	return ids
}

// mindsARewrite reports whether giving a group a new object for the same next hop
// would move its flows, or have the kernel walk a large table.
func (a *Agent) mindsARewrite(id groupID) bool {
	g := a.group(id)
	return g.kernelID != 0 && (a.settings.Resilient || a.compat.on || g.class.family() == ipv6 && a.table.long.Len() >= heavyGroup)
}

// renewMember gives the few groups that keep a next hop a new object for it, and
// deletes the old one, which all others then lose. If that breaks off, the old
// object is surplus, and the next look at the kernel has its groups rewritten.
func (a *Agent) renewMember(m *member, keepers []groupID, shrinks []rewrite) bool {
	old := m.kernelID
	id, err := a.createMember(m.hop)
	if err != nil {
		return false // the rewrites that follow find out what is wrong
	}
	delete(a.memberByKernelID, old)
	a.recordMember(m, id)
	a.nexthopsStale = true
	var renewals []rewrite
	for _, keeper := range keepers {
		if g := a.group(keeper); g.kernelID != 0 {
			renewals = append(renewals, rewrite{group: keeper, set: g.set})
		}
	}
	for i, w := range shrinks {
		if slices.Contains(keepers, w.group) {
			shrinks[i].old = w.set // its renewal does all
		}
	}
	if !a.writeRewrites(renewals) || !a.deleteNexthop(old) {
		return false
	}
	a.dropper.forget(old)
	return true
}
