package speaker

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/update"
)

func TestSessionCarriesUpdatesAndRefresh(t *testing.T) {
	checkLeaks(t)
	a, b := startRouter(t, 1, func(s *Settings) { s.Restarting = true }), startRouter(t, 2)
	atA, atB := join(a, b)
	if !atB.SPF || atB.LS || atB.Remote != nodeID(1) || atB.Name != "r1" || atB.TwoOctetAS || atB.MaxSize != extendedSize ||
		atB.RestartTime != 30*time.Second || !atB.Restarting || atA.Restarting || atB.LocalAddress != loopback {
		t.Fatalf("negotiated %+v and %+v", atA, atB)
	}

	longest := withdrawal(familySPF, extendedSize-30)
	got := make(chan []byte, 2)
	b.handleUpdates(func(bodies [][]byte) error {
		for _, body := range bodies {
			got <- bytes.Clone(body)
		}
		return nil
	})
	for _, message := range [][]byte{withdrawal(familyLS, 9), withdrawal(familySPF, 0), longest} {
		if err := atA.Write(message); err != nil {
			t.Fatal(err)
		}
	}
	if first, second := next(t, got), next(t, got); len(first) != 11 || !bytes.Equal(second, longest[headerSize:]) {
		t.Fatalf("got bodies of %d and %d bytes", len(first), len(second))
	}
	atA.RequestRefresh()
	next(t, b.refreshes)
	atA.Resend()
	next(t, a.refreshes)
	status := b.waitStatus(established)
	if c := status.Received; c.Open != 1 || c.Update != 3 || c.Discarded != 1 || c.Refresh != 1 || status.Name != "r1" || status.Session != atB {
		t.Fatalf("status %+v", status)
	}

	atA.Reset(9, 0, "lost an update")
	a.wantDown("lost an update", false)
	b.wantDown("NOTIFICATION 9/0", false)
	next(t, atA.Done())
	if atA.Write(keepalive) == nil {
		t.Fatal("wrote to a closed session")
	}
	if again := next(t, b.ups); again.Restarting {
		t.Fatal("the restart flag outlived the first session")
	}
}

func TestStop(t *testing.T) {
	checkLeaks(t)
	for graceful, words := range map[bool]string{true: "closed the connection", false: "the daemon is stopping"} {
		a, b := startRouter(t, 1), startRouter(t, 2)
		join(a, b)
		a.Stop(graceful)
		if len(a.downs) != 1 {
			t.Fatal("Stop returned before SessionDown")
		}
		b.wantDown(words, graceful)
	}
}

func TestOnlyRealChangesReset(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	atA, _ := join(a, b)
	a.SetPeers([]Peer{b.asPeer(shortHold, withFamilies(config.FamilyLSSPF), func(p *Peer) {
		p.Reflector, p.RouteReflectorClient, p.BFD, p.RemoteLinkID = true, true, true, 7
	})})
	if err := atA.Write(withdrawal(familySPF, 0)); err != nil {
		t.Fatal(err)
	}
	b.waitUpdates(1)
	if s := a.waitStatus(established); s.Session != atA || s.HoldTime != 30*time.Second {
		t.Fatalf("status %+v", s)
	}
	atA.Reset(bgp.BGP_ERROR_CEASE, bgp.BGP_ERROR_SUB_ADMINISTRATIVE_RESET, "test")
	b.wantDown("reset by the operator): test", false)
	a.waitStatus(func(s PeerStatus) bool { return s.HoldTime == 3*time.Second })
	next(t, b.ups)

	a.SetPeers([]Peer{b.asPeer(withFamilies(config.FamilyLSSPF, "l2vpn-evpn"))})
	b.wantDown("configuration changed", false)
	if s := next(t, b.ups); s.MaxSize != standardSize {
		t.Fatalf("messages of %d bytes would reach GoBGP", s.MaxSize)
	}
	a.SetPeers(nil)
	b.wantDown("peer removed", false)
}

func TestPeerWithoutSPFStaysUp(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	b.SetPeers([]Peer{a.asPeer(passive, withFamilies("ipv4-unicast"))})
	a.SetPeers([]Peer{b.asPeer()})
	if s := a.waitStatus(established); !s.NoSPF || s.SPF || !strings.Contains(s.Problem, "SAFI 80") || len(a.ups) != 0 {
		t.Fatalf("status %+v", s)
	}
}

