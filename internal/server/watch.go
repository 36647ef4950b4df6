package server

import (
	"context"
	"iter"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
)

var allTables = []api.Table{api.Table_TABLE_NEIGHBORS, api.Table_TABLE_LINKS, api.Table_TABLE_LSDB, api.Table_TABLE_ROUTES}

// watches counts the watchers, and keeps each table open while it has any.
type watches struct {
	decided chan struct{} // the decider has run

	mu       sync.Mutex
	watchers int
	shared   map[api.Table]*sharedTable
}

type sharedTable struct {
	open  func() *table // does its work once
	users int
}

// watcher is one call of Watch.
type watcher struct {
	stream    api.RouterService_WatchServer
	tables    []*table
	positions []uint64 // in the tables' logs
	wake      chan struct{}
}

func (s *service) Watch(request *api.WatchRequest, stream api.RouterService_WatchServer) error {
	wanted := slices.Compact(slices.Sorted(slices.Values(request.Tables)))
	for _, name := range wanted {
		if !slices.Contains(allTables, name) {
			return status.Errorf(codes.InvalidArgument, "there is no table %v", name)
		}
	}
	if len(wanted) == 0 {
		wanted = allTables
	}
	shared, err := s.admitWatcher(wanted)
	if err != nil {
		return err
	}
	defer s.dismissWatcher(wanted)
	w := watcher{stream: stream, wake: make(chan struct{}, 1), positions: make([]uint64, len(shared))}
	for _, t := range shared {
		w.tables = append(w.tables, t.open())
		defer t.open().Follow(w.wake)()
	}
	for {
		if err := w.follow(stream.Context()); err != nil {
			return err
		}
		if err := stream.Send(&api.WatchResponse{Phase: api.WatchPhase_WATCH_PHASE_RESYNC}); err != nil {
			return err
		}
	}
}

func (s *service) admitWatcher(wanted []api.Table) ([]*sharedTable, error) {
	w := &s.watches
	w.mu.Lock()
	defer w.mu.Unlock()
	if limit := s.node.Config().Limits.Watchers; w.watchers >= limit {
		return nil, status.Errorf(codes.ResourceExhausted, "the limit of %d watchers is reached (limits.watchers)", limit)
	}
	w.watchers++
	tables := make([]*sharedTable, len(wanted))
	for i, name := range wanted {
		if w.shared[name] == nil {
			w.shared[name] = &sharedTable{open: sync.OnceValue(func() *table { return s.openTable(name) })}
		}
		tables[i] = w.shared[name]
		tables[i].users++
	}
	return tables, nil
}

func (s *service) dismissWatcher(wanted []api.Table) {
	w := &s.watches
	w.mu.Lock()
	defer w.mu.Unlock()
	w.watchers--
	for _, name := range wanted {
		t := w.shared[name]
		if t.users--; t.users == 0 {
			t.open().close()
			delete(w.shared, name)
		}
	}
}

// follow sends a snapshot and then changes. It returns nil when it has fallen behind.
func (w *watcher) follow(ctx context.Context) error {
	for i, t := range w.tables {
		w.positions[i] = t.Head()
		if err := w.send(api.WatchPhase_WATCH_PHASE_SNAPSHOT, t.snapshot); err != nil {
			return err
		}
	}
	// What changed while the tables were listed belongs to the snapshot, so that
	// no entry goes back to an older state after it.
	if ok, err := w.catchUp(api.WatchPhase_WATCH_PHASE_SNAPSHOT); !ok {
		return err
	}
	if err := w.stream.Send(&api.WatchResponse{Phase: api.WatchPhase_WATCH_PHASE_SYNCED}); err != nil {
		return err
	}
	for {
		select {
		case <-ctx.Done():
			return refusal(ctx.Err())
		case <-w.wake:
		}
		if ok, err := w.catchUp(api.WatchPhase_WATCH_PHASE_UPDATE); !ok {
			return err
		}
	}
}

// catchUp sends what the logs hold now. It reports false if it could not.
func (w *watcher) catchUp(phase api.WatchPhase) (bool, error) {
	for i, t := range w.tables {
		for head := t.Head(); w.positions[i] < head; {
			changes, ok := t.read(w.positions[i])
			if !ok {
				return false, nil
			}
			w.positions[i] += uint64(len(changes))
			if err := w.send(phase, slices.Values(changes)); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}

func (w *watcher) send(phase api.WatchPhase, changes iter.Seq[*api.Change]) error {
	return sendChunks(changes, func(chunk []*api.Change) error {
		return w.stream.Send(&api.WatchResponse{Phase: phase, Changes: chunk})
	})
}
