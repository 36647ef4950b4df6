package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// tableWatcher keeps a copy of a daemon's tables.
type tableWatcher struct {
	t         testing.TB
	stream    api.RouterService_WatchClient
	neighbors map[string]*api.Neighbor
	links     map[string]*api.Link
	routes    map[string]*api.Route
	synced    bool
	resyncs   int
}

// watchTables returns once the snapshot has arrived.
func (f fabric) watchTables(node string, tables ...api.Table) *tableWatcher {
	f.t.Helper()
	stream, err := f.Node(node).API().Watch(patient(f.t), &api.WatchRequest{Tables: tables})
	must(f.t, err)
	w := &tableWatcher{t: f.t, stream: stream, neighbors: map[string]*api.Neighbor{}, links: map[string]*api.Link{}, routes: map[string]*api.Route{}}
	w.readUntil(func() bool { return true })
	return w
}

func (w *tableWatcher) readUntil(done func() bool) {
	w.t.Helper()
	for !w.synced || !done() {
		message, err := w.stream.Recv()
		must(w.t, err)
		switch message.Phase {
		case api.WatchPhase_WATCH_PHASE_RESYNC:
			clear(w.neighbors)
			clear(w.links)
			clear(w.routes)
			w.synced = false
			w.resyncs++
		case api.WatchPhase_WATCH_PHASE_SYNCED:
			w.synced = true
		}
		for _, change := range message.Changes {
			switch entry := change.Entry.(type) {
			case *api.Change_Neighbor:
				applyChange(w.neighbors, entry.Neighbor.Address, entry.Neighbor, change.Removed)
			case *api.Change_Link:
				applyChange(w.links, entry.Link.Port+" "+entry.Link.NeighborAddress, entry.Link, change.Removed)
			case *api.Change_Route:
				applyChange(w.routes, entry.Route.Prefix, entry.Route, change.Removed)
			}
		}
	}
}

func applyChange[Entry any](table map[string]Entry, key string, entry Entry, removed bool) {
	if table[key] = entry; removed {
		delete(table, key)
	}
}

// everyRoute reports whether the copy has so many routes, and all of them pass.
func (w *tableWatcher) everyRoute(count int, passes func(*api.Route) bool) bool {
	if len(w.routes) != count {
		return false
	}
	for _, route := range w.routes {
		if !passes(route) {
			return false
		}
	}
	return true
}

func TestWatchFollowsAFailure(t *testing.T) {
	f := converged(t, lab.Clos(2, 2))
	f.waitSessions("leaf1", "spine1", "spine2")
	leaf := f.Node("leaf1")
	_, err := leaf.Spawn(executable, "watch", "--changes")
	must(t, err)
	awaitPrinted := func(words string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			if output, _ := os.ReadFile(filepath.Join(leaf.Dir, filepath.Base(executable)+".log")); !strings.Contains(string(output), words) {
				return fmt.Errorf("watch has not printed %q:\n%s", words, output)
			}
			return nil
		})
	}
	awaitPrinted("in sync")
	w := f.watchTables("leaf1")
	if len(w.neighbors) != 2 || len(w.links) != 2 || len(w.routes) != 6 {
		t.Fatalf("the snapshot has %v, %v, %v", w.neighbors, w.links, w.routes)
	}

	must(t, f.Node("spine1").Fail())
	w.readUntil(func() bool {
		return len(w.links) == 2 && w.links["spine1 "].GetStatus() == api.LinkStatus_LINK_STATUS_NO_CARRIER && len(w.neighbors) == 1 &&
			w.everyRoute(4, func(r *api.Route) bool { return len(r.NextHops) == 1 && len(r.Backups) == 0 })
	})
	for _, route := range list(t, leaf.API().ListRoutes, new(api.ListRoutesRequest), (*api.ListRoutesResponse).GetRoutes) {
		if !proto.Equal(route, w.routes[route.Prefix]) {
			t.Errorf("the watcher holds %v, not %v", w.routes[route.Prefix], route)
		}
	}
	awaitPrinted("link spine1: no-carrier")
	awaitPrinted("route " + f.Node("spine1").IPv4.String() + "/32: removed")
}

func TestRoutingCarriesOnPastAStalledWatcher(t *testing.T) {
	f := converged(t, lab.Line("a", "b"))
	// The table is over 4 MB, and its changes exceed both the daemon's log and
	// the 16 MB that gRPC may buffer in the client.
	const count, rounds = 25_000, 6
	request := &api.AddPrefixRequest{}
	for i := range count {
		request.Prefixes = append(request.Prefixes, fmt.Sprintf("2001:db8:aaaa:bbbb:cccc:dddd:%x:1/128", i+1))
	}
	stalled := f.watchTables("a", api.Table_TABLE_ROUTES, api.Table_TABLE_LSDB)
	prompt := f.watchTables("a", api.Table_TABLE_ROUTES)
	current := func(r *api.Route) bool {
		return r.Metric == uint64(request.Metric)+1 || !strings.Contains(r.Prefix, "aaaa")
	}
	for request.Metric = range rounds {
		_, err := f.Node("b").API().AddPrefix(patient(t), request)
		must(t, err)
		prompt.readUntil(func() bool { return prompt.everyRoute(count+2, current) })
	}
	f.Node("b").AssumePrefixes(append(f.Node("b").Loopbacks(), announce(request.Prefixes...)...)...)
	f.converge()

	stalled.readUntil(func() bool { return stalled.everyRoute(count+2, current) })
	if stalled.resyncs == 0 {
		t.Error("the stalled watcher was not told to resync")
	}
}
