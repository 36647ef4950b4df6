package fib

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// startWithOneInline has many routes over ports 1 to 3, and one over port 1 that port 2 backs up.
func (r *rig) startWithOneInline() Update {
	r.options.largeTable, r.options.inlineRatio = 20, 10
	u := Update{
		Paths:  []PathChange{{1, via(1, 2, 3), nil}, {2, via(1), via(2)}},
		Routes: slices.Concat(block(2, ipv4, 0, 1), block(1, ipv4, 1, 30)),
	}
	r.start(u)
	r.wantGroups(1)
	r.clean()
	return u
}

func (r *rig) wantPacketsOn(port int) {
	r.Helper()
	r.eventually(func() error {
		if route := r.ip("route get 10.0.0.0"); !strings.Contains(route, fmt.Sprintf("dev p%d ", port)) {
			return fmt.Errorf("want port %d: %s", port, route)
		}
		return nil
	})
}

func TestTheBackupOfAnInlineRouteTakesOverWhileTheAgentIsStopped(t *testing.T) {
	inModes(t, objectModes, 3, func(r *rig) {
		r.startWithOneInline()
		r.wantPacketsOn(1)
		r.frozen(func() {
			r.carrier(1, false)
			r.wantPacketsOn(2)
		})
		r.agree()
		r.carrier(1, true)
		r.must(differs("repairs", r.clean().Repairs, 0))
		r.wantGroups(1)
	})
}

func TestInlineRoutesThatGoUnannouncedComeBack(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		r.startWithOneInline()
		for _, commands := range [][]string{
			{"link set p1 down", "link set p1 up"},
			{"address add 198.51.100.1/32 dev p1", "address del 198.51.100.1/32 dev p1"},
		} {
			r.frozen(func() {
				r.ip(commands...)
				r.wantPacketsOn(2)
			})
			r.clean()
		}
	})
}

func TestInlineRoutesAreAdoptedAndDroppedBeforeTheAgentIsInStep(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		u := r.startWithOneInline()
		r.must(r.agent.Close(false))
		r.open()
		r.apply(u)
		r.agent.InStep()
		if s := r.clean(); s.RouteWrites+s.NexthopWrites != 0 {
			r.Errorf("%+v", s)
		}

		r.must(r.agent.Close(false))
		r.open()
		r.agent.Drop(hop(1))
		r.wantPacketsOn(2)
	})
}

func TestManyRoutesOverOnePortKeepAGroup(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		r.startWithOneInline()
		r.apply(Update{Routes: block(2, ipv4, 100, 30)})
		r.wantGroups(3)
		r.apply(Update{Routes: block(0, ipv4, 100, 30)})
		r.wantGroups(1)
		r.clean()
	})
}

func TestADroppedInlineRouteGoesAheadOfOtherChanges(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		r.options.largeTable, r.options.inlineRatio = 20, 10
		r.start(Update{
			Paths:  []PathChange{{1, via(2, 3), nil}, {2, via(2, 3), nil}, {3, via(1), via(2)}},
			Routes: slices.Concat(block(1, ipv4, 1, 10), block(2, ipv4, 11, 30), block(3, ipv4, 0, 1)),
		})
		r.wantGroups(1)
		r.settle()
		announced := r.announcements(func() {
			r.frozen(func() {
				r.apply(Update{Paths: []PathChange{{1, via(1, 2, 3), nil}, {2, via(3), nil}}})
				r.agent.Drop(hop(1))
				r.unusable[hop(1)] = true
			})
			r.agree()
		})
		r.must(differs("the first route written", announced[0].prefix, numbered(ipv4, 0)))
	})
}

func TestAPortSetDownUnderAnInlineRouteIsNoRepair(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		r.startWithOneInline()
		r.frozen(func() {
			r.ip("link set p1 down")
			r.apply(Update{Paths: []PathChange{{1, via(2, 3), nil}, {2, via(2, 3), nil}}})
		})
		r.must(differs("repairs", r.clean().Repairs, 0))
	})
}

func TestPortsKeepIgnoringRoutesWithNoCarrier(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		const path = "/proc/sys/net/ipv4/conf/p1/ignore_routes_with_linkdown"
		r.options.scanInterval = 50 * time.Millisecond
		r.startWithOneInline()
		r.must(os.WriteFile(path, []byte("0"), 0))
		r.eventually(func() error {
			value, _ := os.ReadFile(path)
			return differs(path, string(value), "1\n")
		})
	})
}
