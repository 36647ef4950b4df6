package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// staticFabric builds a spec with no daemons, and installs the model's routes.
func staticFabric(t *testing.T, spec Spec) *Fabric {
	t.Helper()
	testenv.NeedIsolation(t)
	for i := range spec.Nodes {
		spec.Nodes[i].External = true
	}
	f, err := Build(t.Context(), spec, Options{Dir: t.TempDir()})
	must(t, err)
	t.Cleanup(f.Close)
	for _, n := range f.Switches() {
		n.Assume(Routing)
	}
	installModel(t, f)
	return f
}

func installModel(t *testing.T, f *Fabric) {
	t.Helper()
	for _, n := range f.Switches() {
		for prefix, ports := range n.Expected() {
			route := &netlink.Route{Dst: ipNet(prefix), Protocol: unix.RTPROT_STATIC}
			for _, p := range ports {
				hop := &netlink.NexthopInfo{LinkIndex: p.Index, Gw: p.Peer.LinkLocal.AsSlice()}
				if prefix.Addr().Is4() {
					hop.Gw, hop.Via = nil, &netlink.Via{AddrFamily: unix.AF_INET6, Addr: hop.Gw}
				}
				route.MultiPath = append(route.MultiPath, hop)
			}
			testenv.Eventually(t, func() error { return n.Netlink().RouteReplace(route) })
		}
	}
}

func waitPings(t *testing.T, nodes ...*Node) {
	t.Helper()
	testenv.Eventually(t, func() error {
		_, err := PingAll(t.Context(), nodes...)
		return err
	})
}

// hears reports whether a datagram from one address arrives at another node.
func hears(t *testing.T, from, to *Node, source, target netip.Addr) bool {
	t.Helper()
	var s Stream
	defer s.close()
	receiver, err := s.listen(to, netip.AddrPortFrom(target, 9))
	must(t, err)
	sender, err := s.listen(from, netip.AddrPortFrom(source, 0))
	must(t, err)
	if _, err := sender.WriteToUDPAddrPort([]byte{1}, netip.AddrPortFrom(target, 9)); err != nil {
		return false
	}
	must(t, receiver.SetReadDeadline(time.Now().Add(200*time.Millisecond)))
	_, err = receiver.Read(make([]byte, 1))
	return err == nil
}

func wantHears(t *testing.T, want bool, from, to *Node, source, target netip.Addr) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := hears(t, from, to, source, target); got != want {
			return fmt.Errorf("%s hears %s: %v, want %v", to.Name, from.Name, got, want)
		}
		return nil
	})
}

func TestFabricLeavesNothingAndTouchesNothing(t *testing.T) {
	defer goleak.VerifyNone(t)
	spec := Clos(2, 2)
	spec.Reflectors = 1
	f := staticFabric(t, spec)
	waitPings(t, f.Switches()...)
	sleeper, err := f.Node("leaf1").Spawn("sleep", "1000")
	must(t, err)

	if own, err := net.Interfaces(); err != nil || len(own) != 1 {
		t.Errorf("the caller's namespace has interfaces %v (%v), want only lo", own, err)
	}
	f.Close()
	if err := unix.Kill(sleeper.PID(), 0); !errors.Is(err, unix.ESRCH) {
		t.Errorf("a process outlived Close: %v", err)
	}
	descriptors, err := os.ReadDir("/proc/self/fd")
	must(t, err)
	for _, d := range descriptors {
		if target, _ := os.Readlink("/proc/self/fd/" + d.Name()); strings.HasPrefix(target, "net:") {
			t.Errorf("descriptor %s still holds %s", d.Name(), target)
		}
	}
}

func TestCuts(t *testing.T) {
	for _, pin := range []bool{false, true} {
		t.Run(fmt.Sprint("pinned=", pin), func(t *testing.T) {
			spec := Line("a", "b")
			spec.PinNeighbors = pin
			f := staticFabric(t, spec)
			a, b, port := f.Node("a"), f.Node("b"), f.Port("a", "b")
			expect := func(state LinkState, forward, back bool) {
				t.Helper()
				if port.State() != state {
					t.Errorf("the link is %q, want %q", port.State(), state)
				}
				wantHears(t, forward, a, b, a.IPv4, b.IPv4)
				wantHears(t, back, b, a, b.IPv6, a.IPv6)
				link, err := a.Netlink().LinkByIndex(port.Index)
				must(t, err)
				flags := link.Attrs().RawFlags
				if flags&unix.IFF_UP == 0 || (flags&unix.IFF_LOWER_UP == 0) != (state == LinkNoCarrier) {
					t.Errorf("a %q link has flags %#x", state, flags)
				}
			}
			expect(LinkUp, true, true)
			must(t, port.CutOneWay())
			expect(LinkOneWay, false, true)
			must(t, port.CutSilently())
			expect(LinkSilent, false, false)
			must(t, port.Peer.Restore())
			expect(LinkUp, true, true)
			must(t, b.FailSilently())
			expect(LinkSilent, false, false)
			must(t, b.Restore())
			expect(LinkUp, true, true)
			must(t, port.Cut())
			expect(LinkNoCarrier, false, false)

			must(t, b.Fail())
			must(t, b.Restore())
			expect(LinkNoCarrier, false, false)
			must(t, port.Restore())
			installModel(t, f)
			expect(LinkUp, true, true)
		})
	}
}

