package e2e

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const metricsAddress = "127.0.0.1:9179"

// startLimitedLine is a foreignLine with no observer, and with these keys in
// [limits] on both daemons. Its timers outlast a flood on a busy machine.
func startLimitedLine(t *testing.T, limits string) foreignLine {
	t.Helper()
	spec := lab.Line("x", "a", "b")
	spec.TOML = fmt.Sprintf("[http]\nlisten = %q\n[bgp]\nhold-time = '90s'\n[limits]\n%s\n", metricsAddress, limits)
	spec.LinkTOML = "bfd-multiplier = 100"
	spec.Links[0].Numbered = true
	spec.Node("x").External, spec.Node("x").Management, spec.Node("a").Management = true, true, true
	f := foreignLine{fabric: built(t, spec)}
	f.configureLimitedLine("")
	f.start()
	f.x = f.joinLine(peerScript{})
	f.awaitCLI("b", "show routes", 0, f.Node("x").IPv4.String())
	for _, name := range []string{"a", "b"} {
		f.awaitCLI(name, "health", 0)
	}
	return f
}

// configureLimitedLine gives a its neighbours, after some TOML.
func (f foreignLine) configureLimitedLine(toml string) {
	f.t.Helper()
	x := f.Node("x")
	must(f.t, f.Node("a").Configure(toml+"\n"+passiveNeighbor(f.Port("x", "a").IPv4.Addr(), x.AS)+passiveNeighbor(lab.ManagementClients, x.AS)))
}

// joinLine opens x's session on its link, and announces x.
func (f foreignLine) joinLine(script peerScript) *scriptedPeer {
	f.t.Helper()
	x, port := f.Node("x"), f.Port("x", "a")
	script.from, script.to, script.address, script.deaf = x, f.Node("a"), port.Peer.IPv4.Addr(), true
	peer := script.connect(f.t)
	peer.announce(nodeNLRI(x), sequenceTLV(1))
	peer.announce(rawNLRI(2, sourceDirect, x, nodeDescriptor(257, port.Peer.Node), tlv(259, port.IPv4.Addr().AsSlice()), tlv(260, port.Peer.IPv4.Addr().AsSlice())),
		tlv(tlvLinkMetric, be32(1)), sequenceTLV(1))
	peer.announce(prefixNLRI(x, sourceDirect, netip.PrefixFrom(x.IPv4, 32)), plainMetric(0), sequenceTLV(1))
	peer.withdraw()
	return peer
}

// moreSessions opens further sessions from x, on the management network.
func (f foreignLine) moreSessions(count int) (peers []*scriptedPeer) {
	f.t.Helper()
	x := f.Node("x")
	for i := range count {
		source := netip.AddrFrom4([4]byte{172, 30, 100, byte(1 + i)})
		must(f.t, x.AddAddress(lab.ManagementPort, netip.PrefixFrom(source, 16)))
		peers = append(peers, peerScript{from: x, to: f.Node("a"), source: source, deaf: true}.connect(f.t))
	}
	return peers
}

// drain waits until a has dealt with all that a peer has sent.
func (f foreignLine) drain(peer *scriptedPeer) {
	f.t.Helper()
	address := netip.MustParseAddrPort(peer.conn.LocalAddr().String()).Addr()
	testenv.Eventually(f.t, func() error {
		if got := f.neighborAt("a", address).GetCounters().GetUpdatesReceived(); got < peer.updates {
			return errors.Join(fmt.Errorf("%d of %d UPDATEs have arrived", got, peer.updates), peer.closed())
		}
		return nil
	})
}

