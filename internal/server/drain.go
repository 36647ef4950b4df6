package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	// maxReverseMetric is the highest link metric; what is above it means drained.
	maxReverseMetric = config.MaxLinkMetric
	maxCutOffLines   = 10
)

func (s *service) Drain(ctx context.Context, request *api.DrainRequest) (*api.DrainResponse, error) {
	if request.ReverseMetric != 0 {
		return &api.DrainResponse{}, s.setReverseMetric(request.Port, request.ReverseMetric)
	}
	warnings, err := s.beginDrain(ctx, request)
	if err != nil {
		return nil, err
	}
	return &api.DrainResponse{Warnings: warnings}, s.awaitDrain(ctx, request.Port, true)
}

func (s *service) setReverseMetric(port string, metric uint32) error {
	switch {
	case port == "":
		return invalid(errors.New("a reverse metric needs a port"))
	case metric > maxReverseMetric:
		return invalid(fmt.Errorf("a reverse metric is at most %d", maxReverseMetric))
	}
	if err := s.node.SetReverseMetric(port, metric); err != nil {
		return refusal(err)
	}
	return nil
}

// beginDrain checks and stores in one turn, so that two drains cannot each
// count on the link that the other takes away.
func (s *service) beginDrain(ctx context.Context, request *api.DrainRequest) ([]string, error) {
	if err := s.copying.Acquire(ctx, 1); err != nil {
		return nil, refusal(err)
	}
	defer s.copying.Release(1)
	var cutOff []string
	var err error
	if !s.isDrained(request.Port) {
		if cutOff, err = s.wouldCutOff(request.Port); err != nil {
			return nil, err
		}
	}
	if len(cutOff) > 0 && !request.Force {
		return nil, status.Error(codes.FailedPrecondition, "nothing was drained, because there is no other way to:\n  "+
			strings.Join(cutOff, "\n  ")+"\nuse --force to drain anyway")
	}
	for i, line := range cutOff {
		cutOff[i] = "no other way to " + line
	}
	return cutOff, s.setDrained(request.Port, true)
}

func (s *service) wouldCutOff(port string) ([]string, error) {
	model, err := s.model((*lsdb.DB).TopologyRecords)
	if err != nil {
		return nil, err
	}
	// A drained link still works as a last resort, but is about to be unplugged.
	for _, l := range s.links() {
		if l.Port == port || !l.Drained && l.Status != api.LinkStatus_LINK_STATUS_DRAINED {
			continue
		}
		for i := range model.Links {
			if half := &model.Links[i]; model.Nodes[half.From].ID == model.Self && half.PortName() == l.Port {
				half.Down = true
			}
		}
	}
	if err := s.addPrefixesOf(model, explain.DrainConcerns(model, port)); err != nil {
		return nil, err
	}
	if err := s.judgeByView(model); err != nil {
		return nil, err
	}
	impacts := explain.DrainCutsOff(model, port)
	var lines []string
	if port == "" {
		// To the topology a gateway of last resort carries no transit.
		s.node.ReadRouter(func(r *router.Router) {
			for _, name := range r.Dependents() {
				lines = append(lines, text.Clean(name)+", which has no uplink, and this node as a gateway of last resort")
			}
		})
	}
	for _, impact := range impacts[:min(len(impacts), maxCutOffLines)] {
		lines = append(lines, impact.String())
	}
	if more := len(impacts) - maxCutOffLines; more > 0 {
		lines = append(lines, fmt.Sprintf("%d more groups of prefixes", more))
	}
	return lines, nil
}

func (s *service) Undrain(ctx context.Context, request *api.UndrainRequest) (*api.UndrainResponse, error) {
	// A port that is gone is known only by what is stored for it.
	hasReverseMetric := s.wantedDrain().ReverseMetrics[request.Port] != 0
	if !hasReverseMetric || s.isDrained(request.Port) {
		if err := s.setDrained(request.Port, false); err != nil {
			return nil, err
		}
	}
	if hasReverseMetric {
		if err := s.setReverseMetric(request.Port, 0); err != nil {
			return nil, err
		}
	}
	return &api.UndrainResponse{}, s.awaitDrain(ctx, request.Port, false)
}

func (s *service) wantedDrain() (wanted router.Drain) {
	s.node.ReadRouter(func(r *router.Router) { wanted, _ = r.Drain() })
	return wanted
}

func (s *service) isDrained(port string) bool {
	if port == "" {
		return s.wantedDrain().Node
	}
	return slices.Contains(s.wantedDrain().Links, port)
}

func (s *service) setDrained(port string, drained bool) (err error) {
	if port == "" {
		err = s.node.Drain(drained)
	} else {
		err = s.node.DrainLink(port, drained)
	}
	if err != nil {
		return refusal(err)
	}
	return nil
}

func (s *service) awaitDrain(ctx context.Context, port string, drained bool) error {
	if err := s.node.WaitDrained(ctx); err != nil {
		return refusal(err)
	}
	if s.isDrained(port) != drained {
		return status.Error(codes.Aborted, "another request has reversed this one")
	}
	return nil
}
