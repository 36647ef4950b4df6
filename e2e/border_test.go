package e2e

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
)

func TestABorderImportsKernelRoutes(t *testing.T) {
	t.Parallel()
	spec := lab.Line("leaf", "border")
	spec.LinkTOML = patientBFD
	spec.Node("border").TOML = `
[[prefix]]
import-protocol = "bird"
filter = ["10.8.0.0/16", "2001:db8:8::/48"]
metric = 10
tag = 8

[[prefix]]
import-table = 100
tag = 100
`
	f := built(t, spec)
	add := func(route string) { f.runIP("border", "route add "+route+" dev lo") }
	add("10.8.1.0/24 proto bird")
	add("10.9.1.0/24 proto bird")   // outside the filter
	add("10.8.2.0/24 proto static") // of another protocol
	f.start()
	add("2001:db8:8:1::/64 proto bird")
	add("10.7.0.0/16 table 100")
	expect := func(imported ...string) {
		t.Helper()
		border := f.Node("border")
		border.AssumePrefixes(append(border.Loopbacks(), announce(imported...)...)...)
		f.converge()
	}
	expect("10.8.1.0/24", "2001:db8:8:1::/64", "10.7.0.0/16")
	f.expectCLI("leaf", "show routes", 0, `^10.8.1.0/24 +11 +border .*tag 8$`, `^2001:db8:8:1::/64 +11 +border .*tag 8$`, `^10.7.0.0/16 +1 +border .*tag 100$`)

	f.runIP("border", "route del 10.8.1.0/24")
	expect("2001:db8:8:1::/64", "10.7.0.0/16")
	f.awaitCLI("leaf", "show events", 0, ` prefixes .*: 10.8.1.0/24 went$`)
	f.runIP("border", "route flush table 100")
	expect("2001:db8:8:1::/64")
}

func TestRoutesFollowAnInjection(t *testing.T) {
	t.Parallel()
	f := startForeignLine(t, false)
	x, controller := f.Node("x"), f.Node("b").API()
	const behind = "203.0.113.0/24"
	// The fabric has no node "far", so only the controller speaks for it.
	farNode := &lab.Node{AS: 64512, IPv4: netip.MustParseAddr("198.51.100.1")}
	far := &api.Node{Asn: farNode.AS, RouterId: farNode.IPv4.String(), Name: "far"}
	request := &api.InjectRequest{
		Nodes:    []*api.NodeState{{Node: far}},
		Links:    []*api.LinkState{{Local: far, Remote: &api.Node{Asn: x.AS, RouterId: x.IPv4.String()}, LocalId: 1, RemoteId: 9, Metric: 1}},
		Prefixes: []*api.PrefixState{{Originator: far, Prefix: behind, Metric: 10}},
	}
	_, err := controller.Inject(patient(t), request)
	must(t, err)
	f.awaitCLI("a", "path 203.0.113.1", 0, "unreachable", "only one end announces it")
	f.waitVia("a", behind)
	f.expectCLI("a", "path 203.0.113.1 --from far", 0, "is at far itself")
	f.expectCLI("a", "show topology", 0, "^far ")

	f.x.announce(unnumberedNLRI(&lab.Port{Node: x, Peer: &lab.Port{Node: farNode}}, 9, 1), tlv(tlvLinkMetric, be32(5)), sequenceTLV(1))
	f.waitVia("a", behind, "x")
	f.waitVia("b", behind, "a")
	f.expectCLI("b", "show routes "+behind, 0, behind+` +17 +far `)

	_, err = controller.Retract(patient(t), &api.RetractRequest{Links: request.Links})
	must(t, err)
	f.waitVia("a", behind)
	f.waitVia("b", behind)
}

// A route to fe80::/64 would take every port's neighbours away.
func TestAReceivedLinkLocalPrefixIsFloodedAndNotRouted(t *testing.T) {
	t.Parallel()
	f := startForeignLine(t, false)
	const last = "203.0.113.0/24"
	reserved := []string{"fe80::/64", "ff02::/16", "127.0.0.0/8", "224.0.0.0/4"}
	for _, prefix := range append(reserved, last) {
		nlri := prefixNLRI(f.Node("x"), sourceDirect, netip.MustParsePrefix(prefix))
		f.x.announce(nlri, tlv(tlvPrefixMetric, be32(0)), sequenceTLV(1))
		f.observer.waitFor(nlri, isAnnounced)
	}
	f.waitVia("b", last, "a")
	routes := f.cli("b", "show", "routes")
	for _, prefix := range reserved {
		if strings.Contains(routes, prefix) {
			t.Errorf("b has a route to %s:\n%s", prefix, routes)
		}
	}
	f.awaitCLI("b", "doctor", 0)
}
