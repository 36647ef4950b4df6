package mpls

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// label is what a switch takes for another's IPv4 loopback, and label6 for its IPv6 one.
func label(at, of string) int  { return firstLabel(at) + sid(of) }
func label6(at, of string) int { return label(at, of) + 10 }

func TestLabelSwitching(t *testing.T) {
	r := newRing(t)
	r.hasLabel("a", label("a", "c"), 2)
	r.hasLabel("b", label6("b", "c"), 2)
	r.run("push, swap and pop with ECMP", pushSwapPop)
	r.run("a host pins each path", pinEachPath)
	r.run("a removed label route comes back", repairOutsideChange)
	r.run("the doctor finds a label that is taken", takenLabel)
	r.run("clashing SIDs", clash)
	r.run("a configured path through a restarting node", restartOnPath)
	r.run("engineered path", steer)
	r.run("repair without SPF", repair)
	r.run("stop removes the labels", func(r ring) {
		r.cli("c", "stop")
		if left := r.labelRoutes("c"); len(left) > 0 {
			r.t.Errorf("c left %v", left)
		}
	})
}

func pushSwapPop(r ring) {
	c, parallel := r.Node("c"), r.Node("b").PortsTo("c")
	r.shows(fmt.Sprint("show routes ", c.IPv4), fmt.Sprintf("[%d]", label("b", "c")), fmt.Sprintf("[%d]", label("d", "c")))
	// The kernel chooses among a label's next hops by addresses, not by ports.
	got := slices.DeleteFunc(r.carried("a", "c"), func(link string) bool { return link == on(parallel[0]) || link == on(parallel[1]) })
	r.expect(got, on(r.Port("a", "b"), label("b", "c")), on(r.Port("a", "b"), label6("b", "c")),
		on(r.Port("a", "d"), label("d", "c")), on(r.Port("a", "d"), label6("d", "c")), on(r.Port("d", "c")))

	r.hostPushes("c", label6("a", "c"))
	got = r.carried("host", "c", c.IPv6)
	if len(got) != 2 || got[0] != on(r.Port("a", "b"), label6("b", "c")) && got[0] != on(r.Port("a", "d"), label6("d", "c")) {
		r.t.Errorf("a did not swap the label: %q", got)
	}
}

func (r ring) portNamed(node, name string) *lab.Port {
	ports := r.Node(node).Ports
	return ports[slices.IndexFunc(ports, func(p *lab.Port) bool { return p.Name == name })]
}

func pinEachPath(r ring) {
	var trace explain.Trace
	r.must(json.Unmarshal([]byte(r.cli("a", "path", r.Node("c").IPv6.String(), "--labels", "--json")), &trace))
	if len(trace.Stacks) != 3 {
		r.t.Fatalf("got the stacks %v, want one for each of 3 paths", trace.Stacks)
	}
	for i, path := range trace.Paths {
		first, second := int(trace.Stacks[i][0]), int(trace.Stacks[i][1])
		r.hostPushes("c", first, second)
		r.expect(r.carried("host", "c", r.Node("c").IPv6), on(r.portNamed("a", path[0].FromPort), second), on(r.portNamed(path[1].From, path[1].FromPort)))
	}
}

func repairOutsideChange(r ring) {
	route := r.labelRoutes("a")[label("a", "b")]
	r.must(r.Node("a").Netlink().RouteDel(&route))
	r.hasLabel("a", label("a", "b"), 1)
}

// findings returns what a's doctor says of its routes and its kernel.
func (r ring) findings() (lines string) {
	output, err := r.Node("a").CLI(r.patient(), "doctor")
	if output == "" {
		r.must(err)
	}
	for line := range strings.Lines(output) {
		if strings.Contains(line, "[routes]") || strings.Contains(line, "[kernel]") {
			lines += line
		}
	}
	return lines
}

func (r ring) isSound() {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		if found := r.findings(); found != "" {
			return errors.New(found)
		}
		return nil
	})
}

func takenLabel(r ring) {
	const loopback = 1
	r.isSound()
	kernel := r.Node("a").Netlink()
	theirs := netlink.Route{MPLSDst: new(label("a", "b")), LinkIndex: loopback, Protocol: unix.RTPROT_STATIC}
	r.must(kernel.RouteReplace(&theirs))
	if found, want := r.findings(), fmt.Sprintf("label %d: another program", label("a", "b")); !strings.Contains(found, want) {
		r.t.Errorf("the doctor found %q, without %q", found, want)
	}
	r.must(kernel.RouteDel(&theirs))
	r.hasLabel("a", label("a", "b"), 1)
}

