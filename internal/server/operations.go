package server

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
)

// stopLimit bounds the drain of a daemon that was told to stop.
const stopLimit = time.Minute

func (s *service) Reload(context.Context, *api.ReloadRequest) (*api.ReloadResponse, error) {
	changed, warnings, err := s.node.Reload()
	if err != nil {
		return nil, refusal(fmt.Errorf("the old settings stay: %w", err))
	}
	return &api.ReloadResponse{Changed: changed, Warnings: cleanAll(warnings)}, nil
}

func (s *service) Stop(ctx context.Context, _ *api.StopRequest) (*api.StopResponse, error) {
	// A client that hangs up must not cut the drain short.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopLimit)
	defer cancel()
	if err := s.node.Stop(ctx); err != nil {
		return nil, status.Error(codes.Internal, "the daemon has stopped, but: "+err.Error())
	}
	return &api.StopResponse{}, nil
}