// metric sums the series of one name.
func (f fabric) metric(node, name string) (sum float64) {
	f.t.Helper()
	client := http.Client{Transport: &http.Transport{DialContext: f.Node(node).Dial, DisableKeepAlives: true}}
	response, err := client.Get("http://" + metricsAddress + "/metrics")
	must(f.t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	must(f.t, err)
	for _, match := range regexp.MustCompile(`(?m)^bgpspf_`+name+`(?:\{.*\})? (\S+)$`).FindAllSubmatch(page, -1) {
		value, err := strconv.ParseFloat(string(match[1]), 64)
		must(f.t, err)
		sum += value
	}
	return sum
}

func TestRaisingALimitFetchesWhatItRefused(t *testing.T) {
	const raised = "[limits]\nnlri-per-originator = 100"
	f := startLimitedLine(t, "nlri-per-originator = 10")
	last := numberedPrefix(19).String()
	send := func() { f.flood(f.x, 20, 1, prefixesOf(f.Node("x")), plainMetric) }

	t.Log("a peer with no route refresh is reset, with the code for a loss of synchronisation")
	f.x.conn.Close()
	f.x = f.joinLine(peerScript{noRefresh: true})
	send()
	f.configureLimitedLine("[limits]\nnlri-per-originator = 15")
	testenv.Eventually(t, func() error {
		if err := f.x.closed(); err == nil || err.Error() != "NOTIFICATION 9/0" {
			return fmt.Errorf("want NOTIFICATION 9/0: %w", err)
		}
		return nil
	})

	t.Log("any other is asked")
	f.x = f.joinLine(peerScript{})
	send()
	f.configureLimitedLine(raised)
	testenv.Eventually(t, func() error {
		if f.x.refreshes.Load() == 0 {
			return errors.New("no ROUTE-REFRESH has come")
		}
		return nil
	})
	send()
	f.waitVia("a", last, "x")
	must(t, f.x.closed())

	t.Log("and one of ours answers")
	f.awaitCLI("b", "doctor", 3, "limits.nlri-per-originator")
	must(t, f.Node("b").Configure(raised))
	f.waitVia("b", last, "a")
	if f.metric("a", "lsdb_incomplete")+f.metric("b", "lsdb_incomplete") != 0 || f.neighbors("b")[0].GetEstablishments() != 1 {
		t.Error("something is still missing, or the session was reset for it")
	}
}

func TestANeighborOriginatesOnlyWhatItMay(t *testing.T) {
	const allowed, barred = "10.1.1.0/24", "10.2.0.0/24"
	limit := "[[link]]\ninterface = 'leaf1'\nmay-originate = ['10.1.0.0/16', '10.255.0.0/16', 'fd00:255::/32']"
	spec := lab.Clos(2, 2)
	spec.Node("spine1").TOML, spec.Node("spine2").TOML = limit, limit
	spec.Node("leaf1").Prefixes = announce(allowed, barred)
	f := built(t, spec)
	f.start()
	isKeptOut := func() {
		t.Helper()
		for _, spine := range []string{"spine1", "spine2"} {
			f.awaitCLI(spine, "doctor", 2, "announces "+barred+", which may-originate does not allow$")
			f.waitVia(spine, barred)
		}
		f.waitVia("leaf2", allowed, "spine1", "spine2")
		f.waitVia("leaf2", barred)
	}
	isKeptOut()
	if log := f.Node("spine1").Log(); !strings.Contains(log, "may not originate "+barred) {
		t.Error("the refusal is not logged")
	}

	t.Log("where one spine lets it in, all agree on it, and the other says so")
	must(t, f.Node("spine2").Configure(""))
	f.converge()
	f.awaitCLI("spine1", "doctor", 3, barred+".* arrives by another path")

	must(t, f.Node("spine2").Configure(limit))
	isKeptOut()
}

func TestAConfiguredNeighborOriginatesOnlyWhatItMay(t *testing.T) {
	f := startLimitedLine(t, "")
	x, allowed, barred := f.Node("x"), numberedPrefix(0), numberedPrefix(1)
	limit := func(prefix netip.Prefix) {
		must(t, f.Node("a").Configure(passiveNeighbor(f.Port("x", "a").IPv4.Addr(), x.AS)+fmt.Sprintf("may-originate = ['%v']", prefix)))
	}
	send := func() { f.flood(f.x, 2, 1, prefixesOf(x), plainMetric) }
	send()
	f.waitVia("b", barred.String(), "a")

	t.Log("the limit holds for what was sent before, and for what is sent again")
	limit(allowed)
	f.waitVia("b", barred.String())
	send()
	f.awaitCLI("a", "doctor", 2, "announces "+barred.String()+", which may-originate does not allow$")
	f.waitVia("a", barred.String())
	f.waitVia("b", allowed.String(), "a")
	must(t, f.x.closed())
}
