package sim

import (
	"net/netip"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
)

func quiesce(t *testing.T, f *Fabric) {
	t.Helper()
	if err := f.Quiesce(); err != nil {
		t.Fatal(err)
	}
}

func TestOneOfTwoDistantNodesYieldsItsRouterIDOrAS(t *testing.T) {
	for _, part := range []string{"router ID", "AS"} {
		for _, options := range []Options{{Peering: config.PeerPerLink}, {Peering: config.PeerSparsely}, {Peering: config.PeerReflectors, Reflectors: 2}} {
			for _, configured := range []bool{false, true} {
				options.Delay = 5 * time.Millisecond
				f := New(1, options)
				leaves, _, _ := f.AddClos(fiveStages)
				for _, reflector := range f.Reflectors {
					reflector.Config.AS = reflector.id.AS // they share it on purpose
				}
				a, b := leaves[0], leaves[3]
				if part == "AS" {
					b.id.AS = a.id.AS
				} else {
					b.id.RouterID = a.id.RouterID
				}
				// Equally old, so the larger fingerprint yields.
				a.fingerprint, b.fingerprint = 3, 5
				loser := b
				if configured {
					b.Config.AS, b.Config.RouterID, loser = b.id.AS, b.id.RouterID.Addr(), a
				}
				f.StartAll()
				f.Run(10 * time.Second)
				for _, n := range f.Nodes() {
					if reason := n.Router().MustYield(); (reason != "") != (n == loser) {
						t.Errorf("%s, %s, configured %t: %s yields: %q", part, options.Peering, configured, n.Config.Name, reason)
					}
				}
			}
		}
	}
}

func TestNodesThatStartTogetherShareOutAPoolWithNoAddressToSpare(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		f.AddClos(Clos{Pods: 2, Leaves: 3, Spines: 2, Tops: 2})
		for _, n := range f.Switches {
			n.Config.LoopbackPools = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/28")}
		}
		f.StartAll()
		quiesce(t, f)
		held := map[netip.Addr]bool{}
		for _, n := range f.Switches {
			for _, address := range n.Router().Loopbacks() {
				held[address] = true
			}
		}
		if len(held) != 14 {
			t.Errorf("14 switches hold %v", held)
		}
	})
}

func TestLearnedReflectorsAreBoundedAndAgeOut(t *testing.T) {
	f := New(1, Options{Peering: config.PeerPerLink, Delay: 5 * time.Millisecond})
	leaves, _, _ := f.AddClos(fiveStages)
	for _, n := range f.Switches {
		n.Config.BGP.LearnReflectors = true
	}
	f.StartAll()
	quiesce(t, f)
	source := leaves[0]
	for _, step := range []struct{ configured, learned int }{{2, 2}, {9, 4}, {1, 1}, {0, 0}} {
		next := *source.Config
		for i := range step.configured {
			next.Neighbors = append(next.Neighbors, config.Neighbor{Address: netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)}), Port: 179, Reflector: true})
		}
		source.process.edit(func(now time.Time) { source.Router().Configure(now, &next) })
		quiesce(t, f)
		for _, n := range f.Switches {
			if got := n.Router().LearnedReflectors(); n != source && len(got) != step.learned {
				t.Fatalf("with %d configured, %s has learned %d", step.configured, n.Config.Name, len(got))
			}
		}
	}
}

func TestAGatewayOfLastResortCarriesOnlyItsSiblingsTraffic(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		shape := fiveStages
		shape.MarkLeaves = true
		leaves, _, _ := f.AddClos(shape)
		stranded, sibling := leaves[0], leaves[1]
		sibling.Config.LastResort = true
		f.Connect(stranded, sibling, 1, 1)
		f.StartAll()
		check(t, f)

		// Between the planes, a path through the sibling would be the shortest there is.
		f.RoutesChanged = func(n *Node) {
			for _, other := range f.Switches {
				for _, e := range n.ends {
					if n == stranded || other == stranded || other == sibling || e.other().node != sibling {
						continue
					}
					for _, hop := range n.kernel[other.Prefixes()[0]] {
						if hop.Interface == int(e.id) && other.Config.Role == config.RoleLeaf {
							t.Fatalf("%s sends to %s through the gateway", n.Config.Name, other.Config.Name)
						}
					}
				}
			}
		}
		setUplinks := func(state CableState) {
			stranded.ends[0].cable.Set(state)
			stranded.ends[1].cable.Set(state)
			quiesce(t, f)
		}
		setUplinks(NoCarrier)
		for _, other := range leaves[1:] {
			for _, err := range []error{stranded.Delivers(other.Prefixes()[0]), other.Delivers(stranded.Prefixes()[1])} {
				if err != nil {
					t.Fatal(err)
				}
			}
		}
		sibling.SetDrain(router.Drain{Node: true})
		if quiesce(t, f); !sibling.Router().NoTransit() {
			t.Error("a drained gateway carries transit")
		}
		sibling.SetDrain(router.Drain{})
		setUplinks(Working)
		check(t, f)
	})
}
