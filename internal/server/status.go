package server

import (
	"context"
	"fmt"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/version"
)

func (s *service) GetStatus(context.Context, *api.GetStatusRequest) (*api.GetStatusResponse, error) {
	return &api.GetStatusResponse{Status: s.status(s.neighbors(), s.links())}, nil
}

func (s *service) stage() (stage router.Stage) {
	s.node.ReadRouter(func(r *router.Router) { stage = r.Stage() })
	return stage
}

func (s *service) status(neighbors []*api.Neighbor, links []*api.Link) *api.Status {
	settings := s.node.Config()
	counters := &api.Counters{Neighbors: uint64(len(neighbors)), Links: uint64(len(links))}
	result := &api.Status{
		Node: apiNode(s.node.ID(), settings.Name), Version: version.String(), Started: timestamp(s.node.StartedAt()),
		Role: string(settings.Role), Peering: string(settings.BGP.Peering), Counters: counters, Keys: s.node.Keys().Names(),
	}
	for _, n := range neighbors {
		if n.State == api.SessionState_SESSION_STATE_ESTABLISHED {
			counters.NeighborsEstablished++
		}
	}
	for _, l := range links {
		if l.Usable() {
			counters.LinksUp++
		}
	}
	var counts lsdb.Counts
	var warnings []string
	s.node.ReadRouter(func(r *router.Router) {
		drain, _ := r.Drain()
		result.Stage, result.Ready = r.Stage().String(), r.Stage() == router.Ready
		result.Drain, result.DrainedPorts = drainState(drain.Node, r.NodeDrainMoving()), cleanAll(drain.Links)
		counts, warnings = r.DB.Counts(), duplicates(r.DB)
		if r.Fallback() && result.Ready {
			warnings = append(warnings, "no reflector is in step, so this node peers with its neighbours")
		}
	})
	counters.Nlri, counters.NodeNlri = uint64(counts.Total()), uint64(counts.Nodes)
	counters.LinkNlri, counters.PrefixNlri = uint64(counts.Links), uint64(counts.Prefixes)
	for _, l := range links {
		// A neighbour that is refused for this brings no NLRI to show the clash.
		if port.Refusal(l.Refusal) == port.Duplicate {
			warnings = append(warnings, l.Problem+", on "+l.Port)
		}
	}
	if counts.Stale > 0 {
		warnings = append(warnings, fmt.Sprintf("%d NLRI are stale: they have outlived their sessions", counts.Stale))
	}
	s.node.ReadDecision(func(d *decision.Decider) {
		counters.Routes, counters.SpfRuns = uint64(d.Protection().Routes), d.Status().Runs
	})
	if agent := s.node.FIB(); agent != nil {
		kernel := agent.Status()
		result.Fib = &api.FibStatus{
			Table: settings.FIB.Table, Protocol: uint32(settings.FIB.Protocol), Routes: uint64(kernel.Routes), NexthopGroups: uint64(kernel.Groups),
			Failed: uint64(kernel.Failed), Errors: kernel.Errors, Repairs: kernel.Repairs, LastError: text.Clean(kernel.LastError),
			Resilient: settings.FIB.Resilient && kernel.NexthopObjects,
		}
		warnings = append(warnings, kernel.Warnings...)
	}
	warnings = append(warnings, s.describeView(result, neighbors)...)
	result.Warnings = cleanAll(warnings)
	return result
}

func drainState(wanted, moving bool) api.DrainState {
	switch {
	case wanted && moving:
		return api.DrainState_DRAIN_STATE_DRAINING
	case wanted:
		return api.DrainState_DRAIN_STATE_DRAINED
	case moving:
		return api.DrainState_DRAIN_STATE_UNDRAINING
	}
	return api.DrainState_DRAIN_STATE_IN_SERVICE
}

func duplicates(db *lsdb.DB) (words []string) {
	for _, duplicate := range db.Duplicates() {
		words = append(words, duplicate.String())
	}
	return words
}

func cleanAll(lines []string) []string {
	cleaned := make([]string, len(lines))
	for i, line := range lines {
		cleaned[i] = text.Clean(line)
	}
	return cleaned
}
