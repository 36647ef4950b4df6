package fib

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestRoutesOfEveryLengthComeAndGo(t *testing.T) {
	inModes(t, allModes, 4, func(r *rig) {
		u := bothFamilies(via(1, 2, 3, 4), nil, 0) // one link-local address on parallel links
		for d, address := range []netip.Addr{netip.MustParseAddr("170.170.170.170"), netip.MustParseAddr("2aaa:aaaa::aaaa")} {
			for bits := range address.BitLen() + 1 { // from the default route
				u.Routes = append(u.Routes, RouteChange{netip.PrefixFrom(address, bits).Masked(), Destination(d + 1)})
			}
		}
		r.open()
		r.write(u)
		r.must(r.compare()) // done means written
		if s := r.clean(); s.Routes != 33+129 || s.RouteWrites != 33+129 || s.Errors != 0 || s.Repairs != 0 {
			r.Fatalf("%+v", s)
		}
		r.write(bothFamilies(nil, via(1), 0))
		r.must(r.compare())
		r.settle()
		if groups, members := r.objects(); len(groups)+len(members) > 0 {
			r.Fatalf("left over: %v %v", groups, members)
		}
	})
}

func TestNumberedGatewaysInAnotherTable(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.settings.Table = 1000
		r.ip("address add 198.51.100.0/31 dev p1", "address add 2001:db8:aaaa::/127 dev p1")
		r.start(Update{
			Paths: []PathChange{
				{Destination: 1, Primary: []NextHop{{Interface: 101, Gateway: netip.MustParseAddr("198.51.100.1")}, hop(2)}},
				{Destination: 2, Primary: []NextHop{{Interface: 101, Gateway: netip.MustParseAddr("2001:db8:aaaa::1")}, hop(2)}},
			},
			Routes: bothFamilies(nil, nil, 2).Routes,
		})
		r.ip("route del 10.0.0.1 table 1000")
		r.clean()
	})
}

func TestOnlyDifferencesAreWritten(t *testing.T) {
	inModes(t, objectModes, 4, func(r *rig) {
		var u Update
		for d := range Destination(20) {
			u.Paths = append(u.Paths, PathChange{Destination: d + 1, Primary: via(1, 2, 3, 4)})
			u.Routes = append(u.Routes, block(d+1, ipv4, int(d)*10, 10)...)
		}
		r.start(u)
		if groups, members := r.objects(); len(groups) != 1 || len(members) != 4 {
			r.Fatalf("%d groups and %d members, want 1 and 4", len(groups), len(members))
		}
		allBut := func(spared int, hops []NextHop) (change Update) {
			for _, path := range u.Paths[spared:] {
				change.Paths = append(change.Paths, PathChange{Destination: path.Destination, Primary: hops})
			}
			return change
		}
		for _, step := range []struct {
			name             string
			update           Update
			routes, nexthops uint64
		}{
			{"the same again", u, 0, 0},
			{"one more prefix", Update{Routes: block(1, ipv4, 500, 1)}, 1, 0},
			{"a prefix moves to an equal destination", Update{Routes: block(2, ipv4, 500, 1)}, 0, 0},
			{"one prefix less", Update{Routes: block(0, ipv4, 500, 1)}, 1, 0},
			{"all but one destination change", allBut(1, via(1, 2, 3)), 10, 2}, // a new group and a rewrite
			{"and change back", allBut(1, via(1, 2, 3, 4)), 10, 2},             // a rewrite and a merge
			{"one destination changes", allBut(19, via(1, 2)), 10, 1},
		} {
			if routes, nexthops := r.writes(step.update); routes != step.routes || nexthops != step.nexthops {
				r.Errorf("%s: %d route and %d nexthop writes, want %d and %d", step.name, routes, nexthops, step.routes, step.nexthops)
			}
		}
	})
}

func TestALargeGroupShrinksByLosingItsMember(t *testing.T) {
	inModes(t, []mode{compat}, 3, func(r *rig) {
		r.start(Update{
			Paths:  []PathChange{{1, via(1, 2, 3), nil}, {2, via(1), nil}},
			Routes: slices.Concat(block(1, ipv4, 0, heavyGroup), block(2, ipv4, heavyGroup, 1)),
		})
		// A rewrite would have the kernel announce every route.
		if announced := r.announcements(func() { r.write(bothFamilies(via(2, 3), nil, 0)) }); len(announced) > 2 {
			r.Errorf("%d routes were announced", len(announced))
		}
		r.clean()
	})
}

func TestASmallChangeSparesIPv6ARewrite(t *testing.T) {
	inModes(t, []mode{lean}, 2, func(r *rig) {
		r.options.cheapMoves = 20
		r.start(bothFamilies(via(1), nil, 9))
		routes, _ := r.writes(bothFamilies(via(2), nil, 0))
		r.must(differs("routes moved", routes, 18))
		r.write(bothFamilies(via(2), nil, 10))
		routes, _ = r.writes(bothFamilies(via(1), nil, 0))
		r.must(differs("routes moved", routes, 0))
	})
}

func TestEqualGroupsDoNotMultiply(t *testing.T) {
	inModes(t, []mode{lean}, 8, func(r *rig) {
		var apart, together Update
		for port := 1; port <= 8; port++ {
			d := Destination(port)
			apart.Paths = append(apart.Paths, PathChange{d, via(port), nil})
			apart.Routes = append(apart.Routes, block(d, ipv4, port*twinRoutes, twinRoutes)...)
			together.Paths = append(together.Paths, PathChange{d, via(1, 2), nil})
		}
		r.start(apart)
		r.apply(together)
		r.clean()
		if groups, members := r.objects(); len(groups) != maxTwins || len(members) != 2 {
			r.Errorf("%d groups and %d members, want %d and 2", len(groups), len(members), maxTwins)
		}
	})
}

