package fib

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"
)

const podLeaves, leafRoutes = 3, 4

// pods has so many pods, each of podLeaves destinations, all over ports 1 to 3.
func pods(count int) Update {
	u := equalDestinations(count*podLeaves, leafRoutes)
	for i, change := range u.Paths {
		u.Pods = append(u.Pods, PodChange{change.Destination, Pod(1 + i/podLeaves)})
	}
	return u
}

// podPaths gives the pods from first to last other next hops.
func podPaths(first, last int, hops []NextHop) (u Update) {
	for d := (first-1)*podLeaves + 1; d <= last*podLeaves; d++ {
		u.Paths = append(u.Paths, PathChange{Destination: Destination(d), Primary: hops})
	}
	return u
}

func inPodModes(t *testing.T, modes []mode, test func(*rig)) {
	inModes(t, modes, 3, func(r *rig) {
		r.options.podRoutes, r.settings.PodGroups = podLeaves*leafRoutes, 100
		test(r)
	})
}

func (r *rig) wantWrites(u Update, routes, nexthops uint64) {
	r.Helper()
	wroteRoutes, wroteNexthops := r.writes(u)
	r.must(differs("routes and nexthops written", [2]uint64{wroteRoutes, wroteNexthops}, [2]uint64{routes, nexthops}))
}

func TestAFailureOfOnePodMovesNoRoute(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		r.start(pods(5))
		r.wantGroups(5)
		r.wantWrites(podPaths(2, 2, via(1, 2)), 0, 1)
		r.wantWrites(podPaths(2, 2, via(1, 2, 3)), 0, 1)

		// A failure can also give a pod a new number.
		u := podPaths(2, 2, via(2, 3))
		for _, change := range u.Paths {
			u.Pods = append(u.Pods, PodChange{change.Destination, 77})
		}
		r.wantWrites(u, 0, 1)
		r.wantGroups(5)
	})
}

func TestALeafLeavesItsPodsGroupAndComesBack(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		r.start(pods(3))
		r.wantWrites(Update{Paths: []PathChange{{Destination: 2, Primary: via(1, 2)}}}, leafRoutes, 1)
		r.wantGroups(4)
		r.apply(Update{Paths: []PathChange{{Destination: 2, Primary: via(1, 2, 3)}}})
		r.wantGroups(3)
		r.wantWrites(podPaths(1, 1, via(2, 3)), 0, 1)
	})
}

func TestPodsThatAreSmallOrOverOnePortShareAGroup(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		u := pods(4)
		u.Routes = slices.DeleteFunc(u.Routes, func(c RouteChange) bool { return c.Destination == 1 || c.Destination == 4 })
		u.Paths = append(u.Paths, podPaths(3, 4, via(1)).Paths...)
		r.start(u)
		r.settle()
		r.wantGroups(2)
		r.apply(pods(4))
		r.wantGroups(4)
		r.carrier(1, false)
		r.carrier(2, false)
		r.wantGroups(1)
		r.carrier(1, true)
		r.wantGroups(4)
		r.agree()
	})
}

func TestPodGroupsFollowTheirLimitAndTheCompatMode(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		r.start(pods(6))
		for _, step := range []struct {
			limit  int
			compat bool
			groups int
		}{{2, false, 3}, {0, false, 1}, {100, false, 6}, {100, true, 1}} {
			r.settings.PodGroups, r.settings.NexthopCompatMode = step.limit, &step.compat
			r.must(r.agent.Configure(r.settings))
			r.clean()
			r.wantGroups(step.groups)
		}
		r.settings.PodGroups = -1
		if r.agent.Configure(r.settings) == nil {
			r.Error("a negative limit was accepted")
		}
	})
}

func TestLargeDestinationsBeyondTheirLimitGoByPod(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		r.options.privateRoutes = leafRoutes
		r.start(pods(maxPrivate/podLeaves + 4))
		before := r.clean()
		// The last pod with a private group keeps another for its third leaf.
		r.wantGroups(maxPrivate + 4)
		r.must(differs("routes written", before.RouteWrites, uint64(len(r.routes))))
	})
}

