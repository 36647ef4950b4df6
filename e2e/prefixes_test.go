package e2e

import (
	"net/netip"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
)

func TestPrefixesFollowAddressesAndConfiguration(t *testing.T) {
	f := converged(t, lab.Line("a", "b", "c"))
	a, c := f.Node("a"), f.Node("c")
	bystander := f.stream("a", "c")
	added := announce("192.0.2.7/32", "2001:db8::7/128")
	for _, p := range added {
		must(t, c.AddAddress("lo", p.Prefix))
		f.waitVia("a", p.Prefix.String(), "b")
		f.waitVia("b", p.Prefix.String(), "c")
		must(t, a.Ping(patient(t), p.Prefix.Addr()))
	}
	for _, p := range added {
		must(t, c.DeleteAddress("lo", p.Prefix))
	}
	f.converge()

	for _, prefixes := range [][]lab.Prefix{announce("198.51.100.0/24", "198.51.100.128/25", "2001:db8:1::/48"), announce("198.51.100.0/24"), nil} {
		must(t, c.SetPrefixes(prefixes...))
		f.converge()
	}
	if got := bystander.Stop(); got.Lost > 0 {
		t.Errorf("to prefixes that did not change: %v", got)
	}
}

func TestDefaultRoutesAreRelayedAndInstalled(t *testing.T) {
	spec := lab.Line("border", "spine", "leaf")
	spec.Node("border").Prefixes = announce("0.0.0.0/0", "::/0")
	spec.LinkTOML = patientBFD
	f := converged(t, spec)
	for _, outside := range announce("203.0.113.1/32", "2001:db8::1/128") {
		// On a port, the address is not announced.
		must(t, f.Node("border").AddAddress("spine", outside.Prefix))
		// The kernel starts answering for an IPv6 address a moment later.
		f.awaitPing("leaf", outside.Prefix.Addr())
		f.converge()
	}
	for _, n := range f.neighbors("spine") {
		if n.GetEstablishments() != 1 {
			t.Errorf("a session was reset: %v", n)
		}
	}
}

func TestAnycastGoesToTheNearest(t *testing.T) {
	service := announce("192.0.2.53/32", "2001:db8::53/128")
	spec := lab.Line("west", "client", "east")
	spec.Node("west").Prefixes, spec.Node("east").Prefixes = service, service
	f := converged(t, spec)
	expect := func(want ...string) {
		t.Helper()
		f.converge()
		for _, p := range service {
			f.waitVia("client", p.Prefix.String(), want...)
			stream, err := f.Node("client").StreamTo(f.Node("west"),
				lab.StreamOptions{Targets: []netip.Addr{p.Prefix.Addr()}, Anycast: []*lab.Node{f.Node("east")}})
			must(t, err)
			err = stream.WaitFlowing(patient(t))
			got := stream.Stop()
			if err != nil || got.Lost > 0 || len(got.ReceivedBy) != len(want) || got.ReceivedBy[want[0]] == 0 {
				t.Errorf("to %s: %v, received by %v, want %v (%v)", p.Prefix, got, got.ReceivedBy, want, err)
			}
		}
	}
	expect("east", "west")
	must(t, f.Node("east").SetPrefixes(lab.Prefix{Prefix: service[0].Prefix, Metric: 5}, lab.Prefix{Prefix: service[1].Prefix, Metric: 5}))
	expect("west")
	must(t, f.Port("client", "west").Cut())
	expect("east")
}

func TestRouteSettingsReachTheKernel(t *testing.T) {
	f := built(t, lab.Line("a", "b"))
	a := f.Node("a")
	must(t, a.Configure("[fib]\ntable = 1000\nprotocol = 99\nmetric = 77\n"+
		"source-ipv4 = '"+a.IPv4.String()+"'\nsource-ipv6 = '"+a.IPv6.String()+"'"))
	f.start()
	f.converge()
	routes, err := a.Routes()
	must(t, err)
	for i, source := range []netip.Addr{a.IPv4, a.IPv6} {
		if r := routes[i]; r.Table != 1000 || r.Protocol != 99 || r.Metric != 77 || r.Source != source {
			t.Errorf("got %+v", r)
		}
	}
}
