package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func (f fabric) waitBackup(node string, prefix netip.Prefix, primary, backup string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		routes, err := f.Node(node).RoutesTo(prefix)
		must(f.t, err)
		var got []string
		for _, r := range routes {
			got = append(got, r.Via()...)
		}
		if len(routes) != 2 || !slices.Equal(got, []string{primary, backup}) {
			return fmt.Errorf("%s has %d routes to %v, via %v; want %s and then %s", node, len(routes), prefix, got, primary, backup)
		}
		return nil
	})
}

// From s, the way to d is through p. Each other neighbour is cheaper than the
// next, and worse in another way.
func TestTheKernelGetsThePreferredBackup(t *testing.T) {
	t.Parallel()
	spec := lab.Line("s", "p", "d")
	spec.LinkTOML, spec.Links[0].TOML = patientBFD, "srlg = [7]"
	for _, detour := range []struct {
		name, joins, toml string
		metric            uint32
	}{
		{"no-transit", "d", "", 1},
		{"through-p", "p", "", 1},
		{"same-duct", "d", "srlg = [7]", 2},
		{"safe", "d", "", 3},
	} {
		spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: detour.name, NoTransit: detour.name == "no-transit"})
		spec.Links = append(spec.Links,
			lab.LinkSpec{A: "s", B: detour.name, MetricAB: detour.metric, MetricBA: detour.metric, TOML: detour.toml},
			lab.LinkSpec{A: detour.name, B: detour.joins, MetricAB: detour.metric, MetricBA: detour.metric})
	}
	anycast := announce("198.51.100.1/32")
	spec.Node("p").Prefixes, spec.Node("d").Prefixes = anycast, anycast
	f := converged(t, spec)
	prefixes := append(f.Node("d").Loopbacks(), anycast...)

	for _, p := range prefixes {
		f.waitBackup("s", p.Prefix, "p", "safe")
	}
	must(t, f.Node("s").Configure("[[link]]\ninterface = 'same-duct'\nsrlg = [8]"))
	must(t, f.Node("same-duct").Configure("[[link]]\ninterface = 's'\nsrlg = [8]"))
	for _, p := range prefixes {
		f.waitBackup("s", p.Prefix, "p", "same-duct")
	}
	f.expectCLI("s", "show routes 198.51.100.1", 0, `p\(p\) +same-duct\(same-duct\)`)
}

// With SPF delayed, only local repair can move the routes.
func TestASilentCutIsRepairedBeforeAPeerHearsOfIt(t *testing.T) {
	t.Parallel()
	spec := lab.Ring("a", "b", "c")
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "observer", External: true, Management: true})
	spec.LinkTOML, spec.Node("a").Management = patientBFD, true
	f := built(t, spec)
	a, b, observer := f.Node("a"), f.Node("b"), f.Node("observer")
	neighbor := passiveNeighbor(observer.Management, observer.AS)
	must(t, a.Configure(neighbor))
	f.start()
	peer := peerScript{from: observer, to: a}.connect(t)
	peer.withdraw()
	f.converge()
	must(t, f.WaitQuiet(patient(t)))
	for _, loopback := range b.Loopbacks() {
		f.waitBackup("a", loopback.Prefix, "b", "c")
	}
	must(t, a.Configure(neighbor+"[spf]\ninitial-delay = '1m'\nshort-delay = '1m'\nlong-delay = '1m'\n"))
	f.cli("a", "reload")
	entries := f.lsdb("a")
	link := entries[slices.IndexFunc(entries, func(e *api.LsdbEntry) bool { return e.GetLocal() && e.GetLink().GetRemote().GetName() == "b" })]
	peer.waitFor(link.GetNlri(), isAnnounced)

	must(t, f.Port("a", "b").CutSilently())
	peer.waitFor(link.GetNlri(), func(h heardNLRI) bool { return !isAnnounced(h) })
	for _, loopback := range b.Loopbacks() {
		if via := f.via("a", loopback.Prefix.String()); !slices.Equal(via, []string{"c"}) {
			t.Errorf("a has told of the failure, and reaches %v via %v", loopback.Prefix, via)
		}
	}
}
