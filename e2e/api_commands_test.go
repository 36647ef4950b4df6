package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// checkCLI runs a command, and compares its exit status and what it printed.
func (f fabric) checkCLI(node, command string, status int, patterns ...string) error {
	output, err := f.Node(node).CLI(patient(f.t), strings.Fields(command)...)
	got := 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got, output = exit.ExitCode(), output+err.Error()
	} else if err != nil {
		return err
	}
	if got != status {
		return fmt.Errorf("%s: %s: exit status %d, want %d:\n%s", node, command, got, status, output)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(output) {
			return fmt.Errorf("%s: %s prints nothing like %s:\n%s", node, command, pattern, output)
		}
	}
	return nil
}

func (f fabric) expectCLI(node, command string, status int, patterns ...string) {
	f.t.Helper()
	must(f.t, f.checkCLI(node, command, status, patterns...))
}

func (f fabric) awaitCLI(node, command string, status int, patterns ...string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error { return f.checkCLI(node, command, status, patterns...) })
}

func TestOperatorCommands(t *testing.T) {
	spec := lab.Ring("a", "b", "c")
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "stub"})
	spec.Links = append(spec.Links, lab.LinkSpec{A: "a", B: "stub"})
	f := converged(t, spec)
	a, b, stub := f.Node("a"), f.Node("b"), f.Node("stub")

	f.expectCLI("a", "health", 0, "^ready$")
	f.expectCLI("a", "show status", 0, `^Node +a$`, `^Links +3 of 3 up`, `^Drain +in-service`)
	f.awaitCLI("a", "show routes "+b.IPv4.String(), 0, `/32 +1 +b +b\(b\) +c\(c\)$`)
	f.awaitCLI("a", "show protection", 0, `^By a backup +4$`, `^Unprotected +2$`, stub.IPv4.String()+`/32 +no other neighbour`)
	f.expectCLI("a", "show routes 203.0.113.1", 1, "no route for 203.0.113.1")
	f.expectCLI("a", "show routes 203.0.113.0/24 --json", 0, `^\{"routes":\[\]\}$`)
	f.expectCLI("a", "show topology --dot", 0, `graph .*\{`, "stub")
	f.expectCLI("a", "show lsdb stub --type link", 0, `\A.*\nstub +link +a\[.*\n\z`)
	f.expectCLI("a", "show rutes", 1, `did you mean "routes"`)

	f.expectCLI("b", "prefix add 10.9.0.0/24 2001:db8:9::/48 --metric 10 --tag 53", 0, "Announced 2 prefixes")
	b.AssumePrefixes(append(b.Loopbacks(), announce("10.9.0.0/24", "2001:db8:9::/48")...)...)
	f.converge()
	f.expectCLI("a", "show routes 10.9.0.0/16", 0, `\A.*\n10.9.0.0/24 +11 +b .*tag 53\n\z`)

	snapshot := filepath.Join(t.TempDir(), "fabric.json")
	f.expectCLI("a", "snapshot "+snapshot, 0)
	f.expectCLI("a", "compute --root stub --json --topology "+snapshot, 0, `"prefix": ?"10.9.0.0/24",\s*"metric": ?12`)

	f.expectCLI("b", "prefix withdraw 10.9.0.0/24 2001:db8:9::/48", 0)
	b.AssumePrefixes(b.Loopbacks()...)
	must(t, f.Port("a", "b").Cut())
	f.converge()
	f.awaitCLI("a", "show links", 0, `^b +- +- +no-carrier .* 1 +it led to b$`)
	f.awaitCLI("a", "doctor", 2, `\[links\] b has no carrier: it led to b`)
	f.expectCLI("a", "drain --link b", 0)
	f.awaitCLI("a", "doctor", 0)
	f.awaitCLI("a", "show events", 0, ` link +- +b: link to b is down`, ` routes +[0-9.]+ms `)

	f.expectCLI("a", "reload", 0, "nothing has changed")
	must(t, os.WriteFile(a.ConfigPath(), []byte("nmae = 'a'\n"), 0o644)) //nolint:misspell // a deliberate typo
	f.expectCLI("a", "reload", 1, "old settings stay", `:1.*nmae`)       //nolint:misspell // a deliberate typo

	f.expectCLI("stub", "stop", 0, "^Stopped")
	if routes, err := stub.Routes(); err != nil || len(routes) > 0 {
		t.Errorf("after stop the kernel has %v, %v", routes, err)
	}
	must(t, stub.Daemon().Wait())
	f.expectCLI("stub", "health", 1, "no daemon answers at 127.0.0.1:50051")
}