func TestPodGroupsSurviveARestart(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		r.settings.PodGroups = 4
		u := pods(7)
		r.start(u)
		r.wantGroups(5)

		r.must(r.agent.Close(false))
		r.open()
		for i := range u.Pods {
			u.Pods[i].Pod = 8 - u.Pods[i].Pod
		}
		r.apply(u)
		r.agent.InStep()
		if s := r.clean(); s.RouteWrites+s.NexthopWrites != 0 {
			r.Errorf("%+v", s)
		}
	})
}

func TestManyGroupsLoseANextHopByOneDeletion(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		const count = 24
		r.start(pods(count))
		r.wantWrites(podPaths(1, count, via(1, 2)), 0, 1)
		r.wantWrites(podPaths(1, count, via(1, 2, 3)), 0, 1+count)

		// Pod 1 keeps it, through a new object. Pod 2 keeps it and loses another.
		u := podPaths(3, count, via(1, 2))
		u.Paths = append(u.Paths, podPaths(2, 2, via(2, 3)).Paths...)
		r.wantWrites(u, 0, 4)
		if s := r.clean(); s.Repairs+s.Errors != 0 || s.Nexthops != 3 {
			r.Errorf("%+v", s)
		}
		r.agent.Drop(hop(3))
		r.unusable[hop(3)] = true
		r.must(r.compare())
	})
}

func TestNoPacketIsLostWhileAMemberIsRenewed(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		const count = 16
		w := r.wire(via(1, 2, 3))
		u := pods(count)
		// Pod 1 has only the next hop that all others lose.
		u.Paths = append(u.Paths, podPaths(1, 1, via(3)).Paths...)
		r.start(u)
		_, before := r.objects()
		w.stream(map[netip.Prefix][]NextHop{u.Routes[0].Prefix: via(3), u.Routes[len(u.Routes)-1].Prefix: via(1, 2, 3)}, func() {
			for range 20 {
				r.write(podPaths(2, count, via(1, 2)))
				r.write(podPaths(2, count, via(1, 2, 3)))
			}
		})
		r.clean()
		if _, after := r.objects(); len(after) != 3 || slices.Equal(before, after) {
			r.Errorf("the members were %v and are %v", before, after)
		}
	})
}

// interrupted runs something the first time that an audit looks at its context.
type interrupted struct {
	context.Context
	meanwhile func()
}

func (c interrupted) Err() error { c.meanwhile(); return nil }

func TestRegroupingDoesNotPassForWrongRoutesInAnAudit(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		r.settings.PodGroups = 0
		u := pods(3)
		u.Routes = slices.Concat(block(1, ipv4, 0, 2000), block(4, ipv4, 2000, 2000), block(7, ipv4, 4000, 2000))
		r.start(u)
		r.settle()
		nextTidy := func() time.Time {
			r.agent.mu.Lock()
			defer r.agent.mu.Unlock()
			return r.agent.tidyAt
		}
		one := audit{Agent: r.agent, sets: map[uint32]hopSet{}, expected: map[hopSet]hopSet{}}
		r.must(one.run(interrupted{r.Context(), sync.OnceFunc(func() {
			r.settings.PodGroups = 3
			r.must(r.agent.Configure(r.settings))
			first := nextTidy()
			r.eventually(func() error { return differs("a tidy has run", nextTidy().Equal(first), false) })
			r.await(Update{})
		})}))
		if len(one.differences) > 0 {
			r.Errorf("%d differences, such as %v", len(one.differences), one.differences[0])
		}
		r.wantGroups(3)
	})
}

func TestARestartAmidTheRenewalOfAMemberLosesNoRoute(t *testing.T) {
	inPodModes(t, []mode{lean}, func(r *rig) {
		u := pods(4)
		r.start(u)
		r.must(r.agent.Close(false))
		groups, members := r.objects()
		r.ip("nexthop add id 7 via fe80::1 dev p3 proto 80",
			fmt.Sprintf("nexthop replace id %d group %d/%d/7 proto 80", groups[0], members[0], members[1]))
		r.must(r.compare())

		r.open()
		r.apply(u)
		r.agent.InStep()
		r.clean()
		_, members = r.objects()
		r.must(differs("members", len(members), 3))
	})
}
