package router

import (
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/deadline"
)

// Raising a metric in one jump makes neighbours loop packets until both have
// converged. Two neighbours give up a path at offsets that differ by the cost
// of the link between them and back, so steps of one link's metric move them
// one after the other. Eight steps outlast every detour of a 5-stage Clos.
const (
	smallSteps     = 8
	fullOffsetStep = smallSteps + 1
	noTransitStep  = fullOffsetStep + 1

	fullOffset = config.DrainedMetric
)

// ramp moves a metric offset up or down, a step at a time.
type ramp struct {
	step      int
	steppedAt time.Time
	settling  bool // it reached its target less than a step's time ago
}

func (m *ramp) jump(step int) { *m = ramp{step: step} }

// advanceRamp takes a step towards target if one is due, and reports whether
// the ramp has been there for a step's time.
func (r *Router) advanceRamp(now time.Time, m *ramp, target int) bool {
	if m.step == target && !m.settling {
		return true
	}
	if !r.reached(now, m.steppedAt.Add(r.config.SPF.DrainStep)) {
		return false
	}
	switch {
	case m.step < target:
		m.step++
	case m.step > target:
		m.step--
	default:
		m.settling = false
		return true
	}
	m.steppedAt, m.settling = now, true
	r.due = deadline.Earliest(r.due, now.Add(r.config.SPF.DrainStep))
	return false
}

func (r *Router) offset(step int) uint32 {
	if step >= fullOffsetStep {
		return fullOffset
	}
	if step == 0 {
		return 0
	}
	unit := uint32(fullOffset / fullOffsetStep)
	for i := range r.ports {
		unit = min(unit, r.ports[i].Config.Metric)
	}
	return uint32(step) * unit
}
