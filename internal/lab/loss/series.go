package loss

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
)

// flows are enough to use every path of these fabrics in both families.
const flows = 64

// Series is a fabric, and what is done to it.
type Series struct {
	Name string
	Spec lab.Spec

	from, to string // the ends of the streams
	anycast  string // a second node that announces anycastAddress, beside to
	steps    []step
}

// step is one scenario.
type step struct {
	name     string
	lossless bool
	prepare  func(*trial) // runs before the streams start; may be nil
	run      func(*trial)
}

// Result is what a scenario cost, over all its streams.
type Result struct {
	Scenario   string
	Lossless   bool // it promises to lose nothing
	Sent, Lost int
}

// Broken reports whether the scenario lost packets that it must not lose.
func (r Result) Broken() bool { return r.Lossless && r.Lost > 0 }

// All returns every series, the longest first.
func All() []Series {
	return []Series{
		reflectorFailures(), drains(), nodeFailures(), linkFailures(), inBandReflector(),
		restarts(config.PeerPerLink), restarts(config.PeerPerNeighbor), restarts(config.PeerReflectors),
		localRepair(),
	}
}

// Run starts the daemons of a fabric that was built from the Spec, and takes the
// steps under streams of rate packets a second each. It reports each result as
// it comes, and ends at the first step in which the daemons do wrong.
func (s Series) Run(ctx context.Context, fabric *lab.Fabric, rate int, report func(Result)) error {
	t := &trial{Fabric: fabric, ctx: ctx}
	t.do(func() error { return fabric.StartDaemons(ctx) })
	if t.converge(); t.err != nil {
		return fmt.Errorf("%s: %w", s.Name, t.err)
	}
	for _, step := range s.steps {
		result := s.measure(t, step, rate)
		if t.err != nil {
			return fmt.Errorf("%s: %s: %w", s.Name, step.name, t.err)
		}
		report(result)
	}
	return nil
}

func (s Series) measure(t *trial, step step, rate int) Result {
	if step.prepare != nil {
		step.prepare(t)
	}
	from, to := t.Node(s.from), t.Node(s.to)
	options := lab.StreamOptions{Rate: rate, Flows: flows}
	t.streams = nil
	t.stream(to, from, options)
	if s.anycast != "" {
		options.Targets, options.Anycast = []netip.Addr{to.IPv4, to.IPv6, anycastAddress}, []*lab.Node{t.Node(s.anycast)}
	}
	t.stream(from, to, options)

	t.flowing()
	step.run(t)
	t.flowing()

	result := Result{Scenario: step.name, Lossless: step.lossless}
	for _, stream := range t.streams {
		counts := stream.Stop()
		result.Sent, result.Lost = result.Sent+counts.Sent, result.Lost+counts.Lost
	}
	return result
}

func (t *trial) stream(from, to *lab.Node, options lab.StreamOptions) {
	t.do(func() error {
		stream, err := from.StreamTo(to, options)
		if err == nil {
			t.streams = append(t.streams, stream)
		}
		return err
	})
}

// flowing waits until every flow delivers.
func (t *trial) flowing() {
	for _, stream := range t.streams {
		t.wait(stream.WaitFlowing)
	}
}

// Select returns the named series; all of them if there is no name.
func Select(names []string) ([]Series, error) {
	all := All()
	var known []string
	for _, s := range all {
		known = append(known, s.Name)
	}
	var unknown []error
	for _, name := range names {
		if !slices.Contains(known, name) {
			unknown = append(unknown, fmt.Errorf("there is no series %q; choose from %q", name, known))
		}
	}
	return slices.DeleteFunc(all, func(s Series) bool { return len(names) > 0 && !slices.Contains(names, s.Name) }), errors.Join(unknown...)
}
