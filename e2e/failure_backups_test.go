package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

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
