package server

import (
	"context"
	"iter"
	"net/netip"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/feed"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
)

const (
	// A watcher that is further behind than this must start again.
	maxLoggedChanges    = 32768
	maxLoggedLSDBBytes  = 16 << 20
	maxLoggedNeighbours = 4096
	// pollInterval catches the changes that no event announces.
	pollInterval = 500 * time.Millisecond
	// restFactor keeps a table's refreshes to a fifth of a core.
	restFactor = 4
)

// table is a table that is being watched.
type table struct {
	changeLog
	snapshot iter.Seq[*api.Change]
	// read returns a page of changes, or false if the log has forgotten them.
	read  func(position uint64) ([]*api.Change, bool)
	close func()
}

type changeLog interface {
	Follow(wake chan<- struct{}) (stop func())
	Head() uint64
}

func (s *service) openTable(name api.Table) *table {
	switch name {
	case api.Table_TABLE_NEIGHBORS:
		return s.openNeighbors()
	case api.Table_TABLE_LINKS:
		return s.openLinks()
	case api.Table_TABLE_LSDB:
		return s.openLSDB()
	default:
		return s.openRoutes()
	}
}

func (s *service) openLSDB() *table {
	type change struct {
		record lsdb.Record
		gone   bool
	}
	log := feed.NewLog[change](maxLoggedChanges, maxLoggedLSDBBytes)
	s.node.ReadRouter(func(r *router.Router) {
		r.DB.Observe = func(record lsdb.Record, gone bool) {
			log.Append(change{record, gone}, len(record.NLRI)+len(record.Attribute)+len(record.Path))
		}
	})
	convert := func(record *lsdb.Record, gone bool, names namer) *api.Change {
		return &api.Change{Removed: gone, Entry: &api.Change_LsdbEntry{LsdbEntry: decodeRecord(record, names)}}
	}
	return &table{
		changeLog: log,
		snapshot: func(yield func(*api.Change) bool) {
			names := s.newNamer()
			for record := range s.records((*lsdb.DB).Records) {
				if !yield(convert(record, false, names)) {
					return
				}
			}
		},
		read: func(position uint64) ([]*api.Change, bool) {
			names := s.newNamer()
			return readPage(log, position, func(c change) *api.Change { return convert(&c.record, c.gone, names) })
		},
		close: func() { s.node.ReadRouter(func(r *router.Router) { r.DB.Observe = nil }) },
	}
}

func readPage[Logged any](log *feed.Log[Logged], position uint64, convert func(Logged) *api.Change) ([]*api.Change, bool) {
	page, ok := log.Read(position, pageSize)
	changes := make([]*api.Change, len(page))
	for i, logged := range page {
		changes[i] = convert(logged)
	}
	return changes, ok
}

func (s *service) openNeighbors() *table {
	// Since is worked out from an uptime, so it wobbles.
	equal := func(a, b *api.Neighbor) bool {
		b = proto.CloneOf(b)
		b.Since = a.Since
		return proto.Equal(a, b)
	}
	mirror := feed.NewMirror[string](maxLoggedNeighbours, equal)
	refresh := func() {
		mirror.Refresh(func(yield func(string, *api.Neighbor) bool) {
			for _, n := range s.neighbors() {
				n.Counters = nil
				yield(n.Address, n)
			}
		})
	}
	return mirrored(mirror, s.node.Changed, refresh, func(_ string, n *api.Neighbor) *api.Change {
		return &api.Change{Entry: &api.Change_Neighbor{Neighbor: n}}
	})
}

func (s *service) openLinks() *table {
	type key struct{ port, address string }
	mirror := feed.NewMirror[key](maxLoggedNeighbours, func(a, b *api.Link) bool { return proto.Equal(a, b) })
	refresh := func() {
		mirror.Refresh(func(yield func(key, *api.Link) bool) {
			for _, l := range s.links() {
				yield(key{l.Port, l.NeighborAddress}, l)
			}
		})
	}
	return mirrored(mirror, s.node.Changed, refresh, func(_ key, l *api.Link) *api.Change {
		return &api.Change{Entry: &api.Change_Link{Link: l}}
	})
}

// openRoutes compares whole listings, because SPF works by destinations and
// never learns which prefixes a change has moved.
func (s *service) openRoutes() *table {
	mirror := feed.NewMirror[netip.Prefix](maxLoggedChanges, (*paths).equal)
	type version struct {
		listed             bool
		generation, errors uint64
		failed             int
	}
	var last version
	refresh := func() {
		current := version{listed: true}
		s.node.ReadDecision(func(d *decision.Decider) { current.generation = d.Generation() })
		if agent := s.node.FIB(); agent != nil {
			kernel := agent.Status()
			current.errors, current.failed = kernel.Errors, kernel.Failed
		}
		if current == last {
			return
		}
		last = current
		converter := s.newRouteConverter()
		mirror.Refresh(func(yield func(netip.Prefix, *paths) bool) {
			for route := range s.routes((*decision.Decider).Routes) {
				yield(route.Prefix, converter.paths(&route))
			}
		})
	}
	changed := func() <-chan struct{} { return s.watches.decided }
	return mirrored(mirror, changed, refresh, func(prefix netip.Prefix, p *paths) *api.Change {
		return &api.Change{Entry: &api.Change_Route{Route: p.to(prefix)}}
	})
}

// mirrored fills a mirror, and keeps refreshing it until the table is closed.
func mirrored[Key comparable, Value any](mirror *feed.Mirror[Key, Value], changed func() <-chan struct{}, refresh func(), convert func(Key, Value) *api.Change) *table {
	ctx, cancel := context.WithCancel(context.Background())
	var refresher sync.WaitGroup
	signal := changed()
	refresh()
	refresher.Go(func() {
		for pause(ctx, pollInterval, signal) {
			signal = changed()
			started := time.Now()
			refresh()
			pause(ctx, restFactor*time.Since(started), nil)
		}
	})
	change := func(row feed.Row[Key, Value]) *api.Change {
		c := convert(row.Key, row.Value)
		c.Removed = row.Removed
		return c
	}
	return &table{
		changeLog: mirror,
		snapshot: func(yield func(*api.Change) bool) {
			mirror.Rows(func(row feed.Row[Key, Value]) bool { return yield(change(row)) })
		},
		read: func(position uint64) ([]*api.Change, bool) { return readPage(mirror.Log, position, change) },
		close: func() {
			cancel()
			refresher.Wait()
		},
	}
}

// pause waits for the time or the signal, and reports whether ctx goes on.
func pause(ctx context.Context, limit time.Duration, signal <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-signal:
	case <-time.After(limit):
	}
	return ctx.Err() == nil
}
