package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// waitSessions waits until a node's established sessions lead to exactly these
// nodes, in sorted order.
func (f fabric) waitSessions(node string, want ...string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		var got []string
		for _, n := range f.neighbors(node) {
			if n.GetState() == api.SessionState_SESSION_STATE_ESTABLISHED {
				got = append(got, n.GetNode().GetName())
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			return fmt.Errorf("%s has sessions with %v, want %v", node, got, want)
		}
		return nil
	})
}

// cutAndRestore checks the fabric with a link cut, and again with it back.
func (f fabric) cutAndRestore(p *lab.Port) {
	f.t.Helper()
	for _, change := range []func() error{p.Cut, p.Restore} {
		must(f.t, change())
		f.converge()
		f.pingAll()
	}
}

func TestPeeringModels(t *testing.T) {
	for _, model := range []struct {
		peering         config.Peering
		whole, afterCut string // the sessions of leaf1
	}{
		{"", "spine1 spine1 spine2 spine2", "spine1 spine2 spine2"},
		{config.PeerPerNeighbor, "spine1 spine2", "spine1 spine2"},
		{config.PeerReflectors, "rr1 rr2", "rr1 rr2"},
	} {
		for _, oneAS := range []bool{false, true} {
			t.Run(fmt.Sprintf("peering=%s,oneAS=%v", model.peering, oneAS), func(t *testing.T) {
				spec := lab.Clos(2, 3).Parallel(2)
				spec.Peering, spec.OneAS = model.peering, oneAS
				f := converged(t, spec)
				f.pingAll()
				f.waitSessions("leaf1", strings.Fields(model.whole)...)
				if model.peering == config.PeerReflectors {
					f.waitSessions("rr1", "leaf1", "leaf2", "leaf3", "rr2", "spine1", "spine2")
				}
				// Either link may be the one that carries the only session.
				for _, port := range f.Node("leaf1").PortsTo("spine1") {
					must(t, port.Cut())
					f.converge()
					f.waitSessions("leaf1", strings.Fields(model.afterCut)...)
					must(t, port.Restore())
					f.converge()
				}
				f.waitSessions("leaf1", strings.Fields(model.whole)...)
				f.pingAll()
			})
		}
	}
}

func TestDiscoveredNeighborsInOneASReflect(t *testing.T) {
	spec := lab.Ring("a", "b", "c", "d", "e")
	spec.OneAS = true
	f := converged(t, spec)
	f.waitSessions("a", "b", "e")
	f.cutAndRestore(f.Port("a", "e"))
}

func TestFiveStages(t *testing.T) {
	f := converged(t, lab.FiveStageClos(2, 2, 2, 2))
	f.pingAll()
	f.waitVia("pod1-spine1", f.Node("pod2-leaf1").Loopbacks()[0].Prefix.String(), "super1", "super2")
	f.cutAndRestore(f.Port("pod2-leaf1", "pod2-spine1"))
}

func TestParallelLinksWithOneLinkLocalAddress(t *testing.T) {
	spec := lab.Line("a", "b").Parallel(4)
	spec.SameLinkLocal = true
	f := converged(t, spec)
	expect := func(count int) {
		t.Helper()
		each := slices.Repeat([]string{"b"}, count)
		f.waitSessions("a", each...)
		for _, loopback := range f.Node("b").Loopbacks() {
			f.waitVia("a", loopback.Prefix.String(), each...)
		}
		links := f.links("a")
		if up := slices.DeleteFunc(slices.Clone(links), func(l *api.Link) bool { return l.GetBfd() != api.BfdState_BFD_STATE_UP }); len(up) != count {
			t.Errorf("%d BFD sessions are up, want %d: %v", len(up), count, links)
		}
		f.pingAll()
	}
	expect(4)
	must(t, f.Node("a").Ports[1].Cut())
	f.converge()
	expect(3)
}

func TestNumberedLinksAndMetrics(t *testing.T) {
	spec := lab.Ring("a", "b", "c", "d")
	spec.Links[0].Numbered, spec.Links[1].Numbered = true, true
	spec.Links[0].MetricBA = 10
	f := converged(t, spec)
	f.waitVia("a", f.Node("b").Loopbacks()[0].Prefix.String(), "b")
	f.waitVia("b", f.Node("a").Loopbacks()[0].Prefix.String(), "c")
	f.cutAndRestore(f.Port("b", "c"))
}

