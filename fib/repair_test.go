package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// deafFilter loses every event, and does not say so.
var deafFilter = []bpf.Instruction{bpf.RetConstant{}}

func differs[T comparable](what string, got, want T) error {
	if got != want {
		return fmt.Errorf("%s: got %v, want %v", what, got, want)
	}
	return nil
}

// repairs makes an outside change, and waits until it is undone and counted.
func (r *rig) repairs(commands ...string) {
	r.Helper()
	before := r.settle().Repairs
	r.ip(commands...)
	r.eventually(func() error {
		return differs(fmt.Sprintf("a repair of %q is counted", commands), r.agent.Status().Repairs > before, true)
	})
	r.clean()
}

func TestOutsideChangesToRoutesAreUndone(t *testing.T) {
	inModes(t, allModes, 3, func(r *rig) {
		r.start(bothFamilies(via(1, 2), via(3), 5))
		for _, command := range []string{
			"route del 10.0.0.1 metric 20",
			"route del 2001:db8:0:1::/64 metric 21",
			"route replace 10.0.0.2 dev p3 proto 80 metric 20",
			"route replace blackhole 2001:db8:0:2::/64 proto 80 metric 20",
			"route prepend 10.0.0.3 dev p3 proto 80 metric 20",
			"route append 10.0.0.3 dev p3 proto 80 metric 20",
			"route add 10.7.0.0/16 dev p3 proto 80 metric 20",
			"route add 10.0.0.4 dev p3 proto 80",
			"route add 2001:db8:7::/48 dev p3 proto 80",
		} {
			r.repairs(command)
		}
	})
}

func TestOutsideChangesToNexthopsAreUndone(t *testing.T) {
	inModes(t, objectModes, 3, func(r *rig) {
		r.start(bothFamilies(via(1, 2), nil, 5))
		for _, command := range []string{
			"nexthop del id GROUP",
			"nexthop del id MEMBER",
			"nexthop flush", // as systemd-networkd does
			"nexthop replace id GROUP group MEMBER proto 80",
			"nexthop replace id GROUP group MEMBER,5/OTHER proto 80",
			"nexthop replace id MEMBER via fe80::7 dev p3 proto 80",
			"nexthop replace id GROUP group MEMBER",
			"nexthop replace id MEMBER via fe80::7 dev p3",
		} {
			r.settle()
			groups, members := r.objects()
			r.repairs(strings.NewReplacer("GROUP", fmt.Sprint(groups[0]), "MEMBER", fmt.Sprint(members[0]), "OTHER", fmt.Sprint(members[1])).Replace(command))
		}
		if groups, members := r.objects(); len(groups) != 2 || len(members) != 2 {
			r.Errorf("groups %v and members %v, want two of each", groups, members)
		}
	})
}

func TestECMPWidensAgainWithNoUpdate(t *testing.T) {
	inModes(t, allModes, 6, func(r *rig) {
		r.start(bothFamilies(via(1, 2, 3, 4, 5, 6), nil, 10))
		for _, up := range []bool{false, true} {
			for port := 1; port <= 4; port++ {
				r.carrier(port, up)
			}
			r.agree()
		}
		if s := r.clean(); s.NexthopObjects && (s.RouteWrites != 20 || s.Scans != 1) {
			r.Errorf("carrier changes cost by routes: %+v", s)
		}
	})
}

func TestACarrierFlapIsNoRepair(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.start(bothFamilies(via(1, 2), nil, 5))
		for _, ports := range [][]int{{1}, {1, 2}} {
			for _, up := range []bool{false, true} {
				for _, port := range ports {
					r.carrier(port, up)
				}
				r.agree()
			}
			if s := r.clean(); s.Repairs != 0 {
				r.Errorf("a flap of the ports %v counts as %d repairs", ports, s.Repairs)
			}
		}
		if _, members := r.objects(); len(members) > 0 {
			r.repairs(fmt.Sprint("nexthop del id ", members[0]))
		}
	})
}

