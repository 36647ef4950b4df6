package fib

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestARestartRewritesNothingAndLosesNothing(t *testing.T) {
	inModes(t, allModes, 3, func(r *rig) {
		w := r.wire(via(1, 2, 3))
		r.settings.SourceIPv4, r.settings.SourceIPv6 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8:ffff::1")
		r.settings.Discard = []netip.Prefix{prefix("10.0.0.0/8"), prefix("2001:db8::/32")}
		r.start(bothFamilies(via(1, 2), via(3), 50))
		w.stream(map[netip.Prefix][]NextHop{numbered(ipv4, 7): via(1, 2), numbered(ipv6, 7): via(1, 2)}, func() {
			r.must(r.agent.Close(false))
			r.open()
			// The new process numbers its destinations in its own way.
			clear(r.paths)
			r.apply(Update{
				Paths:  []PathChange{{9, via(1, 2), via(3)}, {4, via(1, 2), via(3)}, {1, via(1, 2), via(3)}},
				Routes: slices.Concat(block(9, ipv4, 0, 20), block(4, ipv4, 20, 30), block(1, ipv6, 0, 50)),
			})
			r.agent.InStep()
			if s := r.clean(); s.Adopted != 100 || s.RouteWrites+s.NexthopWrites+s.Repairs != 0 {
				r.Errorf("%+v", s)
			}
		})
	})
}

func TestStaleRoutesStayUntilInStep(t *testing.T) {
	inModes(t, allModes, 3, func(r *rig) {
		r.start(bothFamilies(via(1, 2), nil, 20))
		r.write(Update{Paths: []PathChange{{3, via(3), nil}}, Routes: block(3, ipv4, 100, 1)})
		r.must(r.agent.Close(false))
		r.ip("route add 10.9.0.0/16 dev p3 proto static metric 20", "route add 10.8.0.0/16 dev p3 proto 80 metric 7")
		before, err := r.kernel()
		r.must(err)

		r.open()
		delete(r.routes, numbered(ipv4, 100))
		r.apply(bothFamilies(via(2), nil, 21))
		r.eventually(func() error { return differs("wanted routes", r.agent.Status().Routes, 42) })
		after, err := r.kernel()
		if s := r.agent.Status(); err != nil || !slices.Equal(before, after) || s.InStep || s.RouteWrites+s.NexthopWrites != 0 {
			r.Fatalf("written before InStep: %+v, %v", s, err)
		}

		r.agent.InStep()
		s := r.clean()
		if groups, members := r.objects(); s.NexthopObjects && (len(groups) != 2 || len(members) != 1 || s.RouteWrites != 4) {
			r.Errorf("%d groups, %d members and %d route writes, want 2, 1 and 4", len(groups), len(members), s.RouteWrites)
		}
		if !strings.Contains(r.ip("route show proto static"), "10.9.0.0/16") {
			r.Error("another program's route was swept")
		}
	})
}

func TestRoutesThatAdoptionSkippedAreSweptOrKept(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		for _, wanted := range []int{3, 4} {
			r.start(bothFamilies(via(1, 2), nil, 4))
			r.must(r.agent.Close(false))
			r.open()
			r.agent.mu.Lock()
			skipped := r.agent.table.find(keyOf(numbered(ipv6, 3), false))
			r.agent.record(r.agent.table.at(skipped), primary, 0)
			r.agent.settle(skipped)
			r.agent.mu.Unlock()

			clear(r.routes)
			r.apply(bothFamilies(via(1, 2), nil, wanted))
			r.agent.InStep()
			r.clean()
			r.must(r.agent.Close(true))
		}
	})
}

func TestDropWorksBeforeInStep(t *testing.T) {
	inModes(t, allModes, 3, func(r *rig) {
		r.start(bothFamilies(via(1, 2), via(3), 3))
		r.must(r.agent.Close(false))
		r.open()
		for _, h := range via(1, 2) {
			r.agent.Drop(h)
			r.unusable[h] = true
			r.agree()
		}
		r.must(r.agent.Close(true))
		clear(r.routes)
		r.must(r.compare())
	})
}

func TestInlineRoutesAreAdoptedIntoGroups(t *testing.T) {
	inModes(t, []mode{inline}, 2, func(r *rig) {
		u := bothFamilies(via(1, 2), nil, 3)
		r.start(u)
		r.must(r.agent.Close(false))
		r.options.inline = false
		r.open()
		r.apply(u)
		r.agent.InStep()
		if s := r.clean(); s.Groups != 2 || s.RouteWrites != 6 {
			r.Errorf("%+v", s)
		}
	})
}
