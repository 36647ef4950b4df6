package speaker

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/sirupsen/logrus"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPasswords(t *testing.T) {
	for _, address := range []netip.Addr{loopback, netip.IPv6Loopback()} {
		for _, c := range []struct{ dialler, listener string }{{"secret", "secret"}, {"wrong", "secret"}, {"", "secret"}, {"secret", ""}} {
			t.Run(fmt.Sprintf("%v %q to %q", address, c.dialler, c.listener), func(t *testing.T) {
				a, b := startRouter(t, 1), startRouter(t, 2)
				at := func(p *Peer) { p.Address = address }
				b.SetPeers([]Peer{a.asPeer(at, passive, withPassword(c.listener))})
				a.SetPeers([]Peer{b.asPeer(at, withPassword(c.dialler))})
				if c.dialler == c.listener {
					next(t, b.ups)
					return
				}
				a.waitProblem("password")
				if s := b.Peers()[0]; s.Received.Total() != 0 || strings.Contains(a.logged.String()+b.logged.String(), "secret") {
					t.Fatalf("status %+v", s)
				}
			})
		}
	}
}

func TestRemovedPasswordLeavesTheListener(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	join(a, b, withPassword("secret"))
	if atA, _ := join(a, b); atA.Peer.Password != "" {
		t.Fatal("the old session went on")
	}
}

func TestRangePassword(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	b.SetPeers([]Peer{{Neighbor: config.Neighbor{Range: netip.MustParsePrefix("127.0.0.0/8"), Password: "secret"}}})
	a.SetPeers([]Peer{b.asPeer()})
	a.waitProblem("password")
	a.SetPeers([]Peer{b.asPeer(withPassword("secret"))})
	next(t, b.ups)
}

func TestUnsignedConnectionDoesNotOutwaitThePassword(t *testing.T) {
	r := startRouter(t, 1)
	s := dialRouter(r, loopback)
	s.send(scriptedOpen(nodeID(9), 30, offersSPF()), keepalive)
	testenv.Eventually(t, func() error {
		if len(r.strangers) == 0 {
			return fmt.Errorf("not accepted yet")
		}
		return nil
	})
	r.SetPeers([]Peer{{Neighbor: config.Neighbor{Address: loopback, Passive: true, Password: "secret"}}})
	r.waitProblem("not signed")
}

func TestKeyThatCannotBeSet(t *testing.T) {
	tooLong := strings.Repeat("k", 81)
	_, err := Start(Settings{ID: nodeID(1), BGP: config.BGP{Password: tooLong}}, nil, logrus.New())
	if err == nil || !strings.Contains(err.Error(), "longer than 80") {
		t.Fatalf("Start returned %v", err)
	}
	a, b := startRouter(t, 1), startRouter(t, 2)
	b.SetPeers([]Peer{a.asPeer(passive, withPassword(tooLong))})
	a.SetPeers([]Peer{b.asPeer()})
	b.waitProblem("longer than 80")
	b.waitStatus(func(s PeerStatus) bool { return strings.Contains(s.LastError, "not signed") && s.Sessions == 0 })
}

func TestTakenPort(t *testing.T) {
	_, err := Start(Settings{ID: nodeID(2), BGP: config.BGP{ListenPort: startRouter(t, 1).Port()}}, nil, logrus.New())
	if err == nil || !strings.Contains(err.Error(), "listen-port") {
		t.Fatalf("Start returned %v", err)
	}
}

func TestTTLSecurity(t *testing.T) {
	t.Parallel()
	oneHop := func(p *Peer) { p.TTLSecurity = 1 }
	a, b := startRouter(t, 1), startRouter(t, 2)
	join(a, b, oneHop)

	r := startRouter(t, 3)
	r.SetPeers([]Peer{a.asPeer(passive, oneHop)})
	dialRouter(r, loopback) // with the system's TTL, as from far away
	r.waitProblem("arrived with TTL 64")

	// Nor does a session take a segment from far away.
	tcp, err := dial(t.Context(), r.asPeer(), fabrickey.Key{}, testenv.Patience)
	must(t, err)
	s := newScript(t, tcp)
	s.send(scriptedOpen(nodeID(1), 3, offersSPF()), keepalive)
	next(t, r.ups)
	must(t, withSocket(tcp, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, 254) }))
	s.send(withdrawal(familySPF, 0))
	if next(t, r.downs); r.updates.Load() != 0 {
		t.Fatal("an UPDATE with TTL 254 got through")
	}
}

