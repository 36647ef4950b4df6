package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"google.golang.org/grpc"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func writeGoBGPConfig(t *testing.T, n *lab.Node, content string) string {
	t.Helper()
	path := filepath.Join(n.Dir, "gobgpd.toml")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestStockGoBGPDGetsTheTopology(t *testing.T) {
	gobgpd, program := testenv.Program(t, "gobgpd", "gobgpd"), testenv.Program(t, "gobgp", "gobgpd")
	spec := lab.Ring("a", "b", "c")
	spec.OneAS = true // GoBGP would take its nodes for one, if only their AS told them apart
	prefixes, listed := prefixOfEveryLength()
	spec.Node("c").Prefixes = prefixes
	spec.Node("a").Management = true
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "controller", External: true, Management: true})
	f := built(t, spec)
	a, controller := f.Node("a"), f.Node("controller")
	_, err := controller.Spawn(gobgpd, "--pprof-disable", "--api-hosts", lab.APIAddress, "-f", writeGoBGPConfig(t, controller, fmt.Sprintf(`
[global.config]
as = 64999
router-id = "192.0.2.99"
[[neighbors]]
config = {neighbor-address = "%v", peer-as = %d}
transport.config.passive-mode = true
afi-safis = [{config.afi-safi-name = "ls"}]
`, a.Management, a.AS)))
	must(t, err)
	must(t, a.Configure(fmt.Sprintf("[[neighbor]]\naddress = '%v'\nas = 64999\nfamilies = ['ls']", controller.Management)))
	f.start()
	f.converge()

	gobgp := gobgpCommand{t, program, controller}
	wantRows := func(rows int) {
		t.Helper()
		gobgp.await("global rib -a ls summary", fmt.Sprintf("Destination: %d, Path: %[1]d", rows))
	}
	const nodes, halfLinks, loopbacks = 3, 6, 6
	wantRows(nodes + halfLinks + loopbacks + len(listed))
	// The gobgp command cannot list prefixes from a stock gobgpd, so ask its API.
	table := strings.Join(list(t, func(ctx context.Context, request *gobgpapi.ListPathRequest, options ...grpc.CallOption) (grpc.ServerStreamingClient[gobgpapi.ListPathResponse], error) {
		return gobgpapi.NewGobgpApiClient(controller.Conn()).ListPath(ctx, request, options...)
	}, listLinkState, func(r *gobgpapi.ListPathResponse) []string { return []string{r.String()} }), "\n")
	for _, want := range append(listed, fmt.Sprintf("LOCAL_NODE: %v REMOTE_NODE: %v", f.Node("b").IPv4, f.Node("c").IPv4)) {
		if !strings.Contains(table, want) {
			t.Errorf("gobgpd lacks %s", want)
		}
	}
	gobgpCommand{t, program, a}.await("neighbor "+controller.Management.String()+" adj-out -a ls summary",
		fmt.Sprintf("Destination: %d,", nodes+halfLinks+loopbacks+len(listed)))

	must(t, f.Port("b", "c").Cut())
	wantRows(nodes + halfLinks - 2 + loopbacks + len(listed))
	must(t, f.Node("c").SetPrefixes())
	wantRows(nodes + halfLinks - 2 + loopbacks)
	gobgp.await("neighbor "+a.Management.String(), "ESTABLISHED", `Opens: +1 +1\n`, `Discarded: +0 +0\n`)
}

func TestOverlayRoutesFollowTheUnderlay(t *testing.T) {
	program := testenv.Program(t, "gobgp", "gobgpd")
	spec := lab.Line("leaf1", "spine1", "leaf2")
	spec.Node("spine1").Prefixes = announce("0.0.0.0/0") // which leaf1 keeps, and must not count
	f := built(t, spec)
	leaf1, leaf2 := f.Node("leaf1"), f.Node("leaf2")
	// The hold time is far beyond the patience of the test, so only next-hop
	// tracking can take the routes away. Each leaf shows one way to configure.
	must(t, leaf1.Configure(fmt.Sprintf("bgp.gobgp-config = %q", writeGoBGPConfig(t, leaf1, fmt.Sprintf(`
[[neighbors]]
config = {neighbor-address = "%v", peer-as = %d, auth-password = "overlay"}
transport.config.local-address = "%v"
ebgp-multihop.config.enabled = true
timers.config.hold-time = 600
afi-safis = [{config.afi-safi-name = "l2vpn-evpn"}, {config.afi-safi-name = "ipv4-unicast"}]
`, leaf2.IPv4, leaf2.AS, leaf1.IPv4)))))
	must(t, leaf2.Configure(fmt.Sprintf(`
[[neighbor]]
address = "%v"
as = %d
local-address = "%v"
password = "overlay"
hold-time = "600s"
families = ["l2vpn-evpn", "ipv4-unicast"]
`, leaf1.IPv4, leaf1.AS, leaf2.IPv4)))
	f.start()
	f.converge()

	at1, at2 := gobgpCommand{t, program, leaf1}, gobgpCommand{t, program, leaf2}
	at2.run("global rib -a evpn add macadv 02:00:00:00:00:02 10.2.0.2 etag 0 label 100 rd 2:100 rt 1:100 encap vxlan")
	at1.run("global rib -a ipv4 add 10.1.0.0/24")
	present := func() {
		t.Helper()
		at1.await("global rib -a evpn", "02:00:00:00:00:02.* "+leaf2.IPv4.String())
		at2.await("global rib -a ipv4", "10.1.0.0/24 +"+leaf1.IPv4.String())
	}
	present()

	port := f.Port("spine1", "leaf2")
	must(t, port.Cut())
	at1.await("global rib -a evpn", "Network not in table")
	at2.await("global rib -a ipv4", "Network not in table")
	must(t, port.Restore())
	present()
	at1.await("neighbor "+leaf2.IPv4.String(), "ESTABLISHED", "Flops = 0")
	if peers := at1.run("neighbor -j") + at2.run("neighbor -j"); strings.Contains(peers+leaf1.Log()+leaf2.Log(), "overlay") {
		t.Errorf("the password is in a log or in\n%s", peers)
	}
}
