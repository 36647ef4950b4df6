package fib

import "slices"

// A destination with many routes gets a group of its own, so that a failure
// which touches it alone is one rewrite and moves no route.
//
// Their number is small, because the kernel walks the whole IPv4 table for each
// group that loses its last member, and in compat mode for each one rewritten.
const maxPrivate, maxPrivateInCompat = 32, 8

// countPrivate prepares for deservesPrivate.
func (a *Agent) countPrivate() {
	a.private = 0
	for _, g := range a.allGroups {
		if g.private && g.slots > 0 && g.ours() {
			a.private++
		}
	}
}

// deservesPrivate reports whether a slot should get one of the private groups
// that are left. Rewriting an IPv6 group costs by routes, as moving them does.
func (a *Agent) deservesPrivate(s slot) bool {
	count, least := int(a.routesOf(s).count), a.options.privateRoutes
	if !a.objects || s.class() != classOf(ipv4, primary) || least == 0 || count < least || a.private >= maxPrivate {
		return false
	}
	a.compat.refresh()
	return !a.compat.on || a.private < maxPrivateInCompat && a.worthAWalk(count)
}

// worthAWalk reports whether a rewrite in compat mode beats moving so many IPv4 routes.
func (a *Agent) worthAWalk(routes int) bool {
	return routes*walkRatio >= a.table.rows.Len()-a.table.long.Len()
}

// groupFor returns the group that a slot moves to.
func (a *Agent) groupFor(s slot, key groupKey) (groupID, error) {
	if !a.deservesPrivate(s) {
		return a.ensureGroup(key)
	}
	id, err := a.createGroup(key)
	if err == nil {
		a.setPrivate(id, true)
	}
	return id, err
}

// setPrivate hides a group from other slots, or shows it again.
func (a *Agent) setPrivate(id groupID, private bool) {
	g := a.group(id)
	if g.private = private; private {
		a.private++
	} else {
		a.private--
	}
	a.rekey(id, groupKey{g.class, g.set})
}

// reviewPrivate follows destinations that have grown, shrunk or been adopted.
// Those that are alone in a group come first, so that a restart moves no route.
func (a *Agent) reviewPrivate() {
	a.countPrivate()
	var sharing []slot
	for s := range a.slots {
		id := a.groupOf(s)
		if id == 0 || !a.group(id).ours() {
			continue
		}
		switch g := a.group(id); {
		case g.private:
			if int(a.routesOf(s).count) < a.options.privateRoutes/2 {
				a.setPrivate(id, false)
			}
		case !a.deservesPrivate(s):
		case g.slots == 1:
			a.setPrivate(id, true)
		default:
			sharing = append(sharing, s)
		}
	}
	lacksObject := func(hop NextHop) bool { return a.member(hop).kernelID == 0 }
	for _, s := range sharing {
		switch g := a.group(a.groupOf(s)); {
		case !a.deservesPrivate(s) || g.set.empty() || slices.ContainsFunc(g.set.hops(), lacksObject):
		case g.slots == 1:
			a.setPrivate(a.groupOf(s), true)
		default:
			// If it is refused, the routes are right where they are.
			if to, err := a.groupFor(s, groupKey{g.class, g.set}); err == nil {
				a.bind(s, to)
			}
		}
	}
}
