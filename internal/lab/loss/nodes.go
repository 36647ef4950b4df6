package loss

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
)

var addedPrefix = netip.MustParsePrefix("192.0.2.0/24")

func nodeFailures() Series {
	spec := lab.Clos(2, 2)
	spec.Node("leaf2").Prefixes = []lab.Prefix{{Prefix: addedPrefix}}
	return Series{Name: "nodes", Spec: spec, from: "leaf1", to: "leaf2", steps: []step{
		{name: "A spine's daemon gets SIGKILL, and a new one adopts its routes", lossless: true, run: crash},
		{name: "`bgpspf stop` on a spine", lossless: true, run: stop},
		{name: "A spine boots with an empty FIB", lossless: true, run: boot},
		{name: "A spine loses power", prepare: (*trial).settle, run: func(t *trial) {
			t.do(t.Node("spine1").Fail)
			t.converge()
		}},
		{
			name: "A spine hangs, with carrier on",
			prepare: func(t *trial) {
				t.do(t.Node("spine1").Restore)
				t.settle()
			},
			run: func(t *trial) {
				t.do(t.Node("spine1").FailSilently)
				t.converge()
			},
		},
	}}
}

func crash(t *trial) {
	spine := t.Node("spine1")
	kept := t.kernelUnchanged("spine1")
	spine.Kill()
	t.converge()
	t.do(func() error { return t.Node("leaf2").SetPrefixes() })
	t.converge()
	t.expect(kept, t.routes("spine1", addedPrefix, "leaf2"))

	// A route that was removed and put back would have a new nexthop object.
	adopted := t.unchanged("the route of spine1 to leaf2", func(context.Context) (string, error) {
		routes, err := spine.RoutesTo(loopback(t.Node("leaf2")))
		if len(routes) == 0 {
			return "none", err
		}
		return fmt.Sprint("nexthop ", routes[0].NexthopID), err
	})
	t.do(spine.Start)
	t.converge()
	t.expect(adopted, t.routes("spine1", addedPrefix))
}

func stop(t *trial) {
	spine := t.Node("spine1")
	t.cli("spine1", "stop")
	t.do(spine.Daemon().Wait)
	t.converge()
	t.do(func() error {
		routes, err := spine.Routes()
		if err != nil {
			return err
		}
		nexthops, err := spine.Nexthops()
		if err == nil && len(routes)+len(nexthops) > 0 {
			err = fmt.Errorf("stop left %d routes and %d nexthops", len(routes), len(nexthops))
		}
		return err
	})
	t.until(func(ctx context.Context) error {
		request := &api.ListLsdbRequest{Raw: true, Originator: spine.IPv4.String()}
		left, err := rows(ctx, t.Node("leaf1").API().ListLsdb, request, (*api.ListLsdbResponse).GetEntries)
		if len(left) > 0 {
			return fmt.Errorf("leaf1 still holds %d NLRI of spine1", len(left))
		}
		if status.Code(err) == codes.NotFound {
			return nil
		}
		return err
	})
}

// boot delays the spine's SPF, so that its links are up long before its routes.
// Its neighbours have run for long enough by now that it joins by steps.
func boot(t *trial) {
	spine := t.Node("spine1")
	t.do(func() error { return spine.Configure("[spf]\ninitial-delay = '1s'") }, spine.Start)
	t.converge()
	t.configure("spine1", "")
}

func restarts(peering config.Peering) Series {
	spec := lab.Clos(2, 2)
	spec.Peering = peering
	spec.Node("spine2").TOML = "[bgp]\ngrace-time = '2s'"
	if peering == config.PeerPerNeighbor {
		spec.OneAS, spec.Links = true, append(spec.Links, lab.LinkSpec{A: "leaf2", B: "spine1"})
	}
	bothSpines := func(t *trial) { t.until(t.reaches("leaf1", "leaf2", "spine1", "spine2")) }
	return Series{Name: "restart-" + string(peering), Spec: spec, from: "leaf1", to: "leaf2", steps: []step{
		{name: "A leaf restarts", lossless: true, prepare: (*trial).settle, run: func(t *trial) { restart(t, "leaf1", "spine1") }},
		{name: "A spine restarts", lossless: true, run: func(t *trial) { restart(t, "spine1", "leaf1") }},
		{name: "A paused spine's grace time ends", lossless: true, run: func(t *trial) {
			t.wait(t.Node("spine2").Terminate)
			t.converge()
			t.do(t.Node("spine2").Start)
			t.converge()
		}},
		{name: "A prefix appears while a spine is paused", lossless: true, run: func(t *trial) {
			pause(t, "spine1", "leaf1")
			bothSpines(t)
			t.do(func() error { return t.Node("leaf2").SetPrefixes(lab.Prefix{Prefix: addedPrefix}) })
			t.until(t.routes("leaf1", addedPrefix, "spine2"), t.linkIs("leaf1", "spine1", api.LinkStatus_LINK_STATUS_PAUSED))
			t.do(t.Node("spine1").Start)
			t.converge()
		}},
		{name: "A paused spine loses carrier to a leaf", run: func(t *trial) {
			pause(t, "spine1", "leaf2")
			t.do(uplink(t).Cut)
			t.until(t.reaches("leaf1", "leaf2", "spine2"), t.reaches("leaf2", "leaf1", "spine2"),
				t.linkIs("leaf2", "spine1", api.LinkStatus_LINK_STATUS_PAUSED))
			t.do(t.Node("spine1").Start)
			t.converge()
		}},
	}}
}

func pause(t *trial, node, neighbor string) {
	t.wait(t.Node(node).Terminate)
	t.until(t.linkIs(neighbor, node, api.LinkStatus_LINK_STATUS_PAUSED))
}

func restart(t *trial, node, neighbor string) {
	// Longer than BFD's detection time; and than the wait before old NLRI are swept.
	const away, afterwards = time.Second, 1500 * time.Millisecond
	noChange, kept := t.noRouteChange(node), t.kernelUnchanged(node)
	pause(t, node, neighbor)
	t.throughout(away, noChange, kept)
	t.do(t.Node(node).Start)
	t.converge()
	t.until(t.linkIs(neighbor, node, api.LinkStatus_LINK_STATUS_UP))
	t.throughout(afterwards, noChange, kept)
}
