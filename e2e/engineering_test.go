package e2e

import (
	"fmt"
	"math"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const manyFlows = 4000

// prints waits until a command's output holds all the words.
func (f fabric) prints(node, command string, words ...string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		output := f.cli(node, strings.Fields(command)...)
		if i := slices.IndexFunc(words, func(word string) bool { return !strings.Contains(output, word) }); i >= 0 {
			return fmt.Errorf("%s lacks %q:\n%s", command, words[i], output)
		}
		return nil
	})
}

var kernelHop = regexp.MustCompile(`dev (\S+)(?: weight (\d+))?`)

// weighs waits until a kernel sends an address to these neighbours, as "name*weight".
func (f fabric) weighs(node string, to netip.Addr, want string) {
	f.t.Helper()
	n, ip := f.Node(node), testenv.Program(f.t, "ip", "iproute2")
	testenv.Eventually(f.t, func() error {
		listing, _ := n.Run(patient(f.t), ip, "route", "get", "fibmatch", to.String())
		var got []string
		for _, hop := range kernelHop.FindAllStringSubmatch(listing, -1) {
			if i := slices.IndexFunc(n.Ports, func(p *lab.Port) bool { return p.Name == hop[1] }); i >= 0 {
				got = append(got, strings.TrimSuffix(n.Ports[i].Peer.Node.Name+"*"+hop[2], "*"))
			}
		}
		if slices.Sort(got); strings.Join(got, " ") != want {
			return fmt.Errorf("%s should have %q for %v:\n%s", node, want, to, listing)
		}
		return nil
	})
}

