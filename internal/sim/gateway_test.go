package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/te"
)

// siblings is a fabric in which two leaves have a link, and one is a gateway of last resort.
type siblings struct {
	*Fabric
	t                 *testing.T
	stranded, gateway *Node
	others            []*Node // leaves
}

func addSiblings(t *testing.T, f *Fabric) siblings {
	shape := fiveStages
	shape.MarkLeaves = true
	leaves, _, _ := f.AddClos(shape)
	leaves[1].Config.LastResort = true
	f.Connect(leaves[0], leaves[1], 1, 1)
	return siblings{f, t, leaves[0], leaves[1], leaves[2:]}
}

func (s siblings) setUplinks(state CableState) {
	s.stranded.ends[0].cable.Set(state)
	s.stranded.ends[1].cable.Set(state)
	quiesce(s.t, s.Fabric)
}

// served follows packets both ways between the stranded leaf and every other.
func (s siblings) served() error {
	for _, other := range append([]*Node{s.gateway}, s.others...) {
		for _, pair := range [][2]*Node{{s.stranded, other}, {other, s.stranded}} {
			for _, prefix := range pair[1].Prefixes() {
				if err := pair[0].Delivers(prefix); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (s siblings) wantServed() {
	s.t.Helper()
	if err := s.served(); err != nil {
		s.t.Fatal(err)
	}
}

// forbidOtherTraffic fails the test if, at any moment, a third node routes to the
// gateway what is neither its nor its sibling's. The two planes have no other way
// to each other.
func (s siblings) forbidOtherTraffic() {
	s.RoutesChanged = func(n *Node) {
		for prefix, hops := range n.kernel {
			if n == s.stranded || slices.Contains(s.stranded.Prefixes(), prefix) || slices.Contains(s.gateway.Prefixes(), prefix) {
				continue
			}
			for _, hop := range hops {
				if n.ends[hop.Interface-1].other().node == s.gateway {
					s.t.Fatalf("%s routes %v through the gateway", n.Config.Name, prefix)
				}
			}
		}
	}
}

func TestAGatewayOfLastResortCarriesOnlyItsSiblingsTraffic(t *testing.T) {
	for views := range 3 {
		t.Run(fmt.Sprintf("views=%d", views), func(t *testing.T) {
			eachModel(t, func(t *testing.T, f *Fabric) {
				s := addSiblings(t, f)
				for _, n := range []*Node{s.stranded, s.gateway}[:views] {
					n.AskForView()
				}
				f.StartAll()
				check(t, f)
				s.forbidOtherTraffic()
				s.setUplinks(NoCarrier)
				s.wantServed()

				s.RoutesChanged = nil
				later := netip.MustParsePrefix("192.0.2.0/24")
				s.stranded.TogglePrefix(later, 0)
				quiesce(t, f)
				s.wantServed()
				s.stranded.TogglePrefix(later, 0)
				if quiesce(t, f); s.others[0].kernel[later] != nil {
					t.Error("the gateway announces what its sibling has withdrawn")
				}

				s.gateway.SetDrain(router.Drain{Node: true})
				quiesce(t, f)
				if s.others[0].kernel[s.stranded.Prefixes()[0]] != nil || s.stranded.route(s.others[0].Prefixes()[0]) != nil {
					t.Error("a drained gateway serves its sibling")
				}
				s.gateway.SetDrain(router.Drain{})
				quiesce(t, f)
				s.wantServed()

				s.forbidOtherTraffic()
				s.setUplinks(Working)
				check(t, f)
			})
		})
	}
}

func TestAGatewayDrawsNoAnycastAndTakesNoPoolAddress(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		s := addSiblings(t, f)
		anycast := netip.MustParsePrefix("198.51.100.0/24")
		s.stranded.TogglePrefix(anycast, 0)
		s.others[0].TogglePrefix(anycast, 0)
		s.stranded.Config.LoopbackPools = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/28")}
		f.StartAll()
		quiesce(t, f)
		address := s.stranded.Router().Loopbacks()[0]

		s.setUplinks(NoCarrier)
		if now := s.stranded.Router().Loopbacks(); !slices.Equal(now, []netip.Addr{address}) || s.others[0].kernel[netip.PrefixFrom(address, 32)] == nil {
			t.Errorf("the sibling has %v in place of %v, or is not reached at it", now, address)
		}
		spine := s.gateway.ends[0].other().node
		if !slices.Equal(spine.kernel[anycast], spine.kernel[s.others[0].Prefixes()[0]]) {
			t.Errorf("%s routes the anycast prefix by %v", spine.Config.Name, spine.kernel[anycast])
		}
	})
}

func TestASiblingIsServedAgainAfterEitherRestarts(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		s := addSiblings(t, f)
		f.StartAll()
		check(t, f)
		s.setUplinks(NoCarrier)
		for _, n := range []*Node{s.stranded, s.gateway} {
			// Reflectors bring the sibling the gateway's next Node NLRI before its own session does.
			if n == s.stranded || len(f.Reflectors) == 0 {
				s.RoutesChanged = func(*Node) { s.wantServed() }
			}
			n.Pause()
			f.Run(5 * time.Second)
			s.wantServed()
			n.Start()
			quiesce(t, f)
			s.RoutesChanged = nil
			s.wantServed()

			n.Crash(true, true)
			n.Start()
			quiesce(t, f)
			s.wantServed()
		}
		s.gateway.Crash(true, false)
		check(t, f)
	})
}

func TestASiblingSteersNothingBackThroughItsGateway(t *testing.T) {
	f := New(1, Options{Peering: config.PeerPerLink, Delay: time.Millisecond})
	s := addSiblings(t, f)
	for _, n := range f.Switches {
		n.Config.MPLS = config.MPLS{Enabled: true, Block: te.Block{First: 16000, Size: 100}}
		n.prefixes[0].Intent = &te.Intent{Index: uint32(n.number), HasIndex: true}
	}
	// Nothing but leaves joins the two planes.
	via, to := s.gateway.ends[0].other().node, s.gateway.ends[1].other().node.Prefixes()[0]
	s.stranded.Config.TE.Paths = []te.Path{{Prefix: to, Via: []string{via.Config.Name}}}
	f.StartAll()
	check(t, f)
	s.setUplinks(NoCarrier)
	if err := s.stranded.Delivers(to); err != nil {
		t.Fatal(err)
	}
}

func TestColoursDoNotLeadToAGatewayThatRoutesElsewhere(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		s := addSiblings(t, f)
		anycast := netip.MustParsePrefix("192.0.2.0/24")
		f.guides[anycast] = te.Guide{Avoid: 1}
		s.stranded.TogglePrefix(anycast, 10)
		s.others[0].TogglePrefix(anycast, 0)
		for _, spine := range f.named("spine1") {
			spine.Config.TE.Guided = true
			for _, e := range spine.ends {
				if !e.other().node.isLeaf() {
					e.settings.Colors = 1
				}
			}
		}
		f.StartAll()
		s.setUplinks(NoCarrier)
		if err := s.gateway.Delivers(anycast); err != nil {
			t.Fatal(err)
		}
	})
}
