package loss

import (
	"net/netip"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
)

// drainedMetric is what a finished drain adds to a metric.
const drainedMetric = 1 << 24

var (
	anycastAddress = netip.MustParseAddr("198.51.100.1")
	anycastPrefix  = netip.PrefixFrom(anycastAddress, anycastAddress.BitLen())
)

func drains() Series {
	const near, far = "pod1-leaf2", "pod2-leaf1"
	spec := lab.FiveStageClos(2, 2, 2, 1)
	for _, name := range []string{near, far} {
		spec.Node(name).Prefixes = []lab.Prefix{{Prefix: anycastPrefix}}
	}
	return Series{Name: "drain", Spec: spec, from: "pod1-leaf1", to: far, anycast: near, steps: []step{
		{name: "A spine is drained", lossless: true, run: func(t *trial) { drainNode(t, "pod1-spine1") }},
		{name: "Its daemon gets SIGKILL, and starts drained", lossless: true, run: func(t *trial) {
			killAndStart(t, "pod1-spine1")
			t.expect(t.shows("pod1-spine1", "show status --json", `"drain":"drained"`))
		}},
		{name: "The spine is undrained", lossless: true, run: func(t *trial) { undrainNode(t, "pod1-spine1") }},
		{name: "A super-spine is drained and undrained", lossless: true, run: func(t *trial) {
			drainNode(t, "super1")
			undrainNode(t, "super1")
		}},
		{name: "A link is drained from one end", lossless: true, run: func(t *trial) { setLinkDrain(t, "drain", drainedMetric) }},
		{name: "The daemon at that end gets SIGKILL, and starts again", lossless: true, run: func(t *trial) { killAndStart(t, "pod1-spine1") }},
		{name: "The drained link is cut and restored", lossless: true, run: cutDrainedLink},
		{name: "The link is undrained", lossless: true, run: func(t *trial) { setLinkDrain(t, "undrain", 0) }},
		{name: "A reverse metric is raised and lowered", lossless: true, run: reverseMetric},
		{name: "A leaf with an anycast prefix is drained and undrained", lossless: true, run: func(t *trial) {
			t.expect(t.routes("pod1-spine1", anycastPrefix, near))
			drainNode(t, near)
			t.expect(t.routes("pod1-spine1", anycastPrefix, "super1"))
			undrainNode(t, near)
		}},
	}}
}

func drainNode(t *trial, name string) {
	t.cli(name, "drain")
	assumeDrained(t, name, drainedMetric)
}

func undrainNode(t *trial, name string) {
	t.cli(name, "undrain")
	assumeDrained(t, name, 0)
}

// assumeDrained waits until the kernels fit a node that has raised its metrics.
func assumeDrained(t *trial, name string, metric uint32) {
	n := t.Node(name)
	prefixes := n.Loopbacks()
	if _, learnt := n.Expected()[anycastPrefix]; !learnt {
		prefixes = append(prefixes, lab.Prefix{Prefix: anycastPrefix, Metric: metric})
	}
	n.AssumePrefixes(prefixes...)
	n.AssumeNoTransit(metric > 0)
	t.converge()
}

func killAndStart(t *trial, name string) {
	t.Node(name).Kill()
	t.converge()
	t.do(t.Node(name).Start)
	t.converge()
}

func drainedPort(t *trial) *lab.Port { return t.Port("pod1-spine1", "super1") }

func setLinkDrain(t *trial, command string, added uint32) {
	port := drainedPort(t)
	t.cli(port.Node.Name, command, "--link", port.Name)
	port.AssumeMetric(1 + added)
	port.Peer.AssumeMetric(1 + added)
	t.converge()
}

// cutDrainedLink shows that neither direction is in use, and that the drain
// outlasts the adjacency.
func cutDrainedLink(t *trial) {
	port := drainedPort(t)
	bothEnds := func(status api.LinkStatus) {
		t.until(t.linkIs(port.Node.Name, port.Name, status), t.linkIs(port.Peer.Node.Name, port.Peer.Name, status), t.Converged)
	}
	t.do(port.Cut)
	bothEnds(api.LinkStatus_LINK_STATUS_NO_CARRIER)
	t.do(port.Restore)
	bothEnds(api.LinkStatus_LINK_STATUS_DRAINED)
}

// reverseMetric adds 1, which is one step of a drain and so cannot loop.
func reverseMetric(t *trial) {
	port := t.Port("pod2-leaf1", "pod2-spine1")
	t.cli("pod2-leaf1", "drain", "--link", port.Name, "--reverse-metric", "1")
	port.Peer.AssumeMetric(2)
	t.converge()
	t.expect(t.reaches("pod1-leaf1", "pod2-leaf1", "pod1-spine2"), t.reaches("pod2-leaf1", "pod1-leaf1", "pod2-spine1", "pod2-spine2"))
	t.cli("pod2-leaf1", "undrain", "--link", port.Name)
	port.Peer.AssumeMetric(0)
	t.converge()
}