func TestAnInstallSurvivesCarrierFlaps(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.carrier(1, false)
		r.start(bothFamilies(via(1), nil, 20))
		r.settle()
		if err := r.agent.RouteError(numbered(ipv4, 0)); err == nil || !strings.Contains(err.Error(), `"p1"`) || r.agent.Status().Failed != 40 {
			r.Errorf("the routes do not show as failed: %v", err)
		}
		stop := make(chan struct{})
		stopped := make(chan struct{})
		go func() {
			defer close(stopped)
			for port := 1; ; port = 3 - port {
				select {
				case <-stop:
					return
				default:
					r.await(bothFamilies(via(port), nil, 0))
				}
			}
		}()
		r.ip(strings.Repeat("link set q1 down\nlink set q1 up\n", 15))
		close(stop)
		<-stopped
		clear(r.unusable)
		r.apply(bothFamilies(via(1), nil, 0))
		r.clean()
	})
}

func TestAnInterfaceIsDeletedAndComesBack(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.start(bothFamilies(via(1, 2), nil, 3))
		r.ip("link del p1")
		r.unusable[hop(1)] = true
		r.agree()
		r.addPort(1)
		clear(r.unusable)
		r.clean()
	})
}

func TestARefusedWriteIsShownAndRetried(t *testing.T) {
	inModes(t, allModes, 1, func(r *rig) {
		r.open()
		p := numbered(ipv4, 0)
		r.write(Update{Paths: []PathChange{{1, []NextHop{{Interface: 101, Gateway: netip.MustParseAddr("198.51.100.1")}}, nil}}, Routes: []RouteChange{{p, 1}}})
		err := r.agent.RouteError(p)
		if s := r.agent.Status(); !errors.Is(err, unix.ENETUNREACH) || !strings.Contains(err.Error(), "invalid gateway") || s.Failed != 1 || s.Errors == 0 {
			r.Fatalf("%v; %+v", err, s)
		}
		if differences, err := r.agent.Audit(r.Context()); len(differences) != 1 || !strings.Contains(differences[0].Problem, "invalid gateway") {
			r.Errorf("audit: %v, %v", differences, err)
		}
		r.ip("route add 198.51.100.0/24 dev p1") // an event that the filter discards
		r.clean()
	})
}

func TestRoutesOutliveTheirSourceAddress(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.settings.SourceIPv4, r.settings.SourceIPv6 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8:ffff::1")
		remove := []string{"address del 192.0.2.1/32 dev lo", "address del 2001:db8:ffff::1/128 dev lo"}
		add := []string{"address add 192.0.2.1/32 dev lo", "address add 2001:db8:ffff::1/128 dev lo"}
		r.start(bothFamilies(via(1), via(2), 5))
		r.noSource = true
		r.repairs(remove...)
		if warnings := strings.Join(r.agent.Status().Warnings, "\n"); strings.Count(warnings, "preferred source") != 2 {
			r.Errorf("warnings: %s", warnings)
		}
		r.noSource = false
		r.ip(add...)
		r.clean()
		r.frozen(func() { r.ip(append(remove, add...)...) })
		r.clean()
	})
}

func TestARefusedSourceIsTriedAgainAfterLostEvents(t *testing.T) {
	inModes(t, []mode{lean}, 1, func(r *rig) {
		r.settings.SourceIPv4 = netip.MustParseAddr("192.0.2.1")
		r.open()
		r.settle()
		// The address is listed, but without its local route it is refused.
		r.ip("route del local 192.0.2.1 table local")
		r.noSource = true
		r.apply(bothFamilies(via(1), nil, 2))
		r.clean()
		r.ip("route add local 192.0.2.1 dev lo table local")
		r.noSource = false
		r.agent.inbox.post(func(m *mail) { m.calls = append(m.calls, r.agent.loseEvents) })
		r.clean()
	})
}

