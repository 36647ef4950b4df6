package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// waitPhrase waits until a command prints a phrase, whatever its exit status.
func (f fabric) waitPhrase(node, command, phrase string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		output, err := f.Node(node).CLI(patient(f.t), strings.Fields(command)...)
		if output = fmt.Sprint(output, err); !strings.Contains(strings.Join(strings.Fields(output), " "), phrase) {
			return fmt.Errorf("%s on %s does not say %q:\n%s", command, node, phrase, output)
		}
		return nil
	})
}

// waitRoutedBy waits until a node reaches another's loopback by exactly these neighbours.
func (f fabric) waitRoutedBy(from, to string, neighbors ...string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		via := f.via(from, netip.PrefixFrom(f.Node(to).IPv4, 32).String())
		if slices.Sort(via); !slices.Equal(via, neighbors) {
			return fmt.Errorf("%s reaches %s by %v, not %v", from, to, via, neighbors)
		}
		return nil
	})
}

func withLeavesMarked(spec lab.Spec, cables ...lab.LinkSpec) lab.Spec {
	for i := range spec.Nodes {
		spec.Nodes[i].NoTransit = strings.Contains(spec.Nodes[i].Name, "leaf")
	}
	spec.Links = append(spec.Links, cables...)
	return spec
}

func TestMiscablingIsReportedAndRefusedOnlyAgainstFixedTiers(t *testing.T) {
	t.Parallel()
	spec := withLeavesMarked(lab.Clos(2, 2), lab.LinkSpec{A: "spine1", B: "top"}, lab.LinkSpec{A: "spine2", B: "top"}, lab.LinkSpec{A: "leaf1", B: "top"})
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "top"})
	f := converged(t, spec)
	reconfigure := func(node, toml string) {
		must(t, f.Node(node).Configure(toml))
		f.cli(node, "reload")
	}

	const skip = "the cable from leaf1 port top to top port leaf1 skips a tier (0 to 2)"
	f.waitPhrase("leaf2", "tiers show", "top 2 - computed")
	f.waitPhrase("top", "show links", skip)
	f.waitPhrase("leaf2", "doctor", skip)
	f.waitRoutedBy("leaf1", "top", "top")

	f.waitPhrase("top", "tiers accept", "Accepted tier 2.")
	f.waitRoutedBy("leaf1", "top", "spine1", "spine2")
	must(t, f.Node("top").Restart(patient(t)))
	f.waitPhrase("top", "show links", "refused: the cable from top port leaf1")
	f.waitPhrase("leaf1", "doctor", "refused: "+skip)
	f.cli("top", "tiers", "forget")
	f.waitRoutedBy("leaf1", "top", "top")

	reconfigure("spine1", "pod = 1")
	reconfigure("spine2", "pod = 2")
	const pods = "the cable from leaf2 port spine2 to spine2 port leaf2 joins two pods below the top (1 and 2)"
	f.waitPhrase("leaf2", "show links", pods)
	reconfigure("leaf2", "pod = 1")
	reconfigure("spine1", "")
	f.waitPhrase("leaf2", "doctor", pods)
	f.waitRoutedBy("leaf2", "spine2", "spine2")
	reconfigure("spine2", "pod = 2\ntier = 1")
	f.waitPhrase("leaf2", "show links", "refused: "+pods)
	f.waitRoutedBy("leaf2", "spine2", "spine1")

	_, err := f.Node("leaf1").Run(patient(t), "ip", "link", "set", "spine2", "mtu", "1400")
	must(t, err)
	const mtus = "the cable from leaf1 port spine2 to spine2 port leaf1 has unequal MTUs (1400 and 1500)"
	f.waitPhrase("leaf1", "show links", "refused: "+mtus)
	f.waitPhrase("leaf1", "doctor", "refused: "+mtus)
	reconfigure("spine2", "")
	f.waitRoutedBy("leaf1", "spine2", "spine2")
	f.waitPhrase("leaf1", "show links", mtus)
	f.waitPhrase("leaf1", "doctor", "[mtu] "+mtus)
	f.waitPhrase("spine2", "show links", "the cable from spine2 port leaf1 to leaf1 port spine2 has unequal MTUs (1500 and 1400)")
}