func clash(r ring) {
	r.configure("d", fmt.Sprintf("[[prefix]]\ncidr = '10.99.0.0/24'\nsid = %d", sid("c")))
	r.shows("show routes 10.99.0.0/24", fmt.Sprintf("SID %d clashes with %v/32 (at c)", sid("c"), r.Node("c").IPv4))
	r.hasLabel("a", label("a", "c"), 0)
	testenv.Eventually(r.t, func() error { return r.Node("a").Ping(r.patient(), r.Node("c").IPv4) })
	r.configure("d", "")
	r.hasLabel("a", label("a", "c"), 2)
	r.hasLabel("d", label("d", "c"), 1)
}

// viaIs waits until a's kernel sends b's IPv4 packets to one neighbour.
func (r ring) viaIs(neighbor string) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		routes, err := r.Node("a").RoutesTo(r.Node("b").Loopbacks()[0].Prefix)
		if err != nil || len(routes) == 0 || !slices.Equal(routes[0].Via(), []string{neighbor}) {
			return fmt.Errorf("a has %v (%w), and should go via %s", routes, err, neighbor)
		}
		return nil
	})
}

func restartOnPath(r ring) {
	b, d, chosen := r.Node("b"), r.Node("d"), r.Node("c").PortsTo("b")[0]
	r.configure("a", fmt.Sprintf("[[path]]\nprefix = '%v/32'\nvia = ['d', 'c:%s']", b.IPv4, chosen.Name))
	r.viaIs("d")
	var trace explain.Trace
	r.must(json.Unmarshal([]byte(r.cli("a", "path", b.IPv4.String(), "--labels", "--json")), &trace))
	link, before := int(trace.Stacks[0][2]), r.labelRoutes("d")
	unchanged := func() {
		r.t.Helper()
		r.expect(r.carried("a", "b", b.IPv4), on(r.Port("a", "d"), label("d", "c"), link), on(r.Port("d", "c"), link), on(chosen))
		if now := r.labelRoutes("d"); !maps.EqualFunc(before, now, netlink.Route.Equal) {
			r.t.Errorf("the label routes of d were %v, and are %v", before, now)
		}
	}
	unchanged()
	r.must(d.Terminate(r.patient()))
	unchanged()
	r.must(d.Start())
	testenv.Eventually(r.t, func() error { return d.Ready(r.t.Context()) })
	r.must(r.WaitQuiet(r.patient()))
	unchanged()
	r.configure("a", "")
	r.viaIs("b")
}

func steer(r ring) {
	b, chosen := r.Node("b"), r.Node("c").PortsTo("b")[1]
	r.cli("a", "steer", "add", b.IPv4.String()+"/32", "d", "c:"+chosen.Name)
	r.viaIs("d")
	var trace explain.Trace
	r.must(json.Unmarshal([]byte(r.cli("a", "path", b.IPv4.String(), "--labels", "--json")), &trace))
	link := int(trace.Stacks[0][2])
	r.expect(r.carried("a", "b", b.IPv4), on(r.Port("a", "d"), label("d", "c"), link), on(r.Port("d", "c"), link), on(chosen))
	r.isSound()

	r.must(chosen.Cut())
	r.viaIs("b")
	r.expect(r.carried("a", "b", b.IPv4), on(r.Port("a", "b")))
	r.shows(fmt.Sprint("show routes ", b.IPv4), "engineered path not used")
	r.cli("a", "steer", "remove", b.IPv4.String()+"/32")
}

func repair(r ring) {
	a, b, last := r.Node("a"), r.Node("b"), r.Node("c").PortsTo("b")[0]
	r.shows("show protection", "(100.0%)")
	r.configureAll("[spf]\ninitial-delay = '1m'\nshort-delay = '1m'\nlong-delay = '1m'")
	runs := func() (total uint64) {
		for _, name := range []string{"a", "c", "d"} {
			answer, err := r.Node(name).API().GetSpf(r.patient(), new(api.GetSpfRequest))
			r.must(err)
			total += answer.GetSpf().GetRuns()
		}
		return total
	}
	for _, name := range []string{"a", "c", "d"} {
		_, err := r.Node(name).API().Reload(r.patient(), new(api.ReloadRequest))
		r.must(err)
	}
	r.must(r.WaitQuiet(r.patient()))
	before := runs()

	r.must(r.Port("a", "b").Cut())
	r.viaIs("d")
	r.expect(r.carried("a", "b", b.IPv4), on(r.Port("a", "d"), label("d", "c")), on(r.Port("d", "c")), on(last))
	testenv.Eventually(r.t, func() error {
		if route := r.labelRoutes(a.Name)[label6("a", "b")]; route.LinkIndex != r.Port("a", "d").Index {
			return fmt.Errorf("the label of b still has the route %v", route)
		}
		return nil
	})
	r.hostPushes("b", label6("a", "b"))
	r.expect(r.carried("host", "b", b.IPv6),
		on(r.Port("a", "d"), label("d", "c"), label6("c", "b")), on(r.Port("d", "c"), label6("c", "b")), on(last))
	if after := runs(); after != before {
		r.t.Errorf("SPF ran %d times meanwhile, so that was no local repair", after-before)
	}
}
