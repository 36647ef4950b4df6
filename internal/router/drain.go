package router

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// Drain is what the operator has asked for. It is never modified once passed in.
type Drain struct {
	Node bool
	// Links are port names; both directions of their links are drained.
	Links []string
	// ReverseMetrics, by port name, are added to the neighbours' metrics towards us.
	ReverseMetrics map[string]uint32
}

type drainState struct {
	wanted Drain
	node   ramp
	links  map[string]*ramp
	moving bool
}

// restoreDrain starts out drained, so that a restart never attracts traffic.
func (r *Router) restoreDrain(stored Drain) {
	r.drain = drainState{wanted: stored, links: map[string]*ramp{}}
	if stored.Node {
		r.drain.node.jump(noTransitStep)
	}
	for _, name := range stored.Links {
		r.drain.links[name] = &ramp{step: fullOffsetStep}
	}
}

// SetDrain starts moving traffic as asked.
func (r *Router) SetDrain(now time.Time, wanted Drain) {
	r.drain.wanted = wanted
	for _, name := range wanted.Links {
		if r.drain.links[name] == nil {
			r.drain.links[name] = &ramp{}
		}
	}
	r.reconcile(now)
}

// Drain returns what was asked for, and whether traffic is still being moved.
func (r *Router) Drain() (wanted Drain, moving bool) { return r.drain.wanted, r.drain.moving }

func (r *Router) advanceDrain(now time.Time) {
	d := &r.drain
	target := 0
	if d.wanted.Node || r.life.stage >= Leaving {
		target = noTransitStep
	}
	done := r.advanceRamp(now, &d.node, target)
	if done && r.life.stage == Leaving {
		r.enter(now, Withdrawing)
	}

	for _, name := range slices.Sorted(maps.Keys(d.links)) {
		target := 0
		if slices.Contains(d.wanted.Links, name) {
			target = fullOffsetStep
		}
		if !r.advanceRamp(now, d.links[name], target) {
			done = false
		} else if target == 0 {
			delete(d.links, name)
		}
	}
	if done && d.moving {
		r.inform(DrainEvent, "traffic has moved; drained now: %s", d.describe())
	}
	d.moving = !done
}

func (d *drainState) describe() string {
	drained := d.wanted.Links
	if d.node.step > 0 {
		drained = append([]string{"the node"}, drained...)
	}
	return cmp.Or(strings.Join(drained, ", "), "nothing")
}

func (r *Router) linkDrainOffset(portName string) uint32 {
	// Twins look like one node with the links of both: a shortcut that does not exist.
	if r.hasTwin {
		return fullOffset
	}
	if m := r.drain.links[portName]; m != nil {
		return r.offset(m.step)
	}
	return 0
}

// NodeDrainMoving reports whether traffic is being moved off or onto the node
// as a whole. Unlike Drain, it does not count the drains of links.
func (r *Router) NodeDrainMoving() bool {
	d := &r.drain
	if d.wanted.Node {
		return d.moving && (d.node.step < noTransitStep || len(d.links) == 0)
	}
	return r.life.stage < Leaving && d.node.step > 0
}
