package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// passiveNeighbor is the TOML for a peer that dials in.
func passiveNeighbor(address any, as uint32) string {
	return fmt.Sprintf("[[neighbor]]\naddress = \"%s\"\nas = %d\npassive = true\n", address, as)
}

// foreignLine is x - a - b. The scripted router x is a configured neighbour on
// a's fabric port, and the scripted observer is a peer of b.
type foreignLine struct {
	fabric
	x, observer *scriptedPeer
	second      *scriptedPeer // on a numbered link: the session of x over IPv6, which sends nothing
}

func startForeignLine(t *testing.T, numbered bool) foreignLine {
	t.Helper()
	spec := lab.Line("x", "a", "b")
	spec.Links[0].Numbered = numbered
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "observer", External: true, Management: true})
	spec.Node("x").External, spec.Node("b").Management = true, true
	f := built(t, spec)
	x, a, b, observer := f.Node("x"), f.Node("a"), f.Node("b"), f.Node("observer")
	port := f.Port("x", "a")
	near, far := port.LinkLocal.WithZone(port.Peer.Name), port.Peer.LinkLocal.WithZone(strconv.Itoa(port.Index))
	link := unnumberedNLRI(port, 7, 0)
	if numbered {
		near, far, link = port.IPv4.Addr(), port.Peer.IPv4.Addr(), numberedNLRI(port)
	}
	neighbors := passiveNeighbor(near, x.AS)
	if numbered {
		neighbors += passiveNeighbor(port.IPv6.Addr(), x.AS)
	}
	must(t, a.Configure(neighbors))
	must(t, b.Configure(passiveNeighbor(observer.Management, observer.AS)))
	f.start()

	line := foreignLine{fabric: f, x: peerScript{from: x, to: a, address: far}.connect(t), observer: peerScript{from: observer, to: b}.connect(t)}
	if numbered {
		line.second = peerScript{from: x, to: a, address: port.Peer.IPv6.Addr()}.connect(t)
		line.second.withdraw()
	}
	line.x.announce(nodeNLRI(x), tlv(tlvNodeName, []byte("x")), sequenceTLV(1))
	line.x.announce(link, tlv(tlvLinkMetric, be32(1)), sequenceTLV(1))
	for _, loopback := range x.Loopbacks() {
		line.x.announce(prefixNLRI(x, sourceDirect, loopback.Prefix), tlv(tlvPrefixMetric, be32(0)), sequenceTLV(1))
	}
	line.x.withdraw()
	line.observer.withdraw()
	x.Assume(lab.Forwarding)
	f.converge()
	return line
}

func (f fabric) waitVia(node, prefix string, want ...string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		if got := f.via(node, prefix); !slices.Equal(got, want) {
			return fmt.Errorf("%s reaches %s via %v, want %v", node, prefix, got, want)
		}
		return nil
	})
}

func (f fabric) neighborAt(node string, address netip.Addr) *api.Neighbor {
	f.t.Helper()
	for _, n := range f.neighbors(node) {
		if n.GetAddress() == address.String() {
			return n
		}
	}
	return nil
}

func TestForeignRouterFormsALinkWithoutHello(t *testing.T) {
	for _, numbered := range []bool{true, false} {
		t.Run(fmt.Sprint("numbered=", numbered), func(t *testing.T) {
			f := startForeignLine(t, numbered)
			a, port := f.Node("a"), f.Port("a", "x")
			if name := f.x.waitFor(nodeNLRI(a), isAnnounced).tlv(tlvNodeName); string(name) != "a" {
				t.Errorf("a calls itself %q", name)
			}
			links := f.links("a")
			link := links[slices.IndexFunc(links, func(l *api.Link) bool { return l.GetPort() == "x" })]
			if link.GetStatus() != api.LinkStatus_LINK_STATUS_UP || link.GetBfd() != api.BfdState_BFD_STATE_OFF {
				t.Errorf("the link is %v, want up without BFD", link)
			}
			nlri := unnumberedNLRI(port, link.GetLocalId(), link.GetRemoteId())
			if numbered {
				nlri = rawNLRI(2, sourceDirect, a, nodeDescriptor(257, port.Peer.Node),
					tlv(259, port.IPv4.Addr().AsSlice()), tlv(260, port.Peer.IPv4.Addr().AsSlice()))
			}
			if metric := f.x.waitFor(nlri, isAnnounced).tlv(tlvLinkMetric); !bytes.Equal(metric, be32(1)) {
				t.Errorf("the link's metric is %x, want 1 in four octets", metric)
			}

			if f.x.conn.Close(); numbered {
				f.second.conn.Close()
			}
			f.Node("x").Assume(lab.Absent)
			f.converge()
		})
	}
}