func TestLeavesCarryNoTransitButAsALastResort(t *testing.T) {
	t.Parallel()
	spec := withLeavesMarked(lab.Clos(2, 4), lab.LinkSpec{A: "leaf1", B: "leaf2"}, lab.LinkSpec{A: "spine1", B: "spine2", MetricAB: 10, MetricBA: 10})
	spec.Node("leaf2").TOML = "last-resort = true"
	f := converged(t, spec)
	f.waitRoutedBy("leaf1", "leaf2", "leaf2")

	// The east-west link heals the tier, though a path through a leaf is shorter.
	must(t, f.Port("leaf3", "spine2").Cut())
	must(t, f.Port("leaf4", "spine1").Cut())
	f.converge()
	f.waitRoutedBy("spine1", "leaf4", "spine2")

	must(t, f.Port("leaf1", "spine1").Cut())
	must(t, f.Port("leaf1", "spine2").Cut())
	f.waitRoutedBy("spine1", "leaf1", "leaf2")
	f.waitRoutedBy("leaf1", "leaf4", "leaf2")
	for _, n := range f.Nodes {
		f.awaitPing(n.Name, f.Node("leaf1").IPv4)
		f.awaitPing(n.Name, f.Node("leaf1").IPv6)
	}
	f.pingAll()
	f.waitRoutedBy("spine1", "leaf4", "spine2")
	f.waitRoutedBy("spine2", "leaf3", "spine1")
	f.waitPhrase("leaf2", "path "+f.Node("leaf1").IPv4.String(), "leaf1")
	f.waitPhrase("spine1", "path "+f.Node("leaf1").IPv4.String(), "as the gateway of last resort of a sibling leaf")
	f.waitPhrase("leaf1", "path "+f.Node("leaf4").IPv4.String(), "spine2")

	f.expectCLI("leaf2", "drain", 1, "nothing was drained", "leaf1, which has no uplink")

	// Nothing but the gateway joins the spines now, and it stays shut to them.
	must(t, f.Port("spine1", "spine2").Cut())
	f.waitRoutedBy("spine1", "spine2")
	f.waitRoutedBy("spine1", "leaf4")
	f.awaitPing("leaf4", f.Node("leaf1").IPv4)
	for _, node := range []string{"leaf1", "leaf2"} {
		if output, _ := f.Node(node).CLI(patient(t), "doctor"); strings.Contains(output, "the LSDB gives") {
			t.Errorf("%s disagrees with its own routes:\n%s", node, output)
		}
	}
	must(t, f.Port("spine1", "spine2").Restore())

	must(t, f.Port("leaf1", "spine1").Restore())
	f.converge()
	f.waitPhrase("leaf2", "show events", "no longer a gateway of last resort")
}

func TestDoctorFindsValleysAndUnreachableReflectors(t *testing.T) {
	t.Parallel()
	// The only path from leaf1 to leaf2 dips to middle, which is in tier 0 but carries transit.
	spec := withLeavesMarked(lab.Line("leaf1", "spine1", "middle", "spine2", "leaf2", "spine3"))
	spec.Node("middle").TOML = "tier = 0"
	spec.Node("spine1").Prefixes = announce("192.0.2.100/32")
	spec.Node("leaf1").TOML = "[bgp]\npeering = 'link'\n[[neighbor]]\naddress = '192.0.2.100'\nreflector = true"
	f := converged(t, spec)
	f.waitPhrase("leaf1", "doctor", "the path from leaf1 to leaf2 turns south and then north again at middle")
	f.waitPhrase("leaf1", "doctor", "the in-band reflector 192.0.2.100 at spine1 cannot be reached from spine3")
}
