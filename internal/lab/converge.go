package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	convergePoll = 20 * time.Millisecond
	measurePoll  = 200 * time.Microsecond
	readyTimeout = 5 * time.Second
)

// expectation is what the model wants of one kernel at one moment.
type expectation struct {
	node   *Node
	routes map[netip.Prefix][]*Port
	usable map[*Port]bool
	metric uint32 // of a primary route
}

func (f *Fabric) expectations() []expectation {
	f.mu.Lock()
	defer f.mu.Unlock()
	var all []expectation
	for _, n := range f.Nodes {
		if n.presence() == Routing {
			all = append(all, n.expectation())
		}
	}
	return all
}

func (n *Node) expectation() expectation {
	e := expectation{node: n, usable: make(map[*Port]bool), metric: n.fib.Metric}
	if n.External || n.fib.Enabled {
		e.routes = n.expected()
	}
	for _, p := range n.Ports {
		e.usable[p] = p.usable()
	}
	return e
}

// check returns the first way in which the kernel departs from the expectation.
func (e expectation) check() error {
	routes, err := e.node.Routes()
	if err != nil {
		return err
	}
	if err := e.compare(routes); err != nil {
		return fmt.Errorf("%s: %w", text.Clean(e.node.Name), err)
	}
	return nil
}

func (e expectation) compare(routes []Route) error {
	routes = slices.DeleteFunc(routes, func(r Route) bool { return r.Type != unix.RTN_UNICAST })
	found := 0
	for i, r := range routes {
		wanted, ok := e.routes[r.Prefix]
		if !ok {
			return fmt.Errorf("%s is routed over %s, and should have no route", r.Prefix, r.PortNames())
		}
		if err := e.checkHops(r); err != nil {
			return err
		}
		if i > 0 && routes[i-1].Prefix == r.Prefix {
			continue // a backup
		}
		found++
		if len(r.Hops) != len(wanted) || slices.ContainsFunc(wanted, r.avoids) {
			return fmt.Errorf("%s is routed over %s, and should be over %s", r.Prefix, r.PortNames(), portNames(wanted))
		}
		if !e.node.External && r.Metric != e.metric {
			return fmt.Errorf("%s has a route of metric %d, but no primary of metric %d", r.Prefix, r.Metric, e.metric)
		}
	}
	if found == len(e.routes) {
		return nil
	}
	return e.describeMissing(routes, len(e.routes)-found)
}

func (e expectation) checkHops(r Route) error {
	for _, hop := range r.Hops {
		if !e.usable[hop.Port] {
			return fmt.Errorf("%s (metric %d) is routed over %s, which is not usable", r.Prefix, r.Metric, portNames([]*Port{hop.Port}))
		}
		peer := hop.Port.Peer
		if !hop.Gateway.IsValid() || !slices.Contains([]netip.Addr{peer.LinkLocal, peer.IPv4.Addr(), peer.IPv6.Addr()}, hop.Gateway) {
			return fmt.Errorf("%s has gateway %s, which is not the neighbour on %s", r.Prefix, hop.Gateway, hop.Port.Name)
		}
	}
	return nil
}

func (e expectation) describeMissing(routes []Route, count int) error {
	for prefix, wanted := range e.routes {
		if _, ok := slices.BinarySearchFunc(routes, prefix, func(r Route, p netip.Prefix) int { return r.Prefix.Compare(p) }); !ok {
			return fmt.Errorf("%d of %d routes are missing, such as %s over %s", count, len(e.routes), prefix, portNames(wanted))
		}
	}
	return nil
}

func (r Route) avoids(p *Port) bool {
	return !slices.ContainsFunc(r.Hops, func(hop Hop) bool { return hop.Port == p })
}

// PortNames returns the sorted names of the route's ports.
func (r Route) PortNames() []string {
	ports := make([]*Port, len(r.Hops))
	for i, hop := range r.Hops {
		ports[i] = hop.Port
	}
	return portNames(ports)
}

func portNames(ports []*Port) []string {
	names := make([]string, len(ports))
	for i, p := range ports {
		names[i] = "(no fabric port)"
		if p != nil {
			names[i] = p.Name
		}
	}
	slices.Sort(names)
	return names
}