func TestManagementPartition(t *testing.T) {
	spec := Line("a", "b")
	spec.Reflectors, spec.PinNeighbors = 2, true
	f := staticFabric(t, spec)
	a, b, rr1, rr2 := f.Node("a"), f.Node("b"), f.Node("rr1"), f.Node("rr2")
	expect := func(want bool, from, to *Node) {
		t.Helper()
		wantHears(t, want, from, to, from.Management, to.Management)
	}
	must(t, a.Partition(rr1))
	expect(true, a, rr2)
	expect(true, b, rr1)
	expect(false, a, rr1)
	expect(false, rr1, a)
	must(t, a.Heal(rr1))
	expect(true, a, rr1)
	must(t, rr2.Fail())
	expect(false, a, rr2)
	expect(false, rr2, a)
}

func TestCheckSeesWrongKernels(t *testing.T) {
	ip := testenv.Program(t, "ip", "iproute2")
	f := staticFabric(t, Clos(2, 2))
	leaf1, leaf2 := f.Node("leaf1"), f.Node("leaf2")
	run := func(format string, args ...any) {
		t.Helper()
		_, err := leaf1.Run(t.Context(), ip, strings.Fields(fmt.Sprintf(format, args...))...)
		must(t, err)
	}
	expect := func(fault string) {
		t.Helper()
		if err := f.Converged(t.Context()); (err == nil) != (fault == "") || err != nil && !strings.Contains(err.Error(), fault) {
			t.Fatalf("got %v, want %q", err, fault)
		}
	}
	expect("")
	must(t, leaf1.Sysctl("net/ipv4/nexthop_compat_mode", "0"))
	for i, p := range leaf1.Ports {
		run("nexthop add id %d via %s dev %s", i+1, p.Peer.LinkLocal, p.Name)
	}
	run("nexthop add id 9 group 1/2")
	run("route replace %s nhid 9", leaf2.IPv4)
	expect("")
	routes, err := leaf1.RoutesTo(hostPrefix(leaf2.IPv4))
	must(t, err)
	if len(routes) != 1 || routes[0].NexthopID != 9 || !slices.Equal(routes[0].Via(), []string{"spine1", "spine2"}) {
		t.Errorf("got %+v, want group 9 over both spines", routes)
	}

	run("nexthop replace id 9 group 1")
	expect("is routed over [spine1], and should be over [spine1 spine2]")
	run("nexthop replace id 9 group 1/2")
	run("nexthop replace id 2 via fe80::99 dev spine2")
	expect("is not the neighbour on spine2")
	run("route del %s", leaf2.IPv4)
	expect("1 of 6 routes are missing")
	installModel(t, f)
	run("route add 192.0.2.0/24 nhid 1")
	expect("should have no route")
	run("route del 192.0.2.0/24")
	expect("")
	must(t, f.Port("leaf1", "spine1").CutSilently())
	expect("not usable")
}

func TestStreamCountsLossAndUsesEveryPath(t *testing.T) {
	f := staticFabric(t, Clos(2, 2))
	leaf1, leaf2 := f.Node("leaf1"), f.Node("leaf2")
	waitPings(t, f.Nodes...)
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()

	stream, err := leaf1.StreamTo(leaf2, StreamOptions{})
	must(t, err)
	must(t, stream.WaitFlowing(ctx))
	if got := stream.Stop(); got.Sent == 0 || got.Lost != 0 || got.Duplicates != 0 || got.ReceivedBy["leaf2"] != got.Sent {
		t.Errorf("on a healthy fabric: %+v", got)
	}

	for _, spine := range []string{"spine1", "spine2"} {
		for _, target := range []netip.Addr{leaf2.IPv4, leaf2.IPv6} {
			port := f.Port(spine, "leaf2")
			must(t, port.CutSilently())
			stream, err := leaf1.StreamTo(leaf2, StreamOptions{Targets: []netip.Addr{target}})
			must(t, err)
			testenv.Eventually(t, func() error {
				stream.mu.Lock()
				defer stream.mu.Unlock()
				if len(stream.arrived) < 2*len(stream.flows) {
					return errors.New("too few packets sent")
				}
				return nil
			})
			must(t, port.Restore())
			must(t, stream.WaitFlowing(ctx))
			if got := stream.Stop(); got.Lost == 0 || got.Outage == 0 {
				t.Errorf("to %s with %s cut: %v", target, spine, got)
			}
		}
	}
}

func TestPingNeedsAReply(t *testing.T) {
	spec := Line("a", "b")
	service := []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}
	spec.Node("b").Prefixes = []Prefix{{Prefix: hostPrefix(service[0])}, {Prefix: hostPrefix(service[1])}}
	f := staticFabric(t, spec)
	for _, address := range service {
		testenv.Eventually(t, func() error { return f.Node("a").Ping(t.Context(), address) })
	}
	must(t, f.Port("b", "a").CutOneWay())
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if err := f.Node("a").Ping(ctx, service[0]); err == nil {
		t.Error("a ping passed a cut link")
	}
}

func TestWaitGivesUpOnACrash(t *testing.T) {
	testenv.NeedIsolation(t)
	f, err := Start(t.Context(), Line("a"), Options{Binary: "false", Dir: t.TempDir()})
	must(t, err)
	defer f.Close()
	if err := f.WaitConverged(t.Context()); !errors.Is(err, ErrCrashed) {
		t.Errorf("got %v, want ErrCrashed", err)
	}
}
