package mpls

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const switches = "abcd"

// ring is a, b, c and d in a circle, with two links from b to c and a host on a.
type ring struct {
	*lab.Fabric
	t *testing.T
}

// Every switch has another label block, so a label that is not swapped is lost.
func firstLabel(name string) int { return 20000 * (1 + strings.Index(switches, name)) }

// sid is that of a switch's IPv4 loopback; its IPv6 one has ten more.
func sid(name string) int { return 1 + strings.Index(switches, name) }

func newRing(t *testing.T) ring {
	if !inGuest() {
		t.Skip("this needs a kernel with MPLS: run scripts/test-mpls")
	}
	spec := lab.Ring("a", "b", "c", "d")
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "host", External: true})
	spec.Links = append(spec.Links, lab.LinkSpec{A: "b", B: "c"}, lab.LinkSpec{A: "host", B: "a"})
	// An emulated processor is too slow for the usual timers.
	spec.TOML, spec.LinkTOML = "[bgp]\nhold-time = '90s'", "bfd = false\nhello-interval = '5s'"
	spec.PinNeighbors = true
	f, err := lab.Build(t.Context(), spec, lab.Options{Binary: "/bgpspf", Dir: t.TempDir()})
	r := ring{f, t}
	r.must(err)
	t.Cleanup(func() {
		for _, n := range f.Nodes {
			if t.Failed() {
				t.Logf("the log of %s ends:\n%s", n.Name, n.LogTail(15))
			}
		}
		f.Close()
	})
	r.configureAll("")
	r.must(f.StartDaemons(t.Context()))
	for _, name := range strings.Split(switches, "") {
		testenv.Eventually(t, func() error { return f.Node(name).Ready(t.Context()) })
	}
	r.must(f.Node("a").Sysctl("net/mpls/conf/"+f.Port("a", "host").Name+"/input", "1"))
	return r
}

func (r ring) run(name string, test func(ring)) {
	r.t.Run(name, func(t *testing.T) { test(ring{r.Fabric, t}) })
}

func (r ring) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r ring) patient() context.Context {
	ctx, cancel := context.WithTimeout(r.t.Context(), testenv.Patience)
	r.t.Cleanup(cancel)
	return ctx
}

func (r ring) configure(name, more string) {
	n := r.Node(name)
	r.must(n.Configure(fmt.Sprintf("[mpls]\nenabled = true\nfirst-label = %d\n[[prefix]]\ncidr = '%v/32'\nsid = %d\n[[prefix]]\ncidr = '%v/128'\nsid = %d\n%s",
		firstLabel(name), n.IPv4, sid(name), n.IPv6, sid(name)+10, more)))
}

func (r ring) configureAll(more string) {
	for _, name := range strings.Split(switches, "") {
		r.configure(name, more)
	}
}

func (r ring) cli(node string, args ...string) string {
	r.t.Helper()
	output, err := r.Node(node).CLI(r.patient(), args...)
	r.must(err)
	return output
}

// shows waits until a command of a's prints all the words.
func (r ring) shows(command string, words ...string) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		output, err := r.Node("a").CLI(r.patient(), strings.Fields(command)...)
		if err != nil {
			return err
		}
		for _, word := range words {
			if !strings.Contains(output, word) {
				return fmt.Errorf("%s lacks %q:\n%s", command, word, output)
			}
		}
		return nil
	})
}

func (r ring) labelRoutes(node string) map[int]netlink.Route {
	routes, err := r.Node(node).Netlink().RouteList(nil, netlink.FAMILY_MPLS)
	r.must(err)
	byLabel := map[int]netlink.Route{}
	for _, route := range routes {
		byLabel[*route.MPLSDst] = route
	}
	return byLabel
}

// hasLabel waits until a kernel has this many next hops for a label.
func (r ring) hasLabel(node string, label, hops int) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		route, found := r.labelRoutes(node)[label]
		if found != (hops > 0) || found && max(len(route.MultiPath), 1) != hops {
			return fmt.Errorf("%s has %v for label %d, and should have %d next hops", node, route, label, hops)
		}
		return nil
	})
}

// hostPushes has the host send a switch's IPv6 packets to a, under a stack.
func (r ring) hostPushes(to string, labels ...int) {
	port := r.Port("host", "a")
	r.must(r.Node("host").Netlink().RouteReplace(&netlink.Route{
		Dst: &net.IPNet{IP: r.Node(to).IPv6.AsSlice(), Mask: net.CIDRMask(128, 128)}, LinkIndex: port.Index,
		Gw: port.Peer.LinkLocal.AsSlice(), Encap: &netlink.MPLSEncap{Labels: labels},
	}))
}

// carried sends flows until all arrive, and returns what each link was seen to
// carry, as "from:port labels", sorted.
func (r ring) carried(from, to string, targets ...netip.Addr) []string {
	r.t.Helper()
	taps := map[*lab.Port]int{}
	for _, n := range r.Nodes {
		for _, p := range n.Ports {
			taps[p] = r.tap(p)
			defer unix.Close(taps[p])
		}
	}
	stream, err := r.Node(from).StreamTo(r.Node(to), lab.StreamOptions{Rate: 200, Flows: 32, Targets: targets})
	r.must(err)
	err = stream.WaitFlowing(r.patient())
	stream.Stop()
	r.must(err)

	var seen []string
	for p, tap := range taps {
		frame := make([]byte, 2000)
		for n, source, err := unix.Recvfrom(tap, frame, 0); err == nil; n, source, err = unix.Recvfrom(tap, frame, 0) {
			link, _ := source.(*unix.SockaddrLinklayer)
			if labels, ok := labelsOf(frame[:n]); ok && link.Pkttype == unix.PACKET_OUTGOING && p.Node.Name != "host" {
				seen = append(seen, on(p, labels...))
			}
		}
	}
	slices.Sort(seen)
	return slices.Compact(seen)
}

func on(p *lab.Port, labels ...int) string { return fmt.Sprint(p, " ", labels) }

// tap receives every frame of a port, in both directions.
func (r ring) tap(p *lab.Port) (fd int) {
	const everything = unix.ETH_P_ALL << 8 // in network order
	r.must(p.Node.Do(func() (err error) {
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: p.Index})
	}))
	return fd
}

// labelsOf returns the labels of a frame, if it is a packet of a stream.
func labelsOf(frame []byte) (labels []int, ok bool) {
	packet := frame[14:]
	for more := binary.BigEndian.Uint16(frame[12:]) == unix.ETH_P_MPLS_UC; more; packet = packet[4:] {
		entry := binary.BigEndian.Uint32(packet)
		labels, more = append(labels, int(entry>>12)), entry&0x100 == 0
	}
	const datagram = 8 + 4
	return labels, len(packet) == 20+datagram && packet[9] == unix.IPPROTO_UDP || len(packet) == 40+datagram && packet[6] == unix.IPPROTO_UDP
}

func (r ring) expect(got []string, want ...string) {
	r.t.Helper()
	if slices.Sort(want); !slices.Equal(got, want) {
		r.t.Errorf("the links carried %q, want %q", got, want)
	}
}
