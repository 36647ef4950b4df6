package fib

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func labelled(port int, labels ...uint32) NextHop {
	h := hop(port)
	h.Labels = StackOf(labels...)
	return h
}

func weighted(weights ...uint16) (hops []NextHop) {
	for i, weight := range weights {
		hops = append(hops, hop(i+1))
		hops[i].Weight = weight
	}
	return hops
}

var listedWeight = regexp.MustCompile(`dev (p\d) weight (\d+)`)

// weighs waits until both families' first routes have these weights, as iproute2 lists them.
func (r *rig) weighs(want string) {
	r.Helper()
	r.eventually(func() error {
		for _, listing := range []string{r.ip("route show " + numbered(ipv4, 0).String()), r.ip6("route show " + numbered(ipv6, 0).String())} {
			var got []string
			for _, match := range listedWeight.FindAllStringSubmatch(listing, -1) {
				got = append(got, match[1]+"="+match[2])
			}
			if slices.Sort(got); strings.Join(got, " ") != want {
				return fmt.Errorf("want %s in:\n%s", want, listing)
			}
		}
		return nil
	})
	r.settle()
	if differences, err := r.agent.Audit(r.Context()); err != nil || len(differences) > 0 {
		r.Fatal(differences, err)
	}
}

func TestWeightsReachTheKernelAndOutlastARestart(t *testing.T) {
	inModes(t, []mode{compat, inline}, 3, func(r *rig) {
		r.open()
		r.write(bothFamilies(weighted(2, 1, 1000), nil, 2))
		r.weighs("p1=2 p2=1 p3=256")
		r.write(bothFamilies(weighted(1, 3, 5), nil, 2))
		r.weighs("p1=1 p2=3 p3=5")

		r.must(r.agent.Close(false))
		r.open()
		r.agent.Apply(r.wholeState(), nil)
		r.agent.InStep()
		if s := r.settle(); s.RouteWrites+s.NexthopWrites > 0 {
			r.Errorf("a restart wrote to the kernel: %+v", s)
		}
		r.agent.Drop(hop(1))
		r.weighs("p2=3 p3=5")
	})
}

// buckets returns the member that each bucket of a route's group has.
func (r *rig) buckets(p netip.Prefix) []string {
	r.settle()
	id := regexp.MustCompile(`nhid (\d+)`).FindStringSubmatch(r.ip("route show " + p.String()))[1]
	return regexp.MustCompile(`nhid \d+`).FindAllString(r.ip("nexthop bucket show id "+id), -1)
}

func TestResilientGroupsMoveOnlyTheFlowsOfALostNextHop(t *testing.T) {
	inModes(t, []mode{compat}, 4, func(r *rig) {
		first, second := numbered(ipv4, 0), numbered(ipv4, 1)
		r.start(Update{
			Paths:  []PathChange{{Destination: 1, Primary: via(1, 2, 3, 4)}, {Destination: 2, Primary: via(1, 2, 3, 4)}},
			Routes: []RouteChange{{first, 1}, {second, 2}},
		})
		r.must(r.agent.Close(false))
		r.settings.Resilient = true // plain groups are adopted, and replaced
		r.open()
		r.agent.Apply(r.wholeState(), nil)
		r.agent.InStep()
		r.agree()

		for _, step := range []struct {
			Update
			lost int
		}{
			{Update{Paths: []PathChange{{Destination: 1, Primary: via(1, 2, 3)}}}, 4},
			// An anycast prefix that loses an originator comes to another destination.
			{Update{Paths: []PathChange{{Destination: 1}, {Destination: 3, Primary: via(2, 3)}}, Routes: []RouteChange{{first, 3}}}, 1},
		} {
			before, bystander := r.buckets(first), r.buckets(second)
			r.agent.mu.Lock()
			lost := fmt.Sprint("nhid ", r.agent.member(hop(step.lost)).kernelID)
			r.agent.mu.Unlock()
			r.write(step.Update)
			r.agree()
			after := r.buckets(first)
			if len(before) != resilientBuckets || !slices.Equal(bystander, r.buckets(second)) {
				r.Fatalf("%d buckets, or those of another destination moved", len(before))
			}
			for i := range before {
				if (before[i] == lost) == (before[i] == after[i]) {
					r.Fatalf("bucket %d went from %s to %s on losing %s", i, before[i], after[i], lost)
				}
			}
		}
	})
}

func TestLabelsSurviveNetlinkEncoding(t *testing.T) {
	hops := []NextHop{labelled(1, 16, 1<<20-1), hop(2)}
	var b batch
	b.labelRoute(unix.RTM_NEWROUTE, createOnly, 16004, 80, hops)
	b.addRoute(&kernelRoute{prefix: prefix("10.0.0.0/8"), kind: unix.RTN_UNICAST, hops: hops}, createOnly)
	b.addMember(1, 80, hops[0])
	sent := slices.Collect(messages(b.out))

	if label, r, _ := parseLabelRoute(sent[0].body); label != 16004 || r.protocol != 80 || !slices.Equal(r.hops, hops) {
		t.Errorf("the label route came back as %d %+v", label, r)
	}
	if r, _ := parseRoute(sent[1].body); r.unusual || !slices.Equal(makeHopSet(r.hops).hops(), hops) {
		t.Errorf("the route came back as %+v", r)
	}
	if n, _ := parseNexthop(sent[2].body); n.unusual || n.hop != hops[0] {
		t.Errorf("the nexthop came back as %+v", n)
	}
	if got := fmt.Sprintf("%x", hops[0].Labels.wire); got != "00010000fffff100" {
		t.Errorf("the stack is %s", got)
	}
}

func TestADroppedNeighborLeavesLabelRoutesToTheirBackups(t *testing.T) {
	a := &Agent{links: map[int]kernelLink{101: {up: true}, 102: {up: true}, 103: {}}, dropped: map[NextHop]bool{}}
	route := LabelChange{Primary: []NextHop{labelled(1, 17), labelled(3, 18)}, Backup: []NextHop{labelled(2, 19, 20)}}
	for _, want := range [][]NextHop{route.Primary[:1], route.Backup, nil} {
		if got := a.labelHops(route).hops(); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		for _, h := range want {
			a.dropped[hop(h.Interface-100)] = true
		}
	}
}