func TestStatusComesBeforeWithdrawal(t *testing.T) {
	f := startForeignLine(t, false)
	a := f.Node("a")
	prefixes := announce("198.51.100.0/24")
	must(t, a.SetPrefixes(prefixes...))
	f.converge()
	var nlris [][]byte
	for _, e := range f.lsdb("a") {
		if e.GetLocal() && (e.GetPrefix().GetPrefix() == "198.51.100.0/24" || e.GetLink().GetRemote().GetName() == "b") {
			nlris = append(nlris, e.GetNlri())
			f.x.waitFor(e.GetNlri(), isAnnounced)
		}
	}
	if len(nlris) != 2 {
		t.Fatalf("a has %d NLRI for the link and the prefix", len(nlris))
	}

	must(t, a.SetPrefixes())
	must(t, f.Port("a", "b").Cut())
	for _, nlri := range nlris {
		f.x.waitFor(nlri, isWithdrawn)
		history := f.x.history(nlri)
		if n := len(history); n < 3 || !isAnnounced(history[n-3]) || !history[n-2].down() || history[n-2].sequence() <= history[n-3].sequence() {
			t.Errorf("NLRI %x: want up, down with a higher sequence, withdrawn; got %v", nlri, history)
		}
	}
}

func TestReceivedStatusAndWithdrawalRemoveRoutes(t *testing.T) {
	f := startForeignLine(t, true)
	const prefix = "198.51.100.0/24"
	nlri, metric := prefixNLRI(f.Node("x"), sourceStatic, netip.MustParsePrefix(prefix)), tlv(tlvPrefixMetric, be32(5))
	f.x.announce(nlri, metric, sequenceTLV(1))
	f.waitVia("b", prefix, "a")
	f.x.announce(nlri, metric, sequenceTLV(2), tlv(tlvStatus, []byte{1}))
	f.waitVia("b", prefix)
	f.x.announce(nlri, metric, sequenceTLV(3))
	f.waitVia("b", prefix, "a")
	f.x.withdraw(nlri)
	f.waitVia("b", prefix)
	f.observer.waitFor(nlri, isWithdrawn)
}

func TestUnknownContentIsRelayedIntact(t *testing.T) {
	f := startForeignLine(t, true)
	x := f.Node("x")
	odd := slices.Concat(tlv(4000, []byte("unassigned")), tlv(1092, be32(9)), tlv(4000), tlv(65100, be32(32473), []byte{1}))
	sent := map[string][]byte{
		string(numberedNLRI(f.Port("x", "a"))):                          slices.Concat(odd, sequenceTLV(2), tlv(tlvLinkMetric, be32(1))),
		string(tlv(900, []byte("an NLRI of a future type"))):            slices.Concat(sequenceTLV(1), odd),
		string(rawNLRI(6, sourceDirect, x, tlv(518, x.IPv6.AsSlice()))): sequenceTLV(1),
	}
	for nlri, attribute := range sent {
		f.x.announce([]byte(nlri), attribute)
	}
	for nlri, attribute := range sent {
		last := f.observer.waitFor([]byte(nlri), func(h heardNLRI) bool { return bytes.Equal(h.attributes[pathLinkState], attribute) })
		if want := slices.Concat([]byte{2, 3}, be32(f.Node("b").AS), be32(f.Node("a").AS), be32(x.AS)); !bytes.Equal(last.attributes[pathASPath], want) {
			t.Errorf("AS_PATH %x, want %x", last.attributes[pathASPath], want)
		}
	}
	f.converge()
	for _, node := range []string{"a", "b"} {
		f.cli(node, "show", "lsdb")
		f.cli(node, "show", "lsdb", "--json")
	}
}