func TestLostEventsAreMadeUpFor(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.options.eventBytes = 8 << 10
		r.start(bothFamilies(via(1), nil, 500))
		var noise []string
		for n := range 500 {
			noise = append(noise, fmt.Sprintf("route add %s dev p2 proto bird metric 32", numbered(ipv4, n)))
		}
		r.frozen(func() { r.ip(noise...) })
		if s := r.settle(); s.Overflows != 0 {
			r.Fatalf("our own writes, or irrelevant ones, were not filtered: %+v", s)
		}
		r.frozen(func() {
			for n := range 500 {
				noise[n] = fmt.Sprintf("route del %s proto 80", numbered(ipv4, n))
			}
			r.ip(noise...)
			r.ip("route replace 2001:db8::/64 dev p2 metric 20 proto static")
			r.apply(Update{Paths: []PathChange{{3, via(2), nil}}, Routes: block(3, ipv6, 0, 1)})
		})
		r.conflict(numbered(ipv6, 0))
		r.ip("route del 2001:db8::/64 proto static") // fails if it was overwritten
		if s := r.clean(); s.Overflows == 0 || s.Repairs < 500 {
			r.Errorf("%+v", s)
		}
	})
}

func TestThePeriodicScanFindsWhatNoEventTold(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.options.scanInterval = 300 * time.Millisecond
		r.start(bothFamilies(via(1, 2), nil, 5))
		r.frozen(func() {
			r.must(r.agent.events.attachFilter(deafFilter))
			r.ip("nexthop flush", "route flush proto 80", "route add 10.7.0.0/16 dev p1 proto 80 metric 20")
		})
		if s := r.clean(); s.Repairs == 0 {
			r.Errorf("%+v", s)
		}
	})
}

func TestAuditSeesWhatTheAgentMissed(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.start(bothFamilies(via(1), via(2), 3))
		r.must(r.agent.events.attachFilter(deafFilter))
		r.settle()
		r.ip("route del 10.0.0.0 metric 21", "route replace 10.0.0.1 dev p2 proto 80 metric 20",
			"route replace 10.0.0.2 dev p2 proto static metric 20", "route add 10.7.0.0/16 dev p1 proto 80")
		differences, err := r.agent.Audit(r.Context())
		r.must(err)
		want := []string{"10.0.0.1/32: the kernel has other", "10.0.0.2/32: protocol 4", "10.7.0.0/16: in the kernel", "10.0.0.0/32 (backup): missing"}
		r.must(differs("differences", len(differences), len(want)))
		for i, d := range differences {
			if !strings.HasPrefix(d.String(), want[i]) {
				r.Errorf("got %q, want %q...", d, want[i])
			}
		}
	})
}

func TestARetryDuringAScanDoesNotHideOurOwnRoute(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.start(bothFamilies(via(1), nil, 1))
		r.must(r.agent.events.attachFilter(deafFilter))
		r.ip("route add 10.0.0.1 dev p2 proto 80 metric 20")
		u := Update{Routes: block(1, ipv4, 1, 1)}
		r.remember(u)
		r.agent.inbox.post(func(m *mail) {
			m.calls = append(m.calls, func() {
				a := r.agent
				a.absorb(u)
				a.writeSome() // refused as a conflict, which asks for a scan
				a.startScan()
				a.retry()
			})
		})
		r.clean()
	})
}

func TestAnEmptyDumpDoesNoHarm(t *testing.T) {
	inModes(t, allModes, 1, func(r *rig) {
		r.start(bothFamilies(via(1), nil, 5))
		events := r.announcements(func() {
			r.agent.inbox.post(func(m *mail) {
				m.calls = append(m.calls, func() { r.agent.scan = &scan{} }) // a dump that has ended with nothing seen
			})
			r.eventually(func() error { return differs("scans", r.agent.Status().Scans > 1, true) })
			r.settle()
		})
		if s := r.clean(); len(events) > 0 || s.Repairs+s.Errors != 0 {
			r.Errorf("%v; %+v", events, s)
		}
	})
}
