package speaker

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

// ring makes keys from short names, such as "old none".
func ring(t testing.TB, names string) fabrickey.Ring {
	t.Helper()
	if names == "" {
		return fabrickey.Ring{}
	}
	file := strings.NewReplacer("old", "the-old-key-of-this-fabric", "new", "the-new-key-of-this-fabric", " ", "\n").Replace(names)
	keys, err := fabrickey.Parse("keys", []byte(file))
	must(t, err)
	return keys
}

func withKeys(t testing.TB, names string) func(*Settings) {
	return func(s *Settings) { s.Keys = ring(t, names) }
}

func withFabricKey(p *Peer) { p.FabricKey = new(true) }

func TestKeysChangeOnABusySession(t *testing.T) {
	t.Parallel()
	for _, address := range []netip.Addr{loopback, netip.IPv6Loopback()} {
		for _, password := range []string{"", "secret"} {
			t.Run(fmt.Sprintf("%v %q", address, password), func(t *testing.T) {
				t.Parallel()
				a, b := startRouter(t, 1), startRouter(t, 2)
				atA, atB := join(a, b, withFabricKey, withPassword(password), func(p *Peer) { p.Address = address })
				rounds := 0
				exchange := func() {
					burst := bytes.Repeat(withdrawal(familySPF, 1000), 100)
					must(t, atA.Write(burst))
					must(t, atB.Write(burst))
					rounds++
				}
				order := []*router{a, b}
				for _, names := range []string{"none old", "old none", "old", "old new", "new old", "new", "new none", "none new", ""} {
					keys := ring(t, names)
					for _, r := range order {
						r.SetSecrets(keys, "")
						exchange()
					}
					order[0], order[1] = order[1], order[0]
					want := keys.Signer().String()
					if want == "none" && password != "" {
						want = "password"
					}
					for _, r := range order {
						r.waitStatus(func(s PeerStatus) bool { return s.Key == want && s.Sessions == 1 })
					}
					exchange()
					a.waitUpdates(100 * rounds)
					b.waitUpdates(100 * rounds)
				}
			})
		}
	}
}

func dialOfferingRekey(r *router) script {
	r.SetPeers([]Peer{{Neighbor: config.Neighbor{Address: loopback, Passive: true}}})
	s := dialRouter(r, loopback)
	s.send(scriptedOpen(nodeID(9), 30, offersSPF(), bgp.NewCapUnknown(rekeyCapability.code, rekeyCapability.value)), keepalive)
	return s
}

// The far end is played by a socket that has the key, so the kernel vouches for the move.
func TestAMovedSessionIsSignedWithTheNewKey(t *testing.T) {
	t.Parallel()
	r := startRouter(t, 1)
	s := dialOfferingRekey(r)
	session := next(t, r.ups)

	keys := ring(t, "old none")
	r.SetSecrets(keys, "")
	if got := s.expect(bgp.BGP_MSG_ROUTE_REFRESH); !bytes.Equal(got, keyNote(wishSubtype, keys.Signer().ID())) {
		t.Fatalf("got %x", got)
	}
	s.send(keyNote(moveSubtype, ring(t, "new").Signer().ID()), keyNote(moveSubtype, keys.Signer().ID()))
	r.waitStatus(func(s PeerStatus) bool { return s.Key == keys.Signer().String() })
	must(t, withSocket(s, func(fd int) error { return setKey(fd, hostPrefix(loopback), keys.Signer().TCP()) }))
	must(t, session.Write(withdrawal(familySPF, 0)))
	s.expect(bgp.BGP_MSG_UPDATE)
}

func TestASessionCannotMoveBackToAnEarlierKey(t *testing.T) {
	t.Parallel()
	r := startRouter(t, 1)
	s := dialOfferingRekey(r)
	next(t, r.ups)
	for _, names := range []string{"old none", "new old none"} {
		r.SetSecrets(ring(t, names), "")
		s.expect(bgp.BGP_MSG_ROUTE_REFRESH)
	}
	earlier, later := ring(t, "old").Signer(), ring(t, "new").Signer()
	// In one segment, which arrives under the key before both.
	s.send(slices.Concat(keyNote(moveSubtype, later.ID()), keyNote(moveSubtype, earlier.ID()), withdrawal(familySPF, 0)))
	r.waitUpdates(1)
	if got := r.Peers()[0].Key; got != later.String() {
		t.Fatalf("the session has key %s, want %v", got, later)
	}
}

func TestNewSessionsFindTheListenersKey(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ dialler, listener, want string }{
		{"old new", "new old", "new"}, {"new", "new old", "new"}, {"none old", "old none", "old"}, {"old none", "", "none"},
		{"", "old", ""}, {"new", "old", ""}, {"old", "", ""},
	} {
		t.Run(c.dialler+" to "+c.listener, func(t *testing.T) {
			t.Parallel()
			a, b := startRouter(t, 1, withKeys(t, c.dialler)), startRouter(t, 2, withKeys(t, c.listener))
			b.SetPeers([]Peer{{Neighbor: config.Neighbor{Range: netip.MustParsePrefix("127.0.0.0/8")}}})
			a.SetPeers([]Peer{b.asPeer()})
			if c.want != "" {
				b.waitStatus(func(s PeerStatus) bool { return s.Key == ring(t, c.want).Signer().String() })
			} else if a.waitProblem("key"); len(b.Peers()) != 1 {
				t.Fatalf("the listener has %+v", b.Peers())
			}
		})
	}
}

func TestSessionEndsWithItsKey(t *testing.T) {
	t.Parallel()
	r := startRouter(t, 1)
	s, _ := scriptedSession(r, 30)
	r.SetSecrets(ring(t, "old"), "")
	r.wantDown("key (none) is no longer in the key file", false)
	s.expectNotification(bgp.BGP_ERROR_CEASE, bgp.BGP_ERROR_SUB_OTHER_CONFIGURATION_CHANGE)
	if sent := r.Peers()[0].Sent; sent.Refresh != 0 {
		t.Fatal("a peer without the capability was sent a wish")
	}
}

func TestThePasswordOfDiscoveredPeersCanBeChangedAndRemoved(t *testing.T) {
	t.Parallel()
	withOldPassword := func(s *Settings) { s.BGP.Password = "old" }
	a, b := startRouter(t, 1, withOldPassword), startRouter(t, 2, withOldPassword)
	join(a, b, func(p *Peer) { p.Discovered = true })
	for _, password := range []string{"new", ""} {
		a.SetSecrets(fabrickey.Ring{}, password)
		b.SetSecrets(fabrickey.Ring{}, password)
		for next(t, a.ups).Peer.Password != password {
			t.Log("a session came up between the two changes")
		}
	}
}
