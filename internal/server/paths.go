package server

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
)

func (s *service) SetPath(_ context.Context, request *api.SetPathRequest) (*api.SetPathResponse, error) {
	prefix, err := text.ParsePrefix(request.Prefix)
	if err != nil {
		return nil, invalid(err)
	}
	paths := []te.Path{{Prefix: prefix, Via: request.Via}}
	if err := te.CheckPaths(paths); err != nil {
		return nil, invalid(err)
	}
	switch err := s.node.SetPath(paths[0]); {
	case err == nil:
		return &api.SetPathResponse{}, nil
	case errors.Is(err, router.ErrNoMPLS), errors.Is(err, router.ErrStopping):
		return nil, status.Error(codes.FailedPrecondition, err.Error())
	default:
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	}
}

func (s *service) RemovePath(_ context.Context, request *api.RemovePathRequest) (*api.RemovePathResponse, error) {
	parsed, err := parsePrefixes([]string{request.Prefix})
	if err != nil {
		return nil, invalid(err)
	}
	return &api.RemovePathResponse{}, applyAll(parsed, s.node.RemovePath)
}
