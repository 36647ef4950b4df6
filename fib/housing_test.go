package fib

import "testing"

const privateTestRoutes = 10

// equalDestinations has destinations 1 to count, each with so many routes over the same ports.
func equalDestinations(count, routes int) (u Update) {
	for i := range count {
		d := Destination(i + 1)
		u.Paths = append(u.Paths, PathChange{d, via(1, 2, 3), nil})
		u.Routes = append(u.Routes, block(d, ipv4, i*privateTestRoutes, routes)...)
	}
	return u
}

func (r *rig) wantGroups(count int) {
	r.Helper()
	r.eventually(func() error {
		groups, _ := r.objects()
		return differs("groups", uint64(len(groups)), uint64(count))
	})
}

func TestAFailureOfOneLargeDestinationMovesNoRoute(t *testing.T) {
	inModes(t, []mode{lean, compat}, 3, func(r *rig) {
		r.options.privateRoutes = privateTestRoutes
		r.start(equalDestinations(6, privateTestRoutes))
		for _, hops := range [][]NextHop{via(1, 2), via(1, 2, 3)} {
			routes, nexthops := r.writes(Update{Paths: []PathChange{{4, hops, nil}}})
			r.must(differs("routes moved", routes, 0))
			r.must(differs("nexthops written", nexthops, 1))
		}
		r.wantGroups(6)
	})
}

func TestASmallIPv6GroupIsNotWorthAWalkOfTheTable(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		r.start(Update{
			Paths:  []PathChange{{1, via(1, 2), nil}, {2, via(2, 3), nil}},
			Routes: append(block(1, ipv6, 0, 2*ipv6WalkRatio), block(2, ipv6, 2*ipv6WalkRatio, 2)...),
		})
		routes, _ := r.writes(Update{Paths: []PathChange{{2, via(1, 3), nil}}})
		r.must(differs("routes moved", routes, 2))
		routes, _ = r.writes(Update{Paths: []PathChange{{1, via(1, 2, 3), nil}}})
		r.must(differs("routes moved", routes, 0))
	})
}

func TestPrivateGroupsFollowTheSizeOfADestination(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		r.options.privateRoutes = privateTestRoutes
		r.start(equalDestinations(3, 1))
		r.wantGroups(1)
		r.apply(equalDestinations(3, privateTestRoutes))
		r.wantGroups(3)
		for i := range 3 {
			r.apply(Update{Routes: block(0, ipv4, i*privateTestRoutes+1, privateTestRoutes-1)})
		}
		r.wantGroups(1)
		r.clean()
	})
}

func TestPrivateGroupsAreLimitedAndSurviveARestart(t *testing.T) {
	inModes(t, []mode{lean}, 3, func(r *rig) {
		const destinations = maxPrivate + 5
		r.options.privateRoutes = privateTestRoutes
		u := equalDestinations(destinations, privateTestRoutes)
		r.start(u)
		r.wantGroups(maxPrivate + 1)

		r.must(r.agent.Close(false))
		r.open()
		// The destinations that shared a group now have the lowest numbers.
		for i := range u.Routes {
			u.Routes[i].Destination = destinations + 1 - u.Routes[i].Destination
		}
		r.apply(u)
		r.agent.InStep()
		if s := r.clean(); s.RouteWrites+s.NexthopWrites != 0 {
			r.Errorf("%+v", s)
		}
	})
}