func TestPlainLinkStateSession(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	atA, _ := join(a, b, withFamilies(config.FamilyLS))
	if atA.SPF || !atA.LS || atA.MaxSize != standardSize {
		t.Fatalf("negotiated %+v", atA)
	}
	_ = atA.Write(withdrawal(familyLS, 40))
	_ = atA.Write(withdrawal(familySPF, 40))
	_ = atA.Write(newMessage(bgp.BGP_MSG_ROUTE_REFRESH, familyLS.padded()))
	next(t, b.refreshes)
	if s := b.waitStatus(established); s.Received.Discarded != 2 || b.updates.Load() != 0 {
		t.Fatalf("status %+v", s)
	}
}

func TestRefusalsAreExplained(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	b.SetPeers([]Peer{a.asPeer(passive)})
	a.SetPeers([]Peer{b.asPeer(func(p *Peer) { p.AS = 64999 })})
	a.waitProblem("the peer is in AS 4200000002, not 64999")
	b.waitProblem("wrong AS number")
	a.SetPeers([]Peer{b.asPeer(withFamilies("ipv5"))})
	a.waitProblem(`unknown family "ipv5"`)
	peer := b.asPeer()
	b.Stop(false)
	a.SetPeers([]Peer{peer})
	a.waitProblem("connection refused")

	c, twin := startRouter(t, 3), startRouter(t, 3)
	c.SetPeers([]Peer{twin.asPeer(passive)})
	twin.SetPeers([]Peer{c.asPeer()})
	c.waitProblem("duplicate router ID")
}

func TestHandlerErrors(t *testing.T) {
	failure := &update.Error{Code: 3, Subcode: 9, Reason: "unreadable NLRI", FamilyOnly: true}
	t.Run("alone", func(t *testing.T) {
		r := startRouter(t, 1)
		r.handleUpdates(func([][]byte) error { return failure })
		s, _ := scriptedSession(r, 30)
		s.send(withdrawal(familySPF, 1))
		s.expectNotification(3, 9)
		r.wantDown("unreadable NLRI", false)
	})
	t.Run("shared", func(t *testing.T) {
		r := startRouter(t, 1)
		r.handleUpdates(func([][]byte) error { return failure })
		s, session := scriptedSession(r, 30, withFamilies(config.FamilyLSSPF, "ipv4-unicast"))
		s.send(withdrawal(familySPF, 1))
		r.wantDown("disabled", false)
		next(t, session.Done())
		s.send(withdrawal(familySPF, 1))
		r.waitStatus(func(s PeerStatus) bool { return established(s) && !s.SPF && s.Received.Discarded == 1 })
	})
}

func TestBadMessagesGetTheirNotification(t *testing.T) {
	r := startRouter(t, 1)
	for _, c := range []struct {
		message       []byte
		code, subcode uint8
	}{
		{make([]byte, headerSize), 1, 1},
		{newMessage(bgp.BGP_MSG_KEEPALIVE, []byte{0}), 1, 2},
		{newMessage(bgp.BGP_MSG_UPDATE, []byte{0, 0}), 1, 2},
		{newMessage(77, nil), 1, 3},
		{scriptedOpen(nodeID(9), 30), 5, 0},
	} {
		s, _ := scriptedSession(r, 30)
		s.send(c.message)
		s.expectNotification(c.code, c.subcode)
		r.wantDown("sent NOTIFICATION", false)
	}
	early := dialRouter(r, loopback)
	early.send(withdrawal(familySPF, 0))
	early.expectNotification(5, 0)
}

func TestHoldTimer(t *testing.T) {
	t.Parallel()
	t.Run("a silent peer is dropped", func(t *testing.T) {
		t.Parallel()
		r := startRouter(t, 1)
		s, _ := scriptedSession(r, 3)
		s.expectNotification(4, 0)
		r.wantDown("hold timer expired", false)
	})
	t.Run("UPDATEs count as signs of life", func(t *testing.T) {
		t.Parallel()
		r := startRouter(t, 1)
		s, _ := scriptedSession(r, 3)
		for range 6 { // our KEEPALIVEs come once a second
			s.expect(bgp.BGP_MSG_KEEPALIVE)
			s.send(withdrawal(familySPF, 0))
		}
		r.waitUpdates(6)
	})
	t.Run("a slow handler is not held against the peer", func(t *testing.T) {
		t.Parallel()
		a, b := startRouter(t, 1), startRouter(t, 2)
		release := make(chan struct{})
		b.handleUpdates(func([][]byte) error { <-release; return nil })
		atA, _ := join(a, b, shortHold)
		_ = atA.Write(withdrawal(familySPF, 0))
		status := a.waitStatus(func(s PeerStatus) bool { return s.Received.Keepalive >= 6 || s.LastError != "" })
		close(release)
		if b.waitUpdates(1); status.LastError != "" {
			t.Fatal(status.LastError)
		}
	})
	t.Run("a peer that reads nothing is dropped", func(t *testing.T) {
		t.Parallel()
		r := startRouter(t, 1)
		s, session := scriptedSession(r, 3)
		go func() {
			for range time.Tick(time.Second / 2) {
				if _, err := s.Write(keepalive); err != nil {
					return
				}
			}
		}()
		for err := error(nil); err == nil; {
			err = session.Write(withdrawal(familySPF, 4000))
		}
		r.wantDown("stalled", false)
	})
}

