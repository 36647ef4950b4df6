package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/bgpspf/bgpspf/bench/internal/generator"
	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/bgpls"
)

const prefixChanges = 21

// script returns the timed events: each failure followed by its repair, and then changes of prefixes.
func (s *stage) script() (steps []step) {
	for round := range s.load.runs {
		failures := s.model.Failures(round)
		if round == 0 {
			s.result.Events = make([]EventResult, 2*len(failures))
		}
		for i, failure := range failures {
			s.model.Solve(failure) // now, or only the daemon with the first turn would wait for it
			steps = append(steps,
				func(ctx context.Context) error { return s.fail(ctx, failure, &s.result.Events[2*i]) },
				func(ctx context.Context) error { return s.repair(ctx, failure, &s.result.Events[2*i+1]) })
		}
	}
	if s.load.extras {
		for _, change := range []step{s.addPrefix, s.withdrawPrefix} {
			steps = append(append(steps, slices.Repeat([]step{change}, prefixChanges)...), s.checkPrefixes)
		}
	}
	if s.load.weighed {
		steps = append(steps, s.weighAgain)
	}
	return steps
}

func (s *stage) announcer(failure generator.Failure, status bgpls.Status) func() error {
	s.model.NextVersion()
	return s.sender(func(e *generator.Encoder) []byte { return e.Links(failure, status) })
}

func (s *stage) fail(ctx context.Context, failure generator.Failure, result *EventResult) error {
	tell := s.announcer(failure, bgpls.StatusUnreachable)
	cause := tell
	if place, cut := failure.CutPort(); cut {
		cause = func() error {
			var both errgroup.Group
			both.Go(tell)
			return errors.Join(s.node.Ports[place].Cut(), both.Wait())
		}
	}
	return s.event(ctx, result, failure.Name, cause, s.model.Table(s.load.routes, failure))
}

func (s *stage) repair(ctx context.Context, failure generator.Failure, result *EventResult) error {
	if place, cut := failure.CutPort(); cut {
		// The far end announces the link once hellos and BFD have found it again.
		if err := errors.Join(s.node.Ports[place].Restore(), s.waitForLinks(ctx)); err != nil {
			return err
		}
	}
	return s.event(ctx, result, failure.Name+", repair", s.announcer(failure, bgpls.StatusUp), s.whole)
}

func (s *stage) event(ctx context.Context, result *EventResult, name string, cause func() error, after kernel.Table) error {
	*result = EventResult{Name: name, Timing: result.Timing}
	for i, before := range s.table {
		switch {
		case before == after[i]:
		case before == 0:
			result.Added++
		case after[i] == 0:
			result.Removed++
		default:
			result.Changed++
		}
	}
	took, err := kernel.Measure(ctx, s.limit, cause, s.change(s.table, after))
	s.table = after
	if err := s.record(&result.Timing, fmt.Sprintf("%s, %d routes", name, s.load.routes), took, err); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return s.rest(ctx)
}

func (s *stage) dijkstras(ctx context.Context) (int, error) {
	status, err := statusOf(ctx, s.node)
	return int(status.GetCounters().GetSpfRuns()), err
}

func (s *stage) addPrefix(ctx context.Context) error {
	announcer, number := s.model.Shape.Leaf(1, 0), len(s.table)
	return s.changePrefix(ctx, &s.result.OnePrefix, append(s.table, s.table[announcer]),
		func(e *generator.Encoder) []byte { return e.Prefix(announcer, s.load.family, number, bgpls.StatusUp) })
}

func (s *stage) withdrawPrefix(ctx context.Context) error {
	announcer, number := s.model.Shape.Leaf(1, 0), len(s.table)-1
	s.model.NextVersion()
	return s.changePrefix(ctx, &s.result.OneWithdrawal, s.table[:number],
		func(e *generator.Encoder) []byte {
			return e.Prefix(announcer, s.load.family, number, bgpls.StatusUnreachable)
		})
}

func (s *stage) changePrefix(ctx context.Context, timing *Timing, table kernel.Table, encode func(*generator.Encoder) []byte) error {
	before, err := s.dijkstras(ctx)
	if err := errors.Join(err, sleep(ctx, pollInterval)); err != nil {
		return err
	}
	took, err := kernel.MeasureUnchecked(ctx, s.limit, s.sender(encode), s.change(s.table, table))
	s.table, *timing = table, append(*timing, Run{Took: took})
	if err := errors.Join(err, s.fabric.WaitQuiet(ctx)); err != nil {
		return err
	}
	after, err := s.dijkstras(ctx)
	s.result.PrefixDijkstras += after - before
	return err
}

func (s *stage) checkPrefixes(context.Context) error {
	if wrong, err := s.socket.Differences(s.load.family, s.table); err != nil || len(wrong) > 0 {
		return errors.Join(err, fmt.Errorf("%d routes are wrong after changes of prefixes", len(wrong)))
	}
	r := &s.result
	s.say("one prefix, %d routes: added %s, withdrawn %s, %d runs of Dijkstra", r.Routes, r.OnePrefix, r.OneWithdrawal, r.PrefixDijkstras)
	return nil
}
