package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// runIP runs iproute2 in a node, and returns its output.
func (f fabric) runIP(node, arguments string) string {
	f.t.Helper()
	output, err := f.Node(node).Run(patient(f.t), testenv.Program(f.t, "ip", "iproute2"), strings.Fields(arguments)...)
	must(f.t, err)
	return output
}

func TestOutsideChangesAreRepairedAndCounted(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(2, 2)
	spec.LinkTOML = patientBFD
	f := built(t, spec)
	leaf, far := f.Node("leaf1"), f.Node("leaf2")
	must(t, leaf.Configure(fmt.Sprintf("[fib]\nsource-ipv4 = %q", leaf.IPv4)))
	f.runIP("leaf1", "route add 203.0.113.0/24 dev lo proto static metric 20")
	f.runIP("leaf1", fmt.Sprintf("route add %v dev lo proto static metric 50", far.IPv4))
	foreign := f.runIP("leaf1", "route show proto static")
	f.start()
	f.converge()
	stream := f.stream("leaf1", "leaf2")

	for _, change := range []string{
		fmt.Sprintf("route del %v proto 80", far.IPv4),
		fmt.Sprintf("route replace %v dev lo proto 80 metric 20", far.IPv6),
		"route add 10.99.0.0/16 dev lo proto 80 metric 20",
		"nexthop flush protocol 80",
	} {
		before := f.status("leaf1").GetFib().GetRepairs()
		f.runIP("leaf1", change)
		testenv.Eventually(t, func() error {
			if f.status("leaf1").GetFib().GetRepairs() == before {
				return fmt.Errorf("no repair is counted after \"ip %s\"", change)
			}
			return leaf.CheckRoutes()
		})
		must(t, stream.WaitFlowing(patient(t)))
	}

	source := leaf.Loopbacks()[0].Prefix
	must(t, leaf.DeleteAddress("lo", source))
	must(t, leaf.AddAddress("lo", source))
	testenv.Eventually(t, func() error {
		routes, err := leaf.Routes()
		must(t, err)
		if i := slices.IndexFunc(routes, func(r lab.Route) bool { return r.Prefix.Addr().Is4() && r.Source != leaf.IPv4 }); i >= 0 {
			return fmt.Errorf("%v has the source %v", routes[i].Prefix, routes[i].Source)
		}
		return f.Converged(t.Context())
	})
	must(t, stream.WaitFlowing(patient(t)))

	if got := f.runIP("leaf1", "route show proto static"); got != foreign {
		t.Errorf("another program's routes are now\n%swant\n%s", got, foreign)
	}
}

// The kernel announces nothing of what it does to routes whose source goes.
func TestRoutesOutliveTheInterfaceOfTheirSource(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(2, 2)
	spec.LinkTOML = patientBFD
	sources := []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}
	spec.Node("leaf1").TOML = fmt.Sprintf("[fib]\nsource-ipv4 = %q\nsource-ipv6 = %q", sources[0], sources[1])
	f := built(t, spec)
	create := func() {
		f.runIP("leaf1", "link add loop0 up type bridge")
		f.runIP("leaf1", fmt.Sprintf("address add %v dev loop0", sources[0]))
		f.runIP("leaf1", fmt.Sprintf("address add %v dev loop0 nodad", sources[1]))
	}
	await := func(want ...netip.Addr) {
		t.Helper()
		testenv.Eventually(t, func() error {
			routes, err := f.Node("leaf1").Routes()
			must(t, err)
			for _, r := range routes {
				if !slices.Contains(want, r.Source) {
					return fmt.Errorf("%v has the source %v", r.Prefix, r.Source)
				}
			}
			return f.Converged(t.Context())
		})
	}
	create()
	f.start()
	await(sources...)

	f.runIP("leaf1", "link del loop0")
	await(netip.Addr{})
	create()
	await(sources...)

	must(t, f.Node("leaf1").Signal(syscall.SIGSTOP))
	f.runIP("leaf1", "link del loop0")
	create()
	must(t, f.Node("leaf1").Signal(syscall.SIGCONT))
	await(sources...)
}

// The kernel drops a port's nexthops on any loss of carrier, and the daemon may
// see one this short only after it is over.
func TestBriefOutagesLeaveNothingWrong(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(2, 2)
	spec.LinkTOML = patientBFD
	f := converged(t, spec)
	stream, leaf := f.stream("leaf1", "leaf2"), f.Node("leaf1")
	bounce := func(p *lab.Port) {
		must(t, p.Cut())
		must(t, p.Restore())
	}
	healed := func() {
		t.Helper()
		f.converge()
		f.waitSessions("leaf1", "spine1", "spine2")
		must(t, f.WaitQuiet(patient(t)))
		f.converge()
		must(t, stream.WaitFlowing(patient(t)))
		f.awaitCLI("leaf1", "doctor", 0)
	}

	for range 3 {
		bounce(f.Port("leaf1", "spine1"))
	}
	healed()

	must(t, leaf.Signal(syscall.SIGSTOP))
	bounce(f.Port("leaf1", "spine2"))
	must(t, leaf.Signal(syscall.SIGCONT))
	healed()
}

func TestTheManagementNetworkCarriesNoFabricTraffic(t *testing.T) {
	t.Parallel()
	spec := lab.Line("a", "b")
	spec.Reflectors, spec.LinkTOML = 1, patientBFD
	// The worst case: a glob that takes in the management port too.
	spec.TOML = "[[link]]\ninterface = 'mgmt*'"
	f := built(t, spec)
	must(t, f.Node("a").Configure("[fib]\ndiscard = ['10.255.0.0/16']"))
	b := f.Node("b")
	f.runIP("a", "route add default via "+b.Management.String())
	f.start()
	f.waitVia("a", b.Loopbacks()[0].Prefix.String(), "b")

	must(t, f.Port("a", "b").Cut())
	f.waitVia("a", b.Loopbacks()[0].Prefix.String())
	f.waitSessions("a", "rr1")
	must(t, f.WaitQuiet(patient(t)))

	overIPv4 := lab.StreamOptions{Targets: []netip.Addr{b.IPv4}}
	stream, err := f.Node("a").StreamTo(b, overIPv4)
	must(t, err)
	defer stream.Stop()
	f.expectCLI("a", "show routes "+b.IPv4.String(), 1, "no route")
	f.expectCLI("a", "show topology", 0, `^rr1 .*no-transit`)
	if result := stream.Stop(); result.Sent == 0 || result.Received > 0 {
		t.Errorf("with the only fabric link cut, %d of %d packets arrive", result.Received, result.Sent)
	}

	// It is the discard route that keeps them off the default route.
	must(t, f.Node("a").Configure(""))
	leak, err := f.Node("a").StreamTo(b, overIPv4)
	must(t, err)
	defer leak.Stop()
	must(t, leak.WaitFlowing(patient(t)))
}
