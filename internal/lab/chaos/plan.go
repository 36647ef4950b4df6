package chaos

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/lab"
)

const longestGap = 400 * time.Millisecond

type action func(context.Context) error

// simply makes an action of a change that cannot wait for anything.
func simply(change func() error) action { return func(context.Context) error { return change() } }

// claim is a part of the fabric that only one standing fault may change.
type claim struct{ part, of string }

// fault is a change. With an undo it stands until that is called.
type fault struct {
	text     string
	claims   []claim
	do, undo action
}

// kind draws a fault. It reads nothing that can differ between two runs of a seed.
type kind func(*planner) fault

// step is one entry of a round.
type step struct {
	after time.Duration
	text  string
	run   action
}

// planner deals the kinds of fault like cards, so that a short run has them all.
type planner struct {
	*rand.Rand
	fabric   *lab.Fabric
	nodes    []*node // in the order of the fabric's
	deck     []kind
	standing []fault
	serial   int // makes prefixes that were never seen before
}

var kinds = slices.Concat(linkKinds, processKinds, reloadKinds, kernelKinds)

// round undoes about half of the standing faults, and deals new ones, of which
// a third are undone at once. At most one fault for two nodes stays standing.
func (p *planner) round(faults int) (steps []step) {
	for i := len(p.standing) - 1; i >= 0; i-- {
		if p.IntN(2) == 0 {
			steps = append(steps, p.undo(i))
		}
	}
	for range faults {
		f := p.deal()
		steps = append(steps, step{p.gap(), f.text, f.do})
		if f.undo == nil {
			continue
		}
		if p.standing = append(p.standing, f); p.IntN(3) == 0 {
			steps = append(steps, p.undo(len(p.standing)-1))
		}
	}
	for len(p.standing) > len(p.nodes)/2 {
		steps = append(steps, p.undo(0))
	}
	return steps
}

// healing undoes every standing fault.
func (p *planner) healing() (steps []step) {
	for len(p.standing) > 0 {
		steps = append(steps, p.undo(p.IntN(len(p.standing))))
	}
	return steps
}

func (p *planner) undo(i int) step {
	f := p.standing[i]
	p.standing = slices.Delete(p.standing, i, i+1)
	return step{p.gap(), "undone: " + f.text, f.undo}
}

// gap is often none, so that changes also meet in one batch of events.
func (p *planner) gap() time.Duration {
	return max(0, time.Duration(p.Int64N(int64(longestGap*3/2)))-longestGap/2).Round(time.Millisecond)
}

// deal passes over a kind only if standing faults leave it no place.
func (p *planner) deal() fault {
	const attempts = 20
	for {
		if len(p.deck) == 0 {
			p.deck = slices.Clone(kinds)
			p.Shuffle(len(p.deck), func(i, j int) { p.deck[i], p.deck[j] = p.deck[j], p.deck[i] })
		}
		draw := p.deck[0]
		p.deck = p.deck[1:]
		for range attempts {
			if f := draw(p); !slices.ContainsFunc(f.claims, p.claimed) {
				return f
			}
		}
	}
}

func (p *planner) claimed(c claim) bool {
	return slices.ContainsFunc(p.standing, func(f fault) bool { return slices.Contains(f.claims, c) })
}

func (p *planner) nodeWhere(fits func(*node) bool) *node {
	for {
		if n := pick(p.Rand, p.nodes); fits(n) {
			return n
		}
	}
}

func (p *planner) anySwitch() *node { return p.nodeWhere(func(n *node) bool { return !n.Reflector }) }

func (p *planner) portWhere(fits func(*lab.Port) bool) *lab.Port {
	for {
		if port := pick(p.Rand, p.anySwitch().Ports); fits(port) {
			return port
		}
	}
}

func (p *planner) anyPort() *lab.Port { return pick(p.Rand, p.anySwitch().Ports) }

func (p *planner) owner(port *lab.Port) *node {
	return p.nodes[slices.Index(p.fabric.Nodes, port.Node)]
}