// firstHops sends one packet of each of many flows, and returns the neighbour
// that each was seen to arrive at, by flow.
func (f fabric) firstHops(node string, to netip.Addr) []string {
	f.t.Helper()
	n, taps := f.Node(node), map[string]int{}
	for _, p := range n.Ports {
		must(f.t, p.Peer.Node.Do(func() error {
			fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
			if taps[p.Peer.Node.Name] = fd; err != nil {
				return err
			}
			return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: unix.ETH_P_ALL << 8, Ifindex: p.Peer.Index})
		}))
		defer unix.Close(taps[p.Peer.Node.Name])
	}
	family, header, own := unix.AF_INET, 20, n.IPv4
	if to.Is6() {
		family, header, own = unix.AF_INET6, 40, n.IPv6
	}
	var sender int
	must(f.t, n.Do(func() (err error) {
		sender, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	defer unix.Close(sender)
	const firstPort = 10000
	must(f.t, unix.Bind(sender, socketAddress(own, firstPort)))

	hops, packet := make([]string, manyFlows), make([]byte, 100)
	collect := func() {
		for name, tap := range taps {
			for size, err := unix.Read(tap, packet); err == nil; size, err = unix.Read(tap, packet) {
				if size == header+8+4 && string(packet[header+8:size]) == "flow" {
					hops[int(packet[header+2])<<8+int(packet[header+3])-firstPort] = name
				}
			}
		}
	}
	testenv.Eventually(f.t, func() error {
		for flow := range hops {
			if hops[flow] == "" {
				must(f.t, unix.Sendto(sender, []byte("flow"), 0, socketAddress(to, firstPort+flow)))
				collect()
			}
		}
		if flow := slices.Index(hops, ""); flow >= 0 {
			return fmt.Errorf("flow %d reaches no neighbour", flow)
		}
		return nil
	})
	return hops
}

func socketAddress(address netip.Addr, port int) unix.Sockaddr {
	if address.Is4() {
		return &unix.SockaddrInet4{Addr: address.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: address.As16(), Port: port}
}

// splits checks the share of the flows that go to a neighbour.
func (f fabric) splits(node string, to netip.Addr, neighbor string, want float64) {
	f.t.Helper()
	others := slices.DeleteFunc(f.firstHops(node, to), func(name string) bool { return name == neighbor })
	got := 1 - float64(len(others))/manyFlows
	if f.t.Logf("%s takes %.3f of the flows to %v, for %.3f", neighbor, got, to, want); math.Abs(got-want) > 0.05*want {
		f.t.Fail()
	}
}

func TestWeightsFollowCapacityAndOriginators(t *testing.T) {
	t.Parallel()
	spec := lab.Spec{Nodes: []lab.NodeSpec{{Name: "from", TOML: "[fib]\nweights = 'bandwidth'"}, {Name: "s1"}, {Name: "s2"}, {Name: "to"}}}
	for _, l := range [][3]string{{"from", "s1", "400G"}, {"from", "s2", "400G"}, {"s1", "to", "100G"}, {"s1", "to", "100G"}, {"s2", "to", "100G"}} {
		spec.Links = append(spec.Links, lab.LinkSpec{A: l[0], B: l[1], TOML: "bandwidth = '" + l[2] + "'"})
	}
	anycast := netip.MustParseAddr("198.51.100.1")
	for name, weight := range map[string]int{"s1": 1, "s2": 3} {
		spec.Node(name).Prefixes = announce("198.51.100.1/32")
		spec.Node(name).TOML = fmt.Sprint("[[prefix]]\ncidr = '198.51.100.1/32'\nweight = ", weight)
	}
	f := converged(t, spec)
	to, spare := f.Node("to"), f.Node("s1").PortsTo("to")[1]
	for _, address := range []netip.Addr{to.IPv4, to.IPv6} {
		f.weighs("from", address, "s1*2 s2*1")
		f.splits("from", address, "s1", 2.0/3)
	}
	f.weighs("from", anycast, "s1*1 s2*3")
	f.splits("from", anycast, "s2", 0.75)
	f.pingAll()
	for _, command := range []string{"show routes " + to.IPv4.String(), "path to", "compute"} {
		f.prints("from", command, "*2", "*1")
	}
	f.prints("from", "what-if --fail-link s1:"+spare.Name, "Engineered routes", "*1 becomes s1(")

	must(t, spare.Cut())
	f.weighs("from", to.IPv4, "s1*1 s2*1")
	f.splits("from", to.IPv4, "s1", 0.5)
	must(t, spare.Restore())
	f.weighs("from", to.IPv4, "s1*2 s2*1")
	must(t, f.Node("from").Configure(""))
	f.weighs("from", to.IPv4, "s1*1 s2*1")
}

func TestResilientGroupsKeepSurvivingFlows(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(3, 2)
	spec.Node("leaf1").TOML = "[fib]\nresilient = true"
	f := converged(t, spec)
	f.prints("leaf1", "show status", "resilient groups")
	to := f.Node("leaf2").IPv4
	before := f.firstHops("leaf1", to)
	must(t, f.Port("spine1", "leaf2").Cut())
	f.converge()
	for flow, now := range f.firstHops("leaf1", to) {
		if (before[flow] == "spine1") == (before[flow] == now) {
			t.Fatalf("flow %d went from %s to %s", flow, before[flow], now)
		}
	}
}

func TestVarianceAndGuidedPrefixes(t *testing.T) {
	t.Parallel()
	strict, lenient := netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2")
	f := converged(t, lab.Spec{
		Nodes: []lab.NodeSpec{{Name: "from"}, {Name: "side"}, {Name: "to", Prefixes: announce("198.51.100.0/24", "198.51.100.1/32", "198.51.100.2/32")}},
		Links: []lab.LinkSpec{{A: "from", B: "to", MetricAB: 2, TOML: "colors = [3]"}, {A: "from", B: "side", MetricAB: 3}, {A: "side", B: "to"}},
	})
	to := f.Node("to")
	must(t, f.Node("from").Configure("[spf]\nvariance = 2"))
	f.weighs("from", to.IPv4, "side*1 to*2")
	f.splits("from", to.IPv4, "to", 2.0/3)
	f.prints("from", "path to", "2 paths")
	f.prints("from", "doctor", "No problems found")

	const guided = "[spf]\nguided = true"
	must(t, f.Node("from").Configure(guided))
	must(t, f.Node("side").Configure(guided))
	must(t, to.Configure("[[prefix]]\ncidr = '198.51.100.1/32'\navoid-colors = 3\nfallback = false\n[[prefix]]\ncidr = '198.51.100.2/32'\navoid-colors = 3"))
	for _, address := range []netip.Addr{strict, lenient} {
		f.weighs("from", address, "side")
		f.splits("from", address, "side", 1)
		must(t, f.Node("from").Ping(patient(t), address))
	}
	f.weighs("from", to.IPv4, "to")
	for _, command := range []string{"show routes 198.51.100.1", "path 198.51.100.1", "compute"} {
		f.prints("from", command, "guided")
	}
	f.prints("from", "what-if --fail-link side:to", "Unreachable:\n  198.51.100.1/32 (at to) from from, side")
	f.prints("from", "what-if --any", "node side: 1 route lost\n  198.51.100.1/32 (at to) from from")
	f.prints("from", "doctor", "No problems found")
	if _, err := f.Node("side").CLI(patient(t), "drain"); err == nil || !strings.Contains(err.Error(), "198.51.100.1/32 (at to) from from") {
		t.Errorf("draining the only way with the right colours gave %v", err)
	}

	// No path avoids the colour and the node without support. The /24 must not take over.
	must(t, f.Node("side").Configure(""))
	f.weighs("from", lenient, "to")
	f.weighs("from", strict, "")
	f.prints("from", "show routes 198.51.100.1", "discarded")
	f.prints("from", "path 198.51.100.1", "from discards 198.51.100.1/32")
	must(t, f.Node("from").Configure(""))
	f.weighs("from", strict, "to")
	f.converge()
}

func TestWithoutMPLSInTheKernelIPIsRouted(t *testing.T) {
	if _, err := os.Stat("/proc/sys/net/mpls"); err == nil {
		t.Skip("this kernel has MPLS")
	}
	t.Parallel()
	spec := lab.Line("a", "b")
	spec.TOML = "[mpls]\nenabled = true"
	spec.Node("b").TOML = "[[prefix]]\ncidr = '198.51.100.1/32'\nsid = 1"
	spec.Node("b").Prefixes = announce("198.51.100.1/32")
	f := converged(t, spec)
	f.pingAll()
	f.prints("a", "show events", "MPLS is off", "the kernel has no MPLS")
	if _, err := f.Node("a").CLI(patient(t), "steer", "add", "198.51.100.1/32", "b"); err == nil || !strings.Contains(err.Error(), "switches no labels") {
		t.Errorf("steering without MPLS gave %v", err)
	}
}