func TestDrainRefusesToCutAnythingOff(t *testing.T) {
	f := converged(t, lab.Clos(2, 2))
	leaf2 := f.Node("leaf2").IPv4.String() + "/32"

	f.expectCLI("spine1", "drain", 0, "The node is drained")
	f.expectCLI("spine1", "show status --json", 0, `"drain":"drained"`)
	f.Node("spine1").AssumeNoTransit(true)
	f.awaitCLI("spine2", "show topology", 0, `^spine1 .* no-transit$`)
	f.expectCLI("spine2", "drain", 1, "nothing was drained", leaf2, "--force")
	f.expectCLI("spine2", "show status", 0, "in-service")
	f.expectCLI("spine2", "drain --force", 0, "^warning: no other way to ")
	f.expectCLI("spine2", "drain", 0, "The node is drained")
	for _, spine := range []string{"spine1", "spine2"} {
		f.expectCLI(spine, "undrain", 0)
		f.expectCLI(spine, "show status", 0, "in-service")
	}
	f.Node("spine1").AssumeNoTransit(false)
	f.converge()

	// The first uplink still works as a last resort, but must not count.
	f.expectCLI("leaf1", "drain --link spine1", 0, "The link on spine1 is drained")
	f.expectCLI("leaf1", "show links", 0, `^spine1 .* drained .*drained here`)
	f.awaitCLI("spine1", "show links", 0, `^leaf1 .* drained by the neighbour`)
	f.expectCLI("leaf1", "drain --link spine2", 1, "nothing was drained")
	f.expectCLI("leaf1", "drain --link=", 1, "--link needs")
	f.expectCLI("leaf1", "undrain --link spine1", 0)

	f.expectCLI("leaf1", "drain --link spine1 --reverse-metric 100", 0)
	f.awaitCLI("spine1", "show links", 0, `^leaf1 +leaf1 +spine1 +up +\S+ +101 `)
	f.expectCLI("leaf1", "undrain --link spine1", 0)
	f.converge()
}

func TestDoctorsFixesWork(t *testing.T) {
	f := converged(t, lab.Clos(2, 2))
	for _, n := range f.Nodes {
		f.awaitCLI(n.Name, "doctor", 0, "^No problems found")
	}
	leaf := f.Node("leaf1")
	for _, c := range []struct {
		key, value, check string
		status            int
	}{
		{"net/ipv4/ip_forward", "0", "forwarding", 3},
		{"net/ipv6/conf/all/forwarding", "0", "forwarding", 3},
		{"net/ipv4/conf/spine2/rp_filter", "1", "rp-filter", 2},
		{"net/ipv4/fib_multipath_hash_policy", "0", "ecmp-hash", 2},
	} {
		must(t, leaf.Sysctl(c.key, c.value))
		f.expectCLI("leaf1", "doctor", c.status, `\[`+c.check+`\] .*\n  fix: sysctl -w `)
		output, _ := leaf.CLI(patient(t), "doctor", "--json")
		var report struct{ Findings []struct{ Fix string } }
		must(t, json.Unmarshal([]byte(output), &report))
		for _, assignment := range regexp.MustCompile(`(net/\S+)=(\d)`).FindAllStringSubmatch(report.Findings[0].Fix, -1) {
			must(t, leaf.Sysctl(assignment[1], assignment[2]))
		}
		f.awaitCLI("leaf1", "doctor", 0)
	}

	uplink := f.Port("leaf1", "spine1")
	device := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: uplink.Index}}
	must(t, leaf.Netlink().LinkSetMTU(device, 9000))
	f.awaitCLI("leaf1", "doctor", 2, `\[mtu\] .* port spine1 to spine1 port leaf1 has unequal MTUs \(9000 and 1500\)\n  fix: .*ip link set spine1 mtu 1500`)
	must(t, leaf.Netlink().LinkSetMTU(device, 1500))
	f.awaitCLI("leaf1", "doctor", 0)

	must(t, uplink.CutOneWay())
	f.awaitCLI("leaf1", "doctor", 2, `\[one-way\] the link on spine1 to spine1 works one way only: we hear`)
}

