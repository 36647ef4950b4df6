package gobgpapi

import (
	"context"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// GoBGP queues events for a watcher without limit, so one that has been
	// watchBacklog events behind for watchPatience is cut off.
	watchBacklog  = 256
	watchPatience = 5 * time.Second
)

var errLagging = status.Error(codes.ResourceExhausted, "the watcher fell behind: watch again")

// watchStream stands between GoBGP and the client.
type watchStream struct {
	grpc.ServerStream
	ctx      context.Context
	cancel   context.CancelCauseFunc
	queue    chan *api.WatchEventResponse
	patience time.Duration
	behind   time.Time // since when; zero while the client keeps up
}

func (w *watchStream) Context() context.Context { return w.ctx }

func (w *watchStream) Send(event *api.WatchEventResponse) error {
	if len(w.queue) < watchBacklog/2 {
		w.behind = time.Time{}
	}
	if len(w.queue) < watchBacklog {
		w.queue <- event
		return nil
	}
	if w.behind.IsZero() {
		w.behind = time.Now()
	}
	select {
	case w.queue <- event:
		return nil
	case <-w.ctx.Done():
	case <-time.After(time.Until(w.behind.Add(w.patience))):
		w.cancel(errLagging)
	}
	return context.Cause(w.ctx)
}

// WatchEvent covers GoBGP's own families and the states of all peers.
func (s *service) WatchEvent(request *api.WatchEventRequest, stream api.GobgpApi_WatchEventServer) error {
	w := &watchStream{ServerStream: stream, queue: make(chan *api.WatchEventResponse, watchBacklog), patience: watchPatience}
	w.ctx, w.cancel = context.WithCancelCause(stream.Context())
	defer w.cancel(nil)
	go func() { w.cancel(s.GobgpApiServer.WatchEvent(request, w)) }()
	for {
		select {
		case event := <-w.queue:
			if err := stream.Send(event); err != nil {
				return err
			}
		case <-w.ctx.Done():
			return context.Cause(w.ctx)
		}
	}
}
