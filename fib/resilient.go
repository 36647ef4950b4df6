package fib

import "golang.org/x/sys/unix"

// What package unix lacks of linux/nexthop.h.
const (
	nhaResilientGroup  = 12
	nhaBuckets         = 1
	nhaIdleTimer       = 2
	nhaUnbalancedTimer = 3
	groupTypeResilient = 1
)

const (
	resilientBuckets = MaxWidth
	// A member that joins or gains weight takes buckets that have been idle
	// for idleTicks, and busy ones after unbalancedTicks. A tick is 10 ms.
	idleTicks       = 10 * 100
	unbalancedTicks = 60 * 100
)

func (b *batch) makeResilient() {
	b.short(unix.NHA_GROUP_TYPE, groupTypeResilient)
	start := b.open(nhaResilientGroup | unix.NLA_F_NESTED)
	b.short(nhaBuckets, resilientBuckets)
	b.number(nhaIdleTimer, idleTicks)
	b.number(nhaUnbalancedTimer, unbalancedTicks)
	b.shut(start)
}

// planResilient stands in for plan. Flows keep their paths only while their
// route keeps its group, so each slot has a group of its own, changed in place.
func (a *Agent) planResilient(moves []move) {
	for _, m := range moves {
		if m.set.empty() {
			a.bind(m.slot, 0) // first, so that its group can be inherited
		}
	}
	var rewrites []rewrite
	for _, m := range moves {
		if m.set.empty() {
			continue
		}
		key := groupKey{m.slot.class(), m.set}
		id := a.ownGroup(m.slot)
		switch {
		case id != 0:
			rewrites = append(rewrites, rewrite{id, a.group(id).set, m.set})
			a.group(id).rewriting = true
			a.rekey(id, key)
		case a.refusedGroups[key] == nil:
			var err error
			if id, err = a.createGroup(home{groupKey: key}); err != nil {
				a.refusedGroups[key] = err
				a.scheduleRetry()
			}
		}
		a.bind(m.slot, id)
	}
	if len(rewrites) > 0 {
		a.carryOut(rewrites)
	}
}

// ownGroup returns a group that no other slot uses, or 0. A prefix that gains or
// loses an originator comes to a new slot, which inherits the group it had.
func (a *Agent) ownGroup(s slot) groupID {
	id, users := a.groupOf(s), 1
	if id == 0 {
		id, users = a.table.at(a.routesOf(s).first).group[s.class().role()], 0
	}
	if id < firstGroup {
		return 0
	}
	if g := a.group(id); g.slots != users || g.kernelID == 0 || !g.ours() || g.class != s.class() || g.refusals >= planAttempts {
		return 0
	}
	return id
}