func TestARefusedRouteIsShown(t *testing.T) {
	f := converged(t, lab.Line("a", "b"))
	a := f.Node("a")
	watcher := f.watchTables("a", api.Table_TABLE_ROUTES)
	// Another program's route, with the metric that the daemon's would have.
	destination, err := netlink.ParseIPNet("10.9.0.0/24")
	must(t, err)
	foreign := &netlink.Route{Dst: destination, LinkIndex: 1, Priority: 20}
	must(t, a.Netlink().RouteAdd(foreign))

	f.expectCLI("b", "prefix add 10.9.0.0/24", 0)
	f.awaitCLI("a", "show routes 10.9.0.1", 0, "FAILED: ")
	f.expectCLI("a", "doctor", 3, `^error \[kernel\] `)
	watcher.readUntil(func() bool { return watcher.routes["10.9.0.0/24"].GetError() != "" })

	must(t, a.Netlink().RouteDel(foreign))
	watcher.readUntil(func() bool { return watcher.routes["10.9.0.0/24"].GetError() == "" })
	f.awaitCLI("a", "doctor", 0)
}

func TestDuplicateRouterIDIsNamed(t *testing.T) {
	spec := lab.Line("a", "b", "c")
	spec.Node("a").TOML, spec.Node("c").TOML = "as = 64999\nrouter-id = '192.0.2.9'", "as = 64999\nrouter-id = '192.0.2.9'"
	f := built(t, spec)
	f.start()
	f.awaitCLI("b", "show status", 0, `^Warning +duplicate router ID .*192.0.2.9`)
	f.expectCLI("b", "doctor", 3, `^error \[router-id\] `)
}

func TestControllerInjectsANode(t *testing.T) {
	f := converged(t, lab.Line("a", "b"))
	far := &api.Node{Asn: 64512, RouterId: "198.51.100.1", Name: "far"}
	request := &api.InjectRequest{
		Nodes:    []*api.NodeState{{Node: far}},
		Links:    []*api.LinkState{{Local: far, Remote: f.status("b").Node, LocalId: 1, Metric: 1}},
		Prefixes: []*api.PrefixState{{Originator: far, Prefix: "203.0.113.0/24"}},
	}
	_, err := f.Node("b").API().Inject(patient(t), request)
	must(t, err)
	f.awaitCLI("a", "show lsdb", 0, `^far +node `, `^far +link +b\[1>0\] +1 `, `^far +prefix +203.0.113.0/24 `)

	_, err = f.Node("b").API().Retract(patient(t), &api.RetractRequest{Nodes: request.Nodes, Links: request.Links, Prefixes: request.Prefixes})
	must(t, err)
	testenv.Eventually(t, func() error {
		if slices.ContainsFunc(f.lsdb("a"), func(e *api.LsdbEntry) bool { return e.Originator().GetAsn() == far.Asn }) {
			return errors.New("a still has NLRI of far")
		}
		return nil
	})
}
