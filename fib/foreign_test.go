package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

// conflict waits until a prefix is shown as held by another program.
func (r *rig) conflict(p netip.Prefix) {
	r.Helper()
	r.eventually(func() error {
		return differs(fmt.Sprint("conflict on ", p), errors.Is(r.agent.RouteError(p), ErrConflict), true)
	})
}

func TestAnotherProgramsRouteIsNeverTouched(t *testing.T) {
	for _, verb := range []string{"add", "replace", "prepend", "append"} {
		t.Run(verb, func(t *testing.T) {
			inModes(t, allModes, 3, func(r *rig) {
				shared := []netip.Prefix{numbered(ipv4, 0), numbered(ipv6, 0)}
				theirs := func(verb string) {
					r.Helper()
					for _, p := range shared {
						gateway := "via fe80::9"
						if p.Addr().Is4() {
							gateway = "via inet6 fe80::9"
						}
						r.ip(fmt.Sprintf("route %s %s %s dev p3 metric 20 proto static", verb, p, gateway))
					}
				}
				r.open()
				if verb == "add" {
					theirs(verb)
				}
				r.write(bothFamilies(via(1), nil, 3))
				if verb != "add" {
					theirs(verb)
				}
				moveShared := func(to Destination) {
					r.write(Update{Paths: []PathChange{{3, via(2), nil}}, Routes: []RouteChange{{shared[0], to}, {shared[1], to}}})
				}
				for _, p := range shared {
					r.conflict(p)
				}
				r.must(differs("failed routes", r.settle().Failed, 2))
				moveShared(3)
				moveShared(0)
				moveShared(3)
				r.conflict(shared[1])
				theirs("del") // fails if it is not there as they wrote it
				r.clean()
			})
		})
	}
}

func TestAConflictEndsWhenTheOtherRouteGoesSilently(t *testing.T) {
	inModes(t, []mode{lean}, 2, func(r *rig) {
		r.ip("route add 10.0.0.0 dev p2 metric 20")
		r.open()
		r.write(bothFamilies(via(1), nil, 1))
		r.conflict(numbered(ipv4, 0))
		r.ip("link set p2 down")
		r.clean()
	})
}

func TestOtherProgramsNexthopsAreLeftAlone(t *testing.T) {
	inModes(t, []mode{lean}, 2, func(r *rig) {
		first := nexthopIDBase + 80*nexthopIDBlock + 1
		r.ip(fmt.Sprintf("nexthop add id %d via fe80::1 dev p1 proto zebra", first),
			fmt.Sprintf("nexthop add id %d group %d proto zebra", first+2, first),
			fmt.Sprintf("route add 10.9.0.0/16 nhid %d proto zebra metric 20", first+2))
		r.open()
		before := r.ip("nexthop", "route")
		r.write(bothFamilies(via(1, 2), nil, 2))
		r.must(differs("errors", r.clean().Errors, 0))
		r.agent.Drop(hop(1))
		r.must(r.agent.Close(true))
		if after := r.ip("nexthop", "route"); after != before || !strings.Contains(after, "10.9.0.0/16") {
			r.Errorf("before:\n%safter:\n%s", before, after)
		}
	})
}
