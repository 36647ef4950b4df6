package server

import (
	"context"
	"runtime/debug"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var errClosing = status.Error(codes.Unavailable, "it is shutting down")

// guard runs a call so that Close ends it, and a panic in it does not take the
// routing down too.
func (s *Server) guard(ctx context.Context, method string, call func(context.Context) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.log.WithField("method", method).Errorf("API call failed: %v\n%s", cause, debug.Stack())
			err = status.Error(codes.Internal, "internal error; the daemon's log has the details")
		}
	}()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.closing, cancel)()
	if err = call(ctx); err != nil && s.closing.Err() != nil && ctx.Err() != nil {
		return errClosing
	}
	return err
}

func (s *Server) guardUnary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (response any, err error) {
	err = s.guard(ctx, info.FullMethod, func(ctx context.Context) (err error) {
		response, err = handle(ctx, request)
		return err
	})
	return response, err
}

func (s *Server) guardStream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	// Our own watches count themselves.
	if info.FullMethod == "/apipb.GobgpApi/WatchEvent" {
		if _, err := s.service.admitWatcher(nil); err != nil {
			return err
		}
		defer s.service.dismissWatcher(nil)
	}
	return s.guard(stream.Context(), info.FullMethod, func(ctx context.Context) error {
		return handle(service, guardedStream{stream, ctx})
	})
}

type guardedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s guardedStream) Context() context.Context { return s.ctx }
