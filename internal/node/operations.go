package node

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/prefixes"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/state"
)

func drainOf(s *state.State) router.Drain {
	return router.Drain{Node: s.Drained, Links: s.DrainedLinks, ReverseMetrics: s.ReverseMetrics}
}

func drainVerb(drained bool) string {
	if drained {
		return "draining"
	}
	return "undraining"
}

// Drain stores whether the node is drained and starts moving traffic; see WaitDrained.
func (n *Node) Drain(drained bool) error {
	return n.changeDrain(drainVerb(drained)+" the node", func(s *state.State) { s.Drained = drained })
}

// DrainLink is Drain for both directions of a port's links.
func (n *Node) DrainLink(name string, drained bool) error {
	if err := n.checkPort(name, slices.Contains(n.store.Get().DrainedLinks, name)); err != nil {
		return err
	}
	return n.changeDrain(drainVerb(drained)+" "+name, func(s *state.State) {
		s.DrainedLinks = slices.DeleteFunc(s.DrainedLinks, func(other string) bool { return other == name })
		if drained {
			s.DrainedLinks = append(s.DrainedLinks, name)
			slices.Sort(s.DrainedLinks)
		}
	})
}

// SetReverseMetric stores what a port's neighbours add to their metric towards us; 0 is nothing.
func (n *Node) SetReverseMetric(name string, metric uint32) error {
	if err := n.checkPort(name, n.store.Get().ReverseMetrics[name] != 0); err != nil {
		return err
	}
	return n.changeDrain(fmt.Sprintf("%s reverse metric: %d", name, metric), func(s *state.State) {
		if s.ReverseMetrics[name] = metric; metric == 0 {
			delete(s.ReverseMetrics, name)
		}
	})
}

// checkPort accepts a fabric port, and one that is gone but still in the stored state.
func (n *Node) checkPort(name string, stored bool) error {
	if stored || slices.ContainsFunc(n.Ports(), func(p port.Port) bool { return p.Name == name }) {
		return nil
	}
	return fmt.Errorf("%w: %q is not a fabric port; \"show links\" lists them", router.ErrNotFound, name)
}

func (n *Node) changeDrain(what string, change func(*state.State)) error {
	return n.changeStored(string(router.DrainEvent), what, change, func(now time.Time, stored *state.State) { n.router.SetDrain(now, drainOf(stored)) })
}

// changeStored applies an operator's change to the router once it is on the disk.
func (n *Node) changeStored(kind, what string, change func(*state.State), apply func(time.Time, *state.State)) error {
	n.operationsMu.Lock()
	defer n.operationsMu.Unlock()
	if n.isDone() {
		return router.ErrStopping
	}
	if err := n.store.Update(change); err != nil {
		return fmt.Errorf("nothing has changed, since it could not be stored: %w", err)
	}
	stored := n.store.Get()
	n.record(Event{Kind: kind, Text: what, Cause: "the operator"})
	n.edit(func(now time.Time) { apply(now, &stored) })
	return nil
}

// WaitDrained returns once traffic has moved as last asked.
func (n *Node) WaitDrained(ctx context.Context) error {
	return n.waitUntil(ctx, func(r *router.Router) bool {
		_, moving := r.Drain()
		return !moving
	})
}

// waitUntil waits for a condition that an event announces.
func (n *Node) waitUntil(ctx context.Context, holds func(*router.Router) bool) error {
	for {
		changed, met := n.Changed(), false
		n.ReadRouter(func(r *router.Router) { met = holds(r) })
		if met {
			return nil
		}
		select {
		case <-changed:
		case <-n.done:
			return router.ErrStopping
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (n *Node) operate(operation func(now time.Time) error) (err error) {
	if !n.edit(func(now time.Time) { err = operation(now) }) {
		return router.ErrStopping
	}
	return err
}

// AddPrefix announces a prefix until WithdrawPrefix or the end of the process.
func (n *Node) AddPrefix(entry prefixes.Entry) error {
	return n.operate(func(now time.Time) error { return n.router.AddPrefix(now, entry) })
}

// WithdrawPrefix undoes AddPrefix.
func (n *Node) WithdrawPrefix(prefix netip.Prefix) error {
	return n.operate(func(now time.Time) error { return n.router.WithdrawPrefix(now, prefix) })
}

// Inject announces an NLRI in another node's name, until Retract or the end of the process.
func (n *Node) Inject(nlri bgpls.NLRI, attribute bgpls.Attribute) error {
	return n.operate(func(now time.Time) error { return n.router.Inject(now, nlri, attribute) })
}

// Retract undoes Inject.
func (n *Node) Retract(nlri bgpls.NLRI) error {
	return n.operate(func(now time.Time) error { return n.router.Retract(now, nlri) })
}
