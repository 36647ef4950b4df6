package server

import (
	"context"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/text"
)

var backoffStates = map[decision.BackoffState]api.BackoffState{
	decision.Quiet:     api.BackoffState_BACKOFF_STATE_QUIET,
	decision.ShortWait: api.BackoffState_BACKOFF_STATE_SHORT_WAIT,
	decision.LongWait:  api.BackoffState_BACKOFF_STATE_LONG_WAIT,
}

func (s *service) GetSpf(context.Context, *api.GetSpfRequest) (*api.GetSpfResponse, error) {
	var state decision.Status
	s.node.ReadDecision(func(d *decision.Decider) { state = d.Status() })
	now, backoff := time.Now(), state.Backoff
	spf := &api.Spf{
		State: backoffStates[backoff.State(now)], Runs: state.Runs, Triggers: state.Triggers,
		LearnRemaining: positiveDuration(backoff.LearnUntil.Sub(now)), HoldDownRemaining: positiveDuration(backoff.HoldDownUntil.Sub(now)),
		LastTrigger: timestamp(state.LastTrigger), LastRun: timestamp(state.LastRun),
	}
	if backoff.Pending {
		spf.NextRun = timestamp(backoff.Due)
	}
	for _, run := range state.Log {
		spf.Log = append(spf.Log, &api.SpfRun{
			Trigger: text.Clean(run.Cause), Triggers: uint64(run.Triggers),
			Scheduled: timestamp(run.Scheduled), Started: timestamp(run.Started), Duration: durationpb.New(run.Took),
		})
	}
	return &api.GetSpfResponse{Spf: spf}, nil
}