func TestMalformedInputIsCountedAndTheSessionKept(t *testing.T) {
	f := startForeignLine(t, true)
	x, metric := f.Node("x"), tlv(tlvPrefixMetric, be32(0))
	bad := [][]byte{
		slices.Concat(metric, tlv(tlvSequence, []byte{0, 0, 2})),
		metric,
		slices.Concat(metric, sequenceTLV(2), tlv(tlvStatus, []byte{255})),
		slices.Concat(tlv(tlvPrefixMetric, []byte{1}), sequenceTLV(2)),
		slices.Concat(metric, sequenceTLV(2), be16(4000), be16(50)), // runs past the end
	}
	for i, attribute := range bad {
		prefix := fmt.Sprintf("198.51.100.%d/32", i)
		nlri := prefixNLRI(x, sourceStatic, netip.MustParsePrefix(prefix))
		f.x.announce(nlri, metric, sequenceTLV(1))
		f.waitVia("b", prefix, "a")
		f.x.announce(nlri, attribute)
		f.waitVia("a", prefix)
	}
	f.x.announce(rawNLRI(1, sourceStatic, x), sequenceTLV(1)) // a node must be Direct

	f.x.announce(prefixNLRI(x, sourceStatic, netip.MustParsePrefix("203.0.113.0/24")), metric, sequenceTLV(1))
	x.AssumePrefixes(append(x.Loopbacks(), announce("203.0.113.0/24")...)...)
	f.converge()
	must(t, f.x.closed())
	if got := f.neighborAt("a", f.Port("x", "a").IPv4.Addr()).GetCounters().GetMalformed(); got != uint64(len(bad))+1 {
		t.Errorf("%d malformed NLRI counted, want %d", got, len(bad)+1)
	}
	if log := f.Node("a").Log(); !strings.Contains(strings.ToLower(log), "malformed") {
		t.Error("nothing was logged")
	}

	// Without NLRI boundaries, the daemon cannot tell what to withdraw.
	f.x.announce(slices.Concat(be16(3), be16(500), []byte{4}), metric, sequenceTLV(1))
	testenv.Eventually(t, func() error {
		if err := f.x.closed(); err == nil || !strings.Contains(err.Error(), "NOTIFICATION 3/") {
			return fmt.Errorf("want an UPDATE Message Error: %w", err)
		}
		return nil
	})
}

// observedPair is a - b, converged, with a script for an observer of a.
func observedPair(t *testing.T, observed string) (fabric, peerScript) {
	t.Helper()
	spec := lab.Line("a", "b")
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "observer", External: true, Management: true})
	spec.Node(observed).Management = true
	f := built(t, spec)
	script := peerScript{from: f.Node("observer"), to: f.Node(observed)}
	must(t, script.to.Configure(passiveNeighbor(script.from.Management, script.from.AS)))
	f.start()
	f.converge()
	return f, script
}

func TestEndOfRIBAndRouteRefresh(t *testing.T) {
	f, script := observedPair(t, "a")
	peer := script.connect(t)
	peer.waitFor(nil, func(heardNLRI) bool { return true })
	database := f.lsdb("a")
	if len(database) != 8 {
		t.Fatalf("%d NLRI, want a node, a link and two prefixes from each of a and b", len(database))
	}
	peer.mu.Lock()
	table := peer.heard[:slices.IndexFunc(peer.heard, func(h heardNLRI) bool { return h.nlri == nil })]
	peer.mu.Unlock()
	for _, e := range database {
		if !slices.ContainsFunc(table, func(h heardNLRI) bool { return bytes.Equal(h.nlri, e.GetNlri()) }) {
			t.Errorf("End-of-RIB came before %v", e)
		}
	}

	if f.neighborAt("a", script.from.Management).GetEndOfRib() {
		t.Error("an End-of-RIB is shown that the peer never sent")
	}
	peer.withdraw()
	testenv.Eventually(t, func() error {
		if n := f.neighborAt("a", script.from.Management); !n.GetEndOfRib() {
			return fmt.Errorf("no End-of-RIB in %v", n)
		}
		return nil
	})

	before := make([]int, len(database))
	for i, e := range database {
		before[i] = len(peer.history(e.GetNlri()))
	}
	peer.send(bgpMessage(messageRefresh, []byte{0x40, 0x04, 0, 80}))
	for i, e := range database {
		peer.waitFor(e.GetNlri(), func(h heardNLRI) bool { return isAnnounced(h) && len(peer.history(h.nlri)) > before[i] })
	}
}