func TestBothSidesDial(t *testing.T) {
	checkLeaks(t)
	a, b := startRouter(t, 1), startRouter(t, 2)
	for round := range 100 {
		// A new address each time, so that nothing is left of the last round.
		here, there := netip.AddrFrom4([4]byte{127, 1, 0, byte(round + 1)}), netip.AddrFrom4([4]byte{127, 2, 0, byte(round + 1)})
		var both sync.WaitGroup
		both.Go(func() { a.SetPeers([]Peer{b.asPeer(func(p *Peer) { p.LocalAddress, p.Address = here, there })}) })
		both.Go(func() { b.SetPeers([]Peer{a.asPeer(func(p *Peer) { p.LocalAddress, p.Address = there, here })}) })
		both.Wait()
		atA, atB := next(t, a.ups), next(t, b.ups)
		must(t, atA.Write(withdrawal(familySPF, 0)))
		must(t, atB.Write(withdrawal(familySPF, 0)))
		a.waitUpdates(round + 1)
		b.waitUpdates(round + 1)
		if atA.tap.local != atB.tap.remote || a.Peers()[0].Sessions != 1 {
			t.Fatalf("round %d: %+v", round, a.Peers())
		}
	}
}

// TestCollisionFollowsTheIdentifiers plays a peer on a slow link, whose OPEN
// has arrived only on the connection that it dialled.
func TestCollisionFollowsTheIdentifiers(t *testing.T) {
	t.Parallel()
	for _, theirs := range []int{1, 9} {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
		must(t, err)
		defer listener.Close()
		r := startRouter(t, 5)
		r.SetPeers([]Peer{{Neighbor: config.Neighbor{Address: loopback, Port: listener.Addr().(*net.TCPAddr).AddrPort().Port()}}})
		conn, err := listener.AcceptTCP()
		must(t, err)
		ourDial := newScript(t, conn)
		ourDial.expect(bgp.BGP_MSG_OPEN)
		theirDial := dialRouter(r, loopback)
		theirDial.send(scriptedOpen(nodeID(theirs), 30, offersSPF()))
		r.waitStatus(func(s PeerStatus) bool { return s.Remote == nodeID(theirs) })

		winner, loser := theirDial, ourDial
		if theirs < 5 {
			winner, loser = ourDial, theirDial
			winner.send(scriptedOpen(nodeID(theirs), 30, offersSPF()))
		}
		winner.expect(bgp.BGP_MSG_KEEPALIVE)
		winner.send(keepalive)
		next(t, r.ups)
		loser.expectNotification(6, 7)
		winner.send(withdrawal(familySPF, 0))
		r.waitUpdates(1)
	}
}

func TestRebootedPeerNeedNotWaitForTheHoldTimer(t *testing.T) {
	testenv.NeedIsolation(t)
	r := startRouter(t, 1, func(s *Settings) { s.BGP.HoldTime *= 100 })
	old, _ := scriptedSession(r, 3000)
	old.expect(bgp.BGP_MSG_KEEPALIVE)
	// In repair mode a socket closes without a packet, as at a power cut.
	must(t, withSocket(old, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_REPAIR, 1) }))
	must(t, old.Close())
	dialRouter(r, loopback).send(scriptedOpen(nodeID(9), 3000, offersSPF()), keepalive)
	r.wantDown("closed the connection", true)
	next(t, r.ups)
}

var (
	linkLocalA = netip.MustParseAddr("fe80::a")
	linkLocalB = netip.MustParseAddr("fe80::b")
)

// cable makes the veth pair aN, bN, with the same two addresses on every pair.
func cable(t *testing.T, n int, flagsOfA int) (a, b netlink.Link) {
	t.Helper()
	testenv.NeedIsolation(t)
	names := [2]string{fmt.Sprint("a", n), fmt.Sprint("b", n)}
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: names[0]}, PeerName: names[1]}))
	var ends [2]netlink.Link
	for i, name := range names {
		var err error
		ends[i], err = netlink.LinkByName(name)
		must(t, err)
		must(t, netlink.LinkSetIP6AddrGenMode(ends[i], 1)) // none
		must(t, netlink.LinkSetUp(ends[i]))
	}
	t.Cleanup(func() { _ = netlink.LinkDel(ends[0]) })
	addAddress(t, ends[1], linkLocalB, unix.IFA_F_NODAD)
	addAddress(t, ends[0], linkLocalA, flagsOfA)
	return ends[0], ends[1]
}

func addAddress(t *testing.T, link netlink.Link, address netip.Addr, flags int) {
	t.Helper()
	must(t, netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(64, 128)}, Flags: flags}))
}

// discover tells a and b of each other on some cables. Only the first has a short
// hold time, so that a busy machine ends no session on the others.
func discover(a, b *router, cables ...int) {
	var ofA, ofB []Peer
	for _, n := range cables {
		ofA = append(ofA, b.asPeer(func(p *Peer) { p.Discovered, p.Address = true, linkLocalB.WithZone(fmt.Sprint("a", n)) }))
		ofB = append(ofB, a.asPeer(passive, func(p *Peer) { p.Discovered, p.Address = true, linkLocalA.WithZone(fmt.Sprint("b", n)) }))
	}
	shortHold(&ofA[0])
	a.SetPeers(ofA)
	b.SetPeers(ofB)
}