func TestConfiguredNeighborsNeedNoHello(t *testing.T) {
	for _, numbered := range []bool{true, false} {
		t.Run(fmt.Sprint("numbered=", numbered), func(t *testing.T) {
			spec := lab.Line("a", "b")
			spec.Links[0].Numbered = numbered
			f := built(t, spec)
			port := f.Port("a", "b")
			for _, end := range []*lab.Port{port, port.Peer} {
				addresses := []netip.Addr{end.Peer.LinkLocal.WithZone(end.Name)}
				if numbered {
					addresses = []netip.Addr{end.Peer.IPv4.Addr(), end.Peer.IPv6.Addr()}
				}
				var entries strings.Builder
				for _, address := range addresses {
					fmt.Fprintf(&entries, "[[neighbor]]\naddress = %q\nas = %d\n", address, end.Peer.Node.AS)
				}
				must(t, end.Node.Configure(entries.String()))
			}
			f.start()
			f.converge()
			f.pingAll()
			if neighbors := f.neighbors("a"); slices.ContainsFunc(neighbors, (*api.Neighbor).GetDiscovered) {
				t.Errorf("want the configured sessions alone, got %v", neighbors)
			}
			must(t, port.Cut())
			f.converge()
			must(t, port.Restore())
			f.converge()
		})
	}
}

func TestDynamicNeighborsWithMD5AndTTLSecurity(t *testing.T) {
	const password = "correct horse"
	spec := lab.Line("a", "b")
	spec.Reflectors, spec.OneAS = 1, true
	for _, name := range []string{"no-key", "wrong-key", "far-away", "welcome"} {
		spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: name, External: true})
	}
	f := built(t, spec)
	reflector := f.Node("rr1")
	secure := func(address any) string {
		return fmt.Sprintf("[[neighbor]]\naddress = \"%s\"\npassword = %q\nttl-security = 1", address, password)
	}
	must(t, reflector.Configure(secure(lab.ManagementClients)))
	must(t, f.Node("a").Configure(secure(reflector.Management)))
	must(t, f.Node("b").Configure(secure(reflector.Management)))
	f.start()
	f.converge()
	f.waitSessions("rr1", "a", "b")

	for _, script := range []peerScript{
		{from: f.Node("no-key"), to: reflector, ttl: 255},
		{from: f.Node("wrong-key"), to: reflector, ttl: 255, password: "battery staple"},
		{from: f.Node("far-away"), to: reflector, ttl: 254, password: password},
	} {
		// A refusal is silence, so there is nothing to wait for but time.
		peer, err := script.try(t, 500*time.Millisecond)
		if err == nil {
			defer func() {
				if heard := peer.history(nodeNLRI(f.Node("a"))); len(heard) > 0 {
					t.Errorf("%s was let in", script.from.Name)
				}
			}()
		}
	}
	peerScript{from: f.Node("welcome"), to: reflector, ttl: 255, password: password}.connect(t).waitFor(nodeNLRI(f.Node("a")), isAnnounced)
	if shown := f.cli("rr1", "show", "neighbors", "--json") + reflector.Log(); strings.Contains(shown, password) {
		t.Error("the password is shown or logged")
	}
}

func TestPeerWithoutSAFI80IsShownAsSuch(t *testing.T) {
	f, script := observedPair(t, "a")
	script.unicast = true
	peer := script.connect(t)
	testenv.Eventually(t, func() error {
		n := f.neighborAt("a", script.from.Management)
		if slices.Contains(n.GetFamilies(), config.FamilyLSSPF) || !strings.Contains(n.GetProblem(), "SAFI 80") {
			return fmt.Errorf("the neighbour is %v", n)
		}
		return nil
	})
	if table := f.cli("a", "show", "neighbors"); !strings.Contains(table, "SAFI 80") {
		t.Errorf("the table does not say so:\n%s", table)
	}
	if heard := peer.history(nodeNLRI(script.to)); len(heard) > 0 {
		t.Error("it was sent SAFI 80")
	}
}

func TestDuplicateAddressDetectionOnlyDelays(t *testing.T) {
	spec := lab.Line("a", "b")
	spec.DAD = true
	f := converged(t, spec)
	f.pingAll()
	if address := f.neighbors("a")[0].GetAddress(); netip.MustParseAddr(address).WithZone("") != f.Port("b", "a").LinkLocal {
		t.Errorf("the session is with %s", address)
	}
}
