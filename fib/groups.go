package fib

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// groupID numbers a group within the agent. It is not the kernel's ID.
type groupID uint32

// Two groups stand for routes that use none of ours.
const (
	// alienGroup: the route is ours, and its next hops are not what we write.
	alienGroup groupID = 1 + iota
	discardGroup
	firstGroup
)

// group is a nexthop group in the kernel. Where next hops are inline it is
// only our name for a set of them.
type group struct {
	// kernelID is 0 for inline next hops.
	kernelID uint32
	class    class
	// set is empty if the group is unfit for any route as it stands.
	set hopSet
	// inline is set unpacked, for groups with no kernelID.
	inline []NextHop
	// slots are bound to it, and routes use it. It lives while either does.
	slots, routes int
	// gone means that the kernel deleted it, and with it its routes.
	gone bool
	// disowned means that another program has overwritten it.
	disowned bool
	// rewriting is set, within one plan, until the kernel has the set next.
	rewriting bool
	next      hopSet
	owner     owner
	// refusals counts refused rewrites in a row.
	refusals int
}

func (g *group) ours() bool { return !g.gone && !g.disowned }

func (g *group) key() groupKey { return groupKey{g.class, g.set} }
func (g *group) home() home    { return home{g.key(), g.owner} }

// groupKey is what makes two groups alike to the routes that use them.
type groupKey struct {
	class class
	set   hopSet
}

func (a *Agent) group(id groupID) *group { return a.groups.At(uint32(id)) }

// allGroups walks the real groups, including those that are no longer ours.
func (a *Agent) allGroups(yield func(groupID, *group) bool) {
	for id := firstGroup; uint32(id) <= a.groups.Last(); id++ {
		if g := a.group(id); (g.kernelID != 0 || g.inline != nil) && !yield(id, g) {
			return
		}
	}
}

// recordGroup notes a group that exists.
func (a *Agent) recordGroup(kernelID uint32, at home) groupID {
	number, g := a.groups.New()
	id := groupID(number)
	if g.kernelID = kernelID; kernelID != 0 {
		a.groupByKernelID[kernelID] = id
	} else {
		g.inline = at.set.hops()
	}
	a.rehome(id, at)
	a.scheduleTidy()
	return id
}

// rekey changes the class or set that a group is known by.
func (a *Agent) rekey(id groupID, key groupKey) { a.rehome(id, home{key, a.group(id).owner}) }

func (a *Agent) rehome(id groupID, at home) {
	g := a.group(id)
	old := g.home()
	if rest := slices.DeleteFunc(a.groupsByHome[old], func(other groupID) bool { return other == id }); len(rest) > 0 {
		a.groupsByHome[old] = rest
	} else {
		delete(a.groupsByHome, old)
	}
	g.class, g.set, g.owner = at.class, at.set, at.owner
	if !at.set.empty() && at.class != unknownClass {
		a.groupsByHome[at] = append(a.groupsByHome[at], id)
	}
}

// retire takes a group out of use. Its record stays while rows refer to it.
func (a *Agent) retire(id groupID) {
	delete(a.groupByKernelID, a.group(id).kernelID)
	a.rekey(id, groupKey{class: unknownClass})
}

// steadyGroup returns the largest group of a home that is not about to be
// rewritten, or 0.
func (a *Agent) steadyGroup(at home) groupID {
	var best groupID
	for _, id := range a.groupsByHome[at] {
		if g := a.group(id); !g.rewriting && (best == 0 || g.routes > a.group(best).routes) {
			best = id
		}
	}
	return best
}

// ensureGroup returns a steady group of a home, creating it if need be.
func (a *Agent) ensureGroup(at home) (groupID, error) {
	if id := a.steadyGroup(at); id != 0 {
		return id, nil
	}
	return a.createGroup(at)
}

func (a *Agent) createGroup(at home) (groupID, error) {
	if !a.objects || at.owner == noObject {
		return a.recordGroup(0, at), nil
	}
	members := a.memberIDs(at.set)
	kernelID, err := a.createNexthop(func(id uint32) error {
		a.control.addGroup(id, &a.settings, members, createOnly)
		return a.control.call()
	})
	if err != nil {
		err = fmt.Errorf("creating a nexthop group: %w", err)
		a.noteError(err)
		a.nexthopsStale = true
		return 0, err
	}
	return a.recordGroup(kernelID, at), nil
}

// Nexthop IDs are shared by all programs, and most count up from 1. Each
// protocol number gets a block of its own, far from there.
const (
	nexthopIDBase  = 0x6000_0000
	nexthopIDBlock = 1 << 20
)

// createNexthop runs an exclusive create with one ID after another until it
// finds a free one. IDs rotate, so a deleted one is not soon seen again.
func (a *Agent) createNexthop(create func(id uint32) error) (uint32, error) {
	for range nexthopIDBlock {
		a.lastNexthop = (a.lastNexthop + 1) % nexthopIDBlock
		id := a.nexthopIDStart() + a.lastNexthop
		if a.knownNexthop(id) {
			continue
		}
		var err error
		a.unlocked(func() { err = create(id) })
		if !errors.Is(err, unix.EEXIST) {
			a.counters.NexthopWrites++
			return id, err
		}
	}
	return 0, errors.New("no nexthop ID is free")
}

func (a *Agent) nexthopIDStart() uint32 {
	return nexthopIDBase + uint32(a.settings.Protocol)*nexthopIDBlock
}

func (a *Agent) knownNexthop(id uint32) bool {
	return a.groupByKernelID[id] != 0 || a.memberByKernelID[id] != nil
}

// deleteNexthop removes a member or a group, and reports whether it is gone.
func (a *Agent) deleteNexthop(id uint32) bool {
	a.control.nameNexthop(unix.RTM_DELNEXTHOP, id)
	err := a.callControl()
	if err != nil && !errors.Is(err, unix.ENOENT) {
		a.noteError(fmt.Errorf("deleting nexthop %d: %w", id, err))
		a.scheduleRetry()
		return false
	}
	return true
}

// callControl sends the one nexthop request that the control socket holds.
func (a *Agent) callControl() (err error) {
	a.counters.NexthopWrites++
	a.unlocked(func() { err = a.control.call() })
	return err
}
