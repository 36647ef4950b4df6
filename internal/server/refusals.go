package server

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/internal/text"
)

// refusals counts and logs the calls that a limit refuses. It is a stats
// handler because an oversize request never reaches an interceptor.
type refusals struct {
	log     logrus.FieldLogger
	count   atomic.Uint64
	logging rate.Sometimes
}

func newRefusals(log logrus.FieldLogger) *refusals {
	return &refusals{log: log, logging: rate.Sometimes{First: 10, Interval: time.Second}}
}

func (r *refusals) HandleRPC(_ context.Context, event stats.RPCStats) {
	if end, ok := event.(*stats.End); ok && status.Code(end.Error) == codes.ResourceExhausted {
		r.count.Add(1)
		r.logging.Do(func() {
			r.log.WithField("cause", text.Clean(status.Convert(end.Error).Message())).Warn("a limit refused an API call")
		})
	}
}

func (*refusals) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }
func (*refusals) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (*refusals) HandleConn(context.Context, stats.ConnStats)                       {}