// CheckRoutes returns the first difference between the node's kernel and the
// model. Backups may be any, but must use working links.
func (n *Node) CheckRoutes() error {
	n.fabric.mu.Lock()
	e := n.expectation()
	n.fabric.mu.Unlock()
	return e.check()
}

// Ready returns nil once the daemon says that it has finished starting.
func (n *Node) Ready(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	answer, err := n.API().GetStatus(ctx, new(api.GetStatusRequest))
	if err != nil {
		return fmt.Errorf("%s does not answer: %w", text.Clean(n.Name), err)
	}
	if status := answer.GetStatus(); !status.GetReady() {
		return fmt.Errorf("%s is not ready: %s", text.Clean(n.Name), status.GetStage())
	}
	return nil
}

// Quiet returns nil if the daemon's SPF is not backing off.
func (n *Node) Quiet(ctx context.Context) error {
	answer, err := n.API().GetSpf(ctx, new(api.GetSpfRequest))
	if err != nil {
		return fmt.Errorf("%s does not answer: %w", text.Clean(n.Name), err)
	}
	if answer.GetSpf().GetState() != api.BackoffState_BACKOFF_STATE_QUIET {
		return fmt.Errorf("the SPF of %s is still backing off", text.Clean(n.Name))
	}
	return nil
}

// Converged returns nil if every Routing node is ready and its kernel equals
// the model, and otherwise the first reason why not.
func (f *Fabric) Converged(ctx context.Context) error {
	if err := f.crashed(); err != nil {
		return err
	}
	expectations := f.expectations()
	for _, e := range expectations {
		if e.node.External {
			continue
		}
		if err := e.node.Ready(ctx); err != nil {
			return err
		}
	}
	return checkAll(expectations)
}

// WaitConverged waits until Converged. It gives up at once if a daemon crashes.
func (f *Fabric) WaitConverged(ctx context.Context) error {
	return poll(ctx, convergePoll, func() error { return f.Converged(ctx) })
}

// Wait polls a check until it passes. It gives up at once if a daemon crashes.
func (f *Fabric) Wait(ctx context.Context, interval time.Duration, check func() error) error {
	return poll(ctx, interval, func() error {
		if err := f.crashed(); err != nil {
			return err
		}
		return check()
	})
}

// WaitQuiet waits until no daemon's SPF is backing off (RFC 8405), so that the
// next change is met as on a fabric at rest.
func (f *Fabric) WaitQuiet(ctx context.Context) error {
	return poll(ctx, convergePoll, func() error {
		for _, n := range f.Nodes {
			if !n.Running() {
				continue
			}
			if err := n.Quiet(ctx); err != nil {
				return err
			}
		}
		return f.crashed()
	})
}

// Measure makes a change, and returns the time from its start until every
// kernel was seen to equal the model. It asks the daemons nothing. The figure
// is an upper bound: it includes making the change and reading the kernels.
func (f *Fabric) Measure(ctx context.Context, change func() error) (time.Duration, error) {
	start := time.Now()
	if err := change(); err != nil {
		return 0, err
	}
	expectations := f.expectations()
	err := f.Wait(ctx, measurePoll, func() error { return checkAll(expectations) })
	return time.Since(start), err
}

func checkAll(expectations []expectation) error {
	for _, e := range expectations {
		if err := e.check(); err != nil {
			return err
		}
	}
	return nil
}

func (f *Fabric) crashed() error {
	for _, n := range f.Nodes {
		if err := n.Crashed(); err != nil {
			return err
		}
	}
	return nil
}

func poll(ctx context.Context, interval time.Duration, check func() error) error {
	var reason error
	for {
		err := check()
		if err == nil || errors.Is(err, ErrCrashed) {
			return err
		}
		// A check that the deadline cut short says less than the one before it.
		if deadline, ok := ctx.Deadline(); reason == nil || !ok || time.Until(deadline) > interval {
			reason = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("the fabric did not converge (%w): %w", ctx.Err(), reason)
		case <-time.After(interval):
		}
	}
}