func TestSameLinkLocalOnParallelLinks(t *testing.T) {
	t.Parallel()
	key := func(s *Settings) { s.BGP.Password = "fabric key" }
	a, b := startRouter(t, 1, key), startRouter(t, 2, key)
	var first netlink.Link
	for n := 3; n >= 0; n-- {
		first, _ = cable(t, n, unix.IFA_F_NODAD)
	}
	discover(a, b, 0, 1, 2, 3)
	sessions := map[string]*Session{}
	for range 4 {
		s := next(t, b.ups)
		sessions[s.RemoteAddress.String()] = s
	}
	if len(sessions) != 4 || sessions["fe80::a%b0"] == nil || sessions["fe80::a%b0"].LocalAddress != linkLocalB.WithZone("b0") {
		t.Fatalf("sessions %v", sessions)
	}

	// The new interface has the old name and another index.
	must(t, netlink.LinkDel(first))
	next(t, sessions["fe80::a%b0"].Done())
	cable(t, 0, unix.IFA_F_NODAD)
	if s := next(t, b.ups); s.RemoteAddress != linkLocalA.WithZone("b0") || len(b.downs) != 1 {
		t.Fatalf("%v came up, after %d went down", s.RemoteAddress, len(b.downs))
	}
}

func TestTentativeAddressIsNotSubstituted(t *testing.T) {
	t.Parallel()
	a, b := startRouter(t, 1), startRouter(t, 2)
	near, far := cable(t, 4, unix.IFA_F_NODAD)
	own := &netlink.Addr{IPNet: &net.IPNet{IP: linkLocalA.AsSlice(), Mask: net.CIDRMask(64, 128)}}
	must(t, netlink.AddrDel(near, own))
	addAddress(t, near, netip.MustParseAddr("2001:db8::a"), unix.IFA_F_NODAD)
	// The far end has our address, so detection fails and it stays tentative.
	addAddress(t, far, linkLocalA, unix.IFA_F_NODAD)
	addAddress(t, near, linkLocalA, 0)
	discover(a, b, 4)
	a.waitProblem("a4 has no usable link-local address")

	must(t, netlink.AddrDel(far, own))
	must(t, netlink.AddrDel(near, own))
	addAddress(t, near, linkLocalA, 0)
	if s := next(t, a.ups); s.LocalAddress != linkLocalA.WithZone("a4") || strings.Contains(b.logged.String(), "2001:db8") {
		t.Fatalf("dialled from %v; the peer logged:\n%s", s.LocalAddress, b.logged.String())
	}
}

func TestPathThatDropsLargePackets(t *testing.T) {
	t.Parallel()
	a, b := startRouter(t, 1), startRouter(t, 2)
	nft := testenv.Program(t, "nft", "nftables")
	cable(t, 5, unix.IFA_F_NODAD)
	b.SetPeers([]Peer{a.asPeer(passive, func(p *Peer) { p.Address = linkLocalA.WithZone("b5") })})
	a.SetPeers([]Peer{b.asPeer(shortHold, func(p *Peer) { p.Address = linkLocalB.WithZone("a5") })})
	session := next(t, a.ups)
	next(t, b.ups)
	must(t, exec.Command(nft, "table ip6 narrow { chain in { type filter hook input priority 0; iifname b5 meta length > 1280 drop; }; }").Run())
	// One segment, and so small a part of the socket's buffer that nothing blocks.
	must(t, session.Write(withdrawal(familySPF, 1300)))
	if got := next(t, a.downs); !strings.Contains(got.reason, "MTU") {
		t.Fatalf("ended with %+v; status %+v", got, a.Peers())
	}
}

func TestADiscoveredSessionOutlivesALoweredMTU(t *testing.T) {
	t.Parallel()
	// Unsigned segments are offloaded, and a veth passes those at any size.
	key := func(s *Settings) { s.BGP.Password = "fabric key" }
	a, b := startRouter(t, 1, key), startRouter(t, 2, key)
	endOfA, endOfB := cable(t, 16, unix.IFA_F_NODAD)
	discover(a, b, 16)
	atA, atB := next(t, a.ups), next(t, b.ups)

	must(t, netlink.LinkSetMTU(endOfB, 1280))
	must(t, atA.Write(withdrawal(familySPF, 3000)))
	b.waitUpdates(1)

	must(t, netlink.LinkSetMTU(endOfB, 1500))
	must(t, netlink.LinkSetMTU(endOfA, 1280))
	must(t, atB.Write(withdrawal(familySPF, 3000)))
	a.waitUpdates(1)
}