func TestReflectionAttributes(t *testing.T) {
	spec := lab.Line("a", "b")
	spec.OneAS, spec.Reflectors = true, 1
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "x", External: true})
	f := converged(t, spec)
	a, x, reflector := f.Node("a"), f.Node("x"), f.Node("rr1")
	peer := peerScript{from: x, to: reflector}.connect(t)

	got := peer.waitFor(nodeNLRI(a), isAnnounced).attributes
	if !bytes.Equal(got[pathOriginatorID], a.IPv4.AsSlice()) || !bytes.Equal(got[pathClusterList], reflector.IPv4.AsSlice()) || len(got[pathASPath]) != 0 {
		t.Errorf("ORIGINATOR_ID %v, CLUSTER_LIST %v, AS_PATH %v; want %s, %s and none",
			got[pathOriginatorID], got[pathClusterList], got[pathASPath], a.IPv4, reflector.IPv4)
	}

	for i, loop := range [][]byte{
		slices.Concat(pathAttribute(flagsOptional, pathOriginatorID, x.IPv4.AsSlice()), pathAttribute(flagsOptional, pathClusterList, be32(9), reflector.IPv4.AsSlice())),
		pathAttribute(flagsOptional, pathOriginatorID, reflector.IPv4.AsSlice()),
	} {
		looped := prefixNLRI(x, sourceStatic, netip.MustParsePrefix(fmt.Sprintf("198.51.100.%d/32", i)))
		peer.announceWith(loop, looped, tlv(tlvPrefixMetric, be32(0)), sequenceTLV(1))
	}
	peer.announce(nodeNLRI(x), sequenceTLV(1))
	testenv.Eventually(t, func() error {
		if !slices.ContainsFunc(f.lsdb("b"), func(e *api.LsdbEntry) bool { return bytes.Equal(e.GetNlri(), nodeNLRI(x)) }) {
			return fmt.Errorf("b lacks the node %s", x.IPv4)
		}
		return nil
	})
	for _, e := range f.lsdb("rr1") {
		if strings.HasPrefix(e.GetPrefix().GetPrefix(), "198.51.100.") {
			t.Errorf("a looped NLRI was accepted: %v", e)
		}
	}
}

func TestSequenceRisesAcrossRestarts(t *testing.T) {
	f, script := observedPair(t, "b")
	a, peer := f.Node("a"), script.connect(t)
	last := peer.waitFor(nodeNLRI(a), isAnnounced)
	rose := func(h heardNLRI) bool { return h.sequence() > last.sequence() }
	healed := func(h heardNLRI) bool { return !bytes.Equal(h.tlv(tlvFingerprint), last.tlv(tlvFingerprint)) }
	loseState := func() error {
		must(t, a.Terminate(patient(t)))
		return os.RemoveAll(a.StateDir())
	}
	for i, step := range []struct {
		name   string
		stop   func() error
		wanted func(heardNLRI) bool
	}{
		{"SIGTERM", func() error { return a.Terminate(patient(t)) }, rose},
		{"SIGKILL", func() error { a.Kill(); return nil }, rose},
		// Quick restarts take the epoch ahead of the clock, so the next number may
		// be lower than those that b keeps through the pause. It must win anyway.
		{"lost state", loseState, healed},
		{"lost state, in a later second", func() error {
			testenv.Eventually(t, func() error {
				if epoch := int64(last.sequence() >> 32); time.Now().Unix() <= epoch {
					return fmt.Errorf("the clock has not passed epoch %d", epoch)
				}
				return nil
			})
			return loseState()
		}, rose},
	} {
		t.Log("restarting after", step.name)
		must(t, step.stop())
		must(t, a.SetPrefixes(announce(fmt.Sprintf("198.51.%d.0/24", i))...))
		must(t, a.Start())
		f.converge()
		last = peer.waitFor(nodeNLRI(a), func(h heardNLRI) bool { return isAnnounced(h) && step.wanted(h) })
	}
}

func TestNewerEchoIsSupersededNotAdopted(t *testing.T) {
	f, script := observedPair(t, "a")
	a, peer := f.Node("a"), script.connect(t)
	echo := peer.waitFor(nodeNLRI(a), isAnnounced).sequence() + 1<<40
	peer.announce(nodeNLRI(a), tlv(tlvNodeName, []byte("former")), sequenceTLV(echo))
	if got := peer.waitFor(nodeNLRI(a), func(h heardNLRI) bool { return isAnnounced(h) && h.sequence() > echo }); string(got.tlv(tlvNodeName)) != "a" {
		t.Errorf("a now calls itself %q", got.tlv(tlvNodeName))
	}

	former := prefixNLRI(a, sourceStatic, netip.MustParsePrefix("198.51.100.0/24"))
	peer.announce(former, tlv(tlvPrefixMetric, be32(0)), sequenceTLV(echo))
	peer.waitFor(former, isWithdrawn)
	if first := peer.history(former)[0]; !first.down() || first.sequence() <= echo {
		t.Errorf("a prefix that a no longer has came back as %x", first.attributes[pathLinkState])
	}
	f.converge()
}