func TestStalledPeerBlocksNothing(t *testing.T) {
	checkLeaks(t)
	// No timer of this session runs out within the patience of the test.
	a, b := startRouter(t, 1, func(s *Settings) { s.BGP.HoldTime = time.Hour }), startRouter(t, 2)
	s, session := scriptedSession(a, 3600)
	written := make(chan error)
	go func() { written <- session.Write(bytes.Repeat(withdrawal(familySPF, 4000), 16<<10)) }()
	s.expect(bgp.BGP_MSG_UPDATE)
	join(a, b, func(p *Peer) { p.Address = netip.IPv6Loopback() })
	if err := next(t, written); !errors.Is(err, errClosed) {
		t.Fatalf("Write returned %v", err)
	}
}

func TestDynamicNeighbors(t *testing.T) {
	checkLeaks(t)
	r := startRouter(t, 1)
	r.SetPeers([]Peer{{Neighbor: config.Neighbor{Range: netip.MustParsePrefix("127.0.1.0/24"), RouteReflectorClient: true}}})
	inside := netip.MustParseAddr("127.0.1.5")

	failing := dialRouter(r, inside)
	failing.send(scriptedOpen(nodeID(9), 1))
	failing.expectNotification(2, 6)
	r.waitStatus(func(s PeerStatus) bool { return s.State == StateListening })

	s := dialRouter(r, inside)
	s.send(scriptedOpen(nodeID(9), 30, offersSPF()), keepalive)
	if session := next(t, r.ups); session.RemoteAddress != inside || !session.Peer.RouteReflectorClient || !r.Peers()[0].Dynamic {
		t.Fatalf("session %+v", session)
	}
	dialRouter(r, netip.MustParseAddr("127.0.2.5")).expectNotification(6, 5)
	r.SetPeers(nil)
	s.expectNotification(6, 3)
}

func TestEarlyConnectionWaitsForItsPeer(t *testing.T) {
	r := startRouter(t, 1)
	s := dialRouter(r, loopback)
	s.send(scriptedOpen(nodeID(9), 30, offersSPF()), keepalive)
	r.SetPeers([]Peer{{Neighbor: config.Neighbor{Address: loopback, Passive: true}}})
	next(t, r.ups)
}

func TestOperatorCommands(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	join(a, b)
	ctx, address := context.Background(), loopback.String()
	for _, r := range []*router{a, b} {
		_, resetErr := r.API().ResetPeer(ctx, &gobgpapi.ResetPeerRequest{Address: address, Communication: "by hand"})
		a.wantDown("by hand", false)
		next(t, a.ups)
		r.waitStatus(established)
		_, disableErr := r.API().DisablePeer(ctx, &gobgpapi.DisablePeerRequest{Address: address})
		a.wantDown("shut down", false)
		r.waitStatus(func(s PeerStatus) bool { return s.State == StateDisabled })
		_, enableErr := r.API().EnablePeer(ctx, &gobgpapi.EnablePeerRequest{Address: address})
		if err := errors.Join(resetErr, disableErr, enableErr); err != nil {
			t.Fatal(err)
		}
		next(t, a.ups)
		b.waitStatus(established)
	}
}

func TestGracefulStopSaysNothing(t *testing.T) {
	r := startRouter(t, 1)
	s, _ := scriptedSession(r, 30)
	s.expect(bgp.BGP_MSG_KEEPALIVE)
	r.Stop(true)
	if rest, err := io.ReadAll(s); err != nil || len(bytes.ReplaceAll(rest, keepalive, nil)) != 0 {
		t.Fatalf("then came %x, %v", rest, err)
	}
}
