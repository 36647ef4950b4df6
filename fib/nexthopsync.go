package fib

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// listNexthops returns all nexthop objects by ID.
func listNexthops(s *socket) (map[uint32]kernelNexthop, error) {
	listed, err := list(s, unix.RTM_GETNEXTHOP, parseNexthop)
	if err != nil {
		return nil, fmt.Errorf("listing nexthops: %w", err)
	}
	objects := make(map[uint32]kernelNexthop, len(listed))
	for _, n := range listed {
		objects[n.id] = n
	}
	return objects, nil
}

// syncNexthops reads the kernel's nexthop objects and believes them over our
// records. The kernel says little about what it does to them when a carrier
// goes, and they are few, so this is done on every hint.
func (a *Agent) syncNexthops() error {
	if !a.objects {
		return nil
	}
	var objects map[uint32]kernelNexthop
	var err error
	a.unlocked(func() { objects, err = listNexthops(a.control) })
	if err != nil {
		return err
	}
	if len(objects) == 0 {
		if err := a.confirmNoNexthops(); err != nil {
			return err
		}
	}
	membersChanged := a.syncMembers(objects)
	if a.syncGroups(objects) || membersChanged {
		a.replanAll()
		a.scheduleTidy()
	}
	return nil
}

// confirmNoNexthops checks an empty dump by asking for one object that we know.
func (a *Agent) confirmNoNexthops() error {
	for id := range a.memberByKernelID {
		a.control.nameNexthop(unix.RTM_GETNEXTHOP, id)
		if err := a.control.call(); !errors.Is(err, unix.ENOENT) {
			return errors.Join(fmt.Errorf("the kernel listed no nexthops, but does not deny having %d", id), err)
		}
		break
	}
	return nil
}

func (a *Agent) syncMembers(objects map[uint32]kernelNexthop) (changed bool) {
	for id, m := range a.memberByKernelID {
		if n := objects[id]; n.protocol != a.settings.Protocol || n.hop != m.hop || n.unusual {
			a.forgetMember(m)
			changed = true
		} else if a.links[m.hop.Interface].up {
			m.outage = false // it was too brief for the kernel to act on
		}
	}
	for _, id := range a.surplus {
		a.dropper.forget(id)
	}
	a.surplus = a.surplus[:0]
	for id, n := range objects {
		if n.protocol != a.settings.Protocol || n.members != nil || a.memberByKernelID[id] != nil {
			continue
		}
		a.dropper.adopt(id, n.hop)
		if m := a.member(n.hop); m.kernelID == 0 && !n.unusual {
			a.recordMember(m, id)
			changed = true
		} else {
			a.surplus = append(a.surplus, id)
			a.scheduleTidy()
		}
	}
	return changed
}

func (a *Agent) syncGroups(objects map[uint32]kernelNexthop) (changed bool) {
	for kernelID, id := range a.groupByKernelID {
		g := a.group(id)
		n, exists := objects[kernelID]
		set := a.setOfGroup(n)
		if n.protocol == a.settings.Protocol && n.members != nil && set == g.set {
			continue
		}
		changed = true
		// Losing the members that are gone is the kernel's own doing.
		expected := g.set.keep(func(hop NextHop) bool { return a.member(hop).kernelID != 0 })
		if g.slots > 0 && (set != expected || exists && n.protocol != a.settings.Protocol) {
			a.noteRepair(fmt.Sprintf("nexthop group %d had been changed or removed", kernelID))
		}
		if n.protocol == a.settings.Protocol && n.members != nil {
			a.rekey(id, groupKey{g.class, set})
			continue
		}
		g.gone, g.disowned = !exists, exists
		a.retire(id)
	}
	for kernelID, n := range objects {
		if n.protocol == a.settings.Protocol && n.members != nil && a.groupByKernelID[kernelID] == 0 {
			id := a.recordGroup(kernelID, home{groupKey: groupKey{unknownClass, a.setOfGroup(n)}})
			if n.resilient != a.settings.Resilient {
				a.group(id).refusals = planAttempts // the kernel cannot change a group's type
			}
		}
	}
	return changed
}

// setOfGroup returns a group's next hops, or the empty set unless it is made
// of our members in the way that we make groups.
func (a *Agent) setOfGroup(n kernelNexthop) hopSet {
	hops := make([]NextHop, len(n.members))
	for i, id := range n.members {
		m := a.memberByKernelID[id]
		if m == nil || n.unusual || n.resilient != a.settings.Resilient {
			return hopSet{}
		}
		hops[i] = m.hop
		hops[i].Weight = n.weights[i]
	}
	return makeHopSet(hops)
}
