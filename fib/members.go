package fib

import (
	"errors"
	"fmt"
)

// member is one next hop, and the nexthop object that all groups share for it.
type member struct {
	hop NextHop
	// kernelID is 0 while there is no object.
	kernelID uint32
	// err is the last refusal to create it, and waiting holds off the next try.
	err     error
	waiting bool
	// lost means that it vanished unasked, so that creating it is a repair.
	lost bool
	// outage means that its interface has been down, which explains a loss.
	outage bool
}

func (a *Agent) member(hop NextHop) *member {
	hop = hop.object()
	m := a.members[hop]
	if m == nil {
		m = &member{hop: hop}
		a.members[hop] = m
	}
	return m
}

// provide reports whether routes can use a next hop now, and creates its
// object if that is all it lacks.
func (a *Agent) provide(hop NextHop) bool {
	hop = hop.object()
	m := a.member(hop)
	switch {
	case a.dropped[hop.neighbor()] || !a.links[hop.Interface].up || !hop.Gateway.IsValid():
		return false
	case m.kernelID != 0 || !a.objects:
		return true
	case m.waiting:
		return false
	}
	id, err := a.createMember(hop)
	if errors.Is(err, errDropped) {
		return false
	}
	if err != nil {
		m.err, m.waiting = fmt.Errorf("next hop %s: %w", a.describe(hop), err), true
		a.noteError(m.err)
		a.scheduleRetry()
		return false
	}
	if m.lost && !m.outage {
		a.noteRepair("next hop " + a.describe(hop) + " had been removed")
	}
	a.recordMember(m, id)
	return true
}

func (a *Agent) createMember(hop NextHop) (uint32, error) {
	return a.createNexthop(func(id uint32) error {
		return a.dropper.create(id, hop, func() error {
			a.control.addMember(id, a.settings.Protocol, hop)
			return a.control.call()
		})
	})
}

func (a *Agent) recordMember(m *member, id uint32) {
	*m = member{hop: m.hop, kernelID: id}
	a.memberByKernelID[id] = m
}

// forgetMember notes that a member's object is no more, or no longer ours.
func (a *Agent) forgetMember(m *member) {
	m.lost = a.dropper.forget(m.kernelID)
	delete(a.memberByKernelID, m.kernelID)
	m.kernelID = 0
}

// noteOutage takes an interface's last known state, and compares it with the present.
func (a *Agent) noteOutage(old kernelLink) {
	now := a.links[old.index]
	if old.ignoresLinkDown && !now.ignoresLinkDown {
		a.scheduleTidy() // which sets it again
	}
	if now.up && now.carrierLosses == old.carrierLosses {
		return
	}
	for hop, m := range a.members {
		if hop.Interface == old.index {
			m.outage = true
		}
	}
}

// deleteMember removes a member's object, which takes it out of every group.
func (a *Agent) deleteMember(m *member) bool {
	if !a.deleteNexthop(m.kernelID) {
		return false
	}
	a.forgetMember(m)
	m.lost = false
	return true
}

func (a *Agent) memberIDs(set hopSet) []groupMember {
	var ids []groupMember
	for _, hop := range set.hops() {
		ids = append(ids, groupMember{a.member(hop).kernelID, hop.extraWeight()})
	}
	return ids
}

// hopProblem says why a next hop that is not dropped cannot be used.
func (a *Agent) hopProblem(hop NextHop) error {
	link, exists := a.links[hop.Interface]
	switch {
	case !hop.Gateway.IsValid():
		return fmt.Errorf("a next hop on interface %d has no gateway", hop.Interface)
	case !exists:
		return fmt.Errorf("next hop %s: there is no interface %d", hop.Gateway, hop.Interface)
	case !link.up:
		return fmt.Errorf("next hop %s: the interface is down or has no carrier", a.describe(hop))
	case a.members[hop.object()] != nil:
		return a.members[hop.object()].err
	}
	return nil
}

func (a *Agent) describe(hop NextHop) string {
	if link, exists := a.links[hop.Interface]; exists {
		return fmt.Sprintf("%s on %q", hop.Gateway, link.name)
	}
	return hop.String()
}
