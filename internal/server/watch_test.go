package server

import (
	"context"
	"errors"
	"maps"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// replica is a client's copy of the prefixes in the LSDB, with their metrics.
type replica struct {
	t       *testing.T
	stream  api.RouterService_WatchClient
	metrics map[string]uint32
	synced  bool
	resyncs int
}

func (r *rig) watchLSDB(ctx context.Context, c *client.Client) *replica {
	stream, err := c.Watch(ctx, &api.WatchRequest{Tables: []api.Table{api.Table_TABLE_LSDB}})
	must(r.t, err)
	return &replica{t: r.t, stream: stream, metrics: map[string]uint32{}}
}

// readUntil applies messages until the replica is in sync and done holds.
// The tests only raise metrics, so one that falls has gone back in time.
func (c *replica) readUntil(done func() bool) {
	c.t.Helper()
	for !c.synced || !done() {
		message, err := c.stream.Recv()
		must(c.t, err)
		if c.synced != (message.Phase == api.WatchPhase_WATCH_PHASE_UPDATE) && message.Phase != api.WatchPhase_WATCH_PHASE_RESYNC {
			c.t.Fatalf("%v out of turn", message.Phase)
		}
		switch message.Phase {
		case api.WatchPhase_WATCH_PHASE_RESYNC:
			clear(c.metrics)
			c.synced = false
			c.resyncs++
		case api.WatchPhase_WATCH_PHASE_SYNCED:
			c.synced = true
		}
		for _, change := range message.Changes {
			switch p := change.GetLsdbEntry().GetPrefix(); {
			case p == nil:
			case change.Removed:
				delete(c.metrics, p.Prefix)
			case c.synced && p.Metric < c.metrics[p.Prefix]:
				c.t.Fatalf("%s went back from %d to %d", p.Prefix, c.metrics[p.Prefix], p.Metric)
			default:
				c.metrics[p.Prefix] = p.Metric
			}
		}
	}
}

func (c *replica) readUntilEqual(want map[string]uint32) {
	c.t.Helper()
	c.readUntil(func() bool { return maps.Equal(c.metrics, want) })
}

func (r *rig) announce(want map[string]uint32, prefixes []string, metric uint32) {
	r.t.Helper()
	must(r.t, errorOf(r.AddPrefix(r.ctx, &api.AddPrefixRequest{Prefixes: prefixes, Metric: metric})))
	for _, prefix := range prefixes {
		want[prefix] = metric
	}
}

// dialSlow connects with fixed, small windows, so that not reading soon stalls the server.
func (r *rig) dialSlow() *client.Client {
	return r.dial(client.Options{Extra: []grpc.DialOption{grpc.WithStaticStreamWindowSize(1 << 16), grpc.WithStaticConnWindowSize(1 << 16)}})
}

func TestChangesDuringALargeSnapshotAreNotMissed(t *testing.T) {
	r := newRig(t, nil)
	prefixes, want := hostPrefixes(50_000), map[string]uint32{} // some 7 MB
	r.announce(want, prefixes, 1)

	// A client with gRPC's default limit of 4 MB a message.
	stream, err := r.dialSlow().Watch(r.ctx, &api.WatchRequest{}, grpc.MaxCallRecvMsgSize(4<<20))
	must(t, err)
	must(t, errorOf(stream.Header())) // the snapshot has begun, and stalls
	watcher := &replica{t: t, stream: stream, metrics: map[string]uint32{}}
	for metric := range uint32(3) {
		r.announce(want, prefixes[:100], metric+2)
		r.announce(want, prefixes[49_000:], metric+2)
	}
	must(t, errorOf(r.WithdrawPrefix(r.ctx, &api.WithdrawPrefixRequest{Prefixes: prefixes[50:150]})))
	for _, prefix := range prefixes[50:150] {
		delete(want, prefix)
	}
	watcher.readUntilEqual(want)
	if watcher.resyncs != 0 {
		t.Errorf("%d resyncs", watcher.resyncs)
	}
}

func TestAStalledWatcherIsToldToResyncAndDelaysNoOther(t *testing.T) {
	r := newRig(t, nil)
	prefixes, want := hostPrefixes(5000), map[string]uint32{}
	stalled, prompt := r.watchLSDB(r.ctx, r.dialSlow()), r.watchLSDB(r.ctx, r.Client)
	stalled.readUntilEqual(want)
	prompt.readUntilEqual(want)

	for metric := uint32(1); int(metric)*len(prefixes) < 2*maxLoggedChanges; metric++ {
		r.announce(want, prefixes, metric)
		prompt.readUntilEqual(want)
	}
	stalled.readUntilEqual(want)
	if stalled.resyncs != 1 || prompt.resyncs != 0 {
		t.Errorf("resyncs: %d of the stalled watcher, %d of the prompt one", stalled.resyncs, prompt.resyncs)
	}
}

func TestWatchersAreLimitedAndLeaveNothingBehind(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.Limits.Watchers = 1 })
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	r.watchLSDB(ctx, r.Client).readUntilEqual(nil)
	expectError(t, errorOf(r.watchLSDB(r.ctx, r.Client).stream.Recv()), codes.ResourceExhausted, "limits.watchers")

	cancel()
	testenv.Eventually(t, func() (err error) {
		r.node.ReadRouter(func(router *router.Router) {
			if router.DB.Observe != nil {
				err = errors.New("the database is still observed")
			}
		})
		return err
	})
	r.watchLSDB(r.ctx, r.Client).readUntilEqual(nil)
}

func TestCloseEndsIdleAndStalledStreams(t *testing.T) {
	r := newRig(t, nil)
	want := map[string]uint32{}
	r.announce(want, hostPrefixes(10_000), 1)
	idle := r.watchLSDB(r.ctx, r.Client)
	idle.readUntilEqual(want)
	must(t, errorOf(r.watchLSDB(r.ctx, r.dialSlow()).stream.Header()))

	r.server.Close()
	must(t, r.ctx.Err())
	expectError(t, errorOf(idle.stream.Recv()), codes.Unavailable, "")
}
