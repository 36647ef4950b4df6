package explain

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/spf"
)

// An arrival is a node that packets reach with labels on. The tracer numbers
// arrivals after the nodes, since the labels and not the address decide there.
type arrival struct {
	node   spf.Node
	labels []uint32
}

func (t *tracer) numberOf(a arrival) spf.Node {
	if len(a.labels) == 0 {
		return a.node
	}
	i := slices.IndexFunc(t.arrivals, func(o arrival) bool { return o.node == a.node && slices.Equal(o.labels, a.labels) })
	if i < 0 {
		i, t.arrivals = len(t.arrivals), append(t.arrivals, a)
	}
	return spf.Node(t.size() + i)
}

// leave records the hops out of a node; below are the labels that it leaves alone.
func (t *tracer) leave(v *visit, hops []te.Hop, below []uint32) {
	slices.SortFunc(hops, func(a, b te.Hop) int {
		return cmp.Or(t.compareNodes(a.Neighbor, b.Neighbor), text.Natural(t.link(a.Link).PortName(), t.link(b.Link).PortName()))
	})
	for _, h := range hops {
		step := t.step(h.Link)
		step.Weight, step.Labels = h.Weight, slices.Concat(h.Labels, below)
		v.next, v.hop.Next = append(v.next, t.numberOf(arrival{h.Neighbor, step.Labels})), append(v.hop.Next, step)
	}
	if len(hops) == 0 {
		t.trace.Reachable = false
	}
}

func (t *tracer) switchLabel(a arrival, v *visit) {
	v.hop = Hop{Node: t.name(a.node), Label: a.labels[0], Next: []Step{}}
	t.leave(v, t.engineering.segments.Switch(a.node, a.labels[0]), a.labels[1:])
}

// followEngineered reports whether a node's route to a candidate is an engineered one.
func (t *tracer) followEngineered(n spf.Node, v *visit, candidate spf.Prefix) bool {
	r, shaped := t.engineering.route(n, candidate)
	if !shaped || len(r.Hops) == 0 && !r.Guided {
		return false
	}
	v.hop.Prefix, v.hop.Metric, v.hop.Notes = candidate.Prefix, r.Metric, r.Notes
	if t.leave(v, r.Hops, nil); len(r.Hops) == 0 {
		t.trace.Reasons = append(t.trace.Reasons, fmt.Sprintf("%s discards %v: no path has the colours that it asks for", t.name(n), candidate.Prefix))
	}
	return true
}

// Pin fills in Stacks, or says which link has no label.
func (t *Trace) Pin() error {
	t.Stacks = make([][]uint32, len(t.Paths))
	for i, path := range t.Paths {
		t.Stacks[i] = []uint32{}
		for _, step := range path {
			if step.label == 0 {
				return fmt.Errorf("the link %v has no label, since %s does not switch labels", step, step.From)
			}
			t.Stacks[i] = append(t.Stacks[i], step.label)
		}
	}
	return nil
}
