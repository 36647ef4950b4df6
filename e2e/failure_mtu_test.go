package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// narrowTriangle returns a ring of a, b and c, not yet started, in which the
// jumbo ports between a and b pass only 1500 bytes. The table fills many segments.
func narrowTriangle(t *testing.T) (fabric, *lab.Port) {
	spec := lab.Ring("a", "b", "c")
	spec.TOML, spec.LinkTOML, spec.Links[0].MTU = "[bgp]\nhold-time = '3s'", patientBFD, 9000
	for i := range 250 {
		spec.Node("c").Prefixes = append(spec.Node("c").Prefixes, lab.Prefix{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{11, 0, byte(i), 0}), 24)})
	}
	f := built(t, spec)
	port := f.Port("a", "b")
	for _, end := range []*lab.Port{port, port.Peer} {
		_, err := end.Node.Run(patient(t), testenv.Program(t, "nft", "nftables"),
			fmt.Sprintf("table inet narrow { chain in { type filter hook prerouting priority 0; iifname %q meta length > 1500 drop; }; }", end.Name))
		must(t, err)
	}
	port.AssumeMetric(lab.Unusable)
	return f, port
}

func (f fabric) widen(port *lab.Port) {
	for _, end := range []*lab.Port{port, port.Peer} {
		_, err := end.Node.Run(patient(f.t), testenv.Program(f.t, "nft", "nftables"), "delete table inet narrow")
		must(f.t, err)
	}
	port.AssumeMetric(0)
}

// countEvents counts a node's events that have these words in their text.
func (f fabric) countEvents(node, words string) int {
	events := list(f.t, f.Node(node).API().ListEvents, new(api.ListEventsRequest), (*api.ListEventsResponse).GetEvents)
	return len(slices.DeleteFunc(events, func(e *api.Event) bool { return !strings.Contains(e.GetText(), words) }))
}

func TestANarrowPathBetweenDiscoveredNeighborsIsNeverUsed(t *testing.T) {
	t.Parallel()
	f, port := narrowTriangle(t)
	f.start()
	f.converge()
	f.awaitCLI("a", "show links", 0, `^b .*packets of 9000 bytes do not`)
	if count := f.countEvents("a", "link to b is up"); count > 0 {
		t.Errorf("the link came up %d times", count)
	}
	f.widen(port)
	f.converge()
}

// Without hellos there is no probe, so only the stalled session tells.
func TestANarrowPathToAConfiguredNeighborIsUsedOnlyOnce(t *testing.T) {
	t.Parallel()
	f, port := narrowTriangle(t)
	f.start()
	f.converge()
	for _, end := range []*lab.Port{port, port.Peer} {
		must(t, end.Node.Configure(fmt.Sprintf("[[neighbor]]\naddress = %q", end.Peer.LinkLocal.WithZone(end.Name))))
	}
	testenv.Eventually(t, func() error {
		if count := f.countEvents("a", "session with b"); count < 5 {
			return fmt.Errorf("the session came or went %d times", count)
		}
		return nil
	})
	f.expectCLI("a", "show events", 0, `session with b .* is down.*MTU`)
	for _, ends := range [][2]string{{"a", "b"}, {"b", "a"}} {
		if count := f.countEvents(ends[0], ends[1]+": link to "); count > 2 {
			t.Errorf("the link came or went %d times at %s:\n%s", count, ends[0], f.cli(ends[0], "show", "events"))
		}
	}
	f.converge()
	f.widen(port)
	f.converge()
}