func TestADestinationIsReusedInTheOtherFamily(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.start(Update{Paths: []PathChange{{1, via(1), nil}}, Routes: block(1, ipv4, 0, 3)})
		r.apply(Update{Paths: []PathChange{{1, via(2), nil}}, Routes: slices.Concat(block(0, ipv4, 0, 3), block(1, ipv6, 0, 3))})
		r.clean()
	})
}

func TestDiscardRoutesLoseToEveryOtherRoute(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.ip("route add 0.0.0.0/0 via inet6 fe80::9 dev p2", "route add ::/0 via fe80::9 dev p2")
		r.settings.Discard = []netip.Prefix{prefix("10.0.0.0/8"), prefix("2001:db8::/32")}
		r.start(Update{Paths: []PathChange{{1, via(1), nil}}, Routes: []RouteChange{{prefix("10.0.0.0/8"), 1}}})
		if out := r.ip("route get 10.1.1.1"); !strings.Contains(out, "dev p1") {
			r.Fatalf("the real route lost: %s", out)
		}
		r.write(Update{Routes: []RouteChange{{prefix("10.0.0.0/8"), 0}}})
		for _, lost := range []string{"10.1.1.1", "2001:db8:1::1"} {
			if out, err := r.run([]string{"route get " + lost}); err == nil {
				r.Errorf("lost traffic has a route: %s", out)
			}
		}
		r.ip("route del unreachable 10.0.0.0/8")
		r.clean()
		r.settings.Discard = r.settings.Discard[1:]
		r.must(r.agent.Configure(r.settings))
		r.clean()
	})
}

func TestConfigureMovesRoutesWithoutAGap(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.start(bothFamilies(via(1), via(2), 3))
		for _, metric := range []uint32{21, 20, 500} {
			r.settings.Metric = metric
			present := map[netip.Prefix]int{}
			for _, event := range r.announcements(func() { r.must(r.agent.Configure(r.settings)); r.clean() }) {
				if present[event.prefix] += event.change; present[event.prefix] == -2 {
					r.Fatalf("%s had no route on the way to metric %d", event.prefix, metric)
				}
			}
		}
		r.settings.Table = 7
		r.settings.SourceIPv4 = netip.MustParseAddr("192.0.2.1")
		r.must(r.agent.Configure(r.settings))
		r.clean()
		if left := r.ip("route show proto 80") + r.ip6("route show proto 80"); left != "" {
			r.Errorf("left in the old table: %s", left)
		}
		if routes, _ := r.writes(Update{}); routes != 0 {
			r.Errorf("%d writes at rest", routes)
		}
		other := r.settings
		other.Protocol++
		if err := r.agent.Configure(other); err == nil {
			r.Error("the protocol was changed")
		}
	})
}

func TestBadSettingsAreRefused(t *testing.T) {
	for cause, s := range map[string]Settings{
		"table 0":     {Protocol: 80, Metric: 20},
		"protocol 4":  {Table: 254, Protocol: 4, Metric: 20},
		"metric 0":    {Table: 254, Protocol: 80},
		"IPv4 source": {Table: 254, Protocol: 80, Metric: 20, SourceIPv4: netip.IPv6Loopback()},
		"IPv6 source": {Table: 254, Protocol: 80, Metric: 20, SourceIPv6: netip.IPv4Unspecified()},
		"discard":     {Table: 254, Protocol: 80, Metric: 20, Discard: []netip.Prefix{{}}},
	} {
		if err := s.check(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v", cause, err)
		}
	}
}

func TestBadChangesAreReportedAndTheRestApplied(t *testing.T) {
	inModes(t, []mode{lean}, 1, func(r *rig) {
		r.open()
		u := bothFamilies(via(1), nil, 1)
		r.remember(u)
		u.Paths = append(u.Paths, PathChange{0, via(1), nil}, PathChange{3, []NextHop{{}}, nil})
		u.Routes = append(u.Routes, RouteChange{Destination: 1}, RouteChange{numbered(ipv4, 8), 1 << 30}, RouteChange{numbered(ipv4, 9), 3})
		r.await(u)
		r.must(r.compare())
		if s := r.agent.Status(); s.Errors != 3 || s.Failed != 1 || r.agent.RouteError(numbered(ipv4, 9)) == nil {
			r.Errorf("%+v", s)
		}
	})
}

func TestCloseLeavesNothingBehind(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	r := newRig(t, compat, 2)
	r.settings.Discard = []netip.Prefix{prefix("10.0.0.0/8")}
	r.start(bothFamilies(via(1), via(2), 5))
	r.must(r.agent.Close(true))
	if left := r.ip("route show proto 80", "nexthop") + r.ip6("route show proto 80"); left != "" {
		t.Errorf("left over: %s", left)
	}
	r.agent.Apply(Update{}, nil)
	r.agent.Drop(hop(1))
	_, err := r.agent.Audit(t.Context())
	if !errors.Is(err, ErrClosed) || !errors.Is(r.agent.Configure(r.settings), ErrClosed) || r.agent.Status().Routes != 0 {
		t.Error("a closed agent carries on")
	}
}
