package sim

import (
	"cmp"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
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

func TestANodeDoesNotYieldForWhatItsFormerSelfClaimed(t *testing.T) {
	f := New(1, Options{Peering: config.PeerPerLink, Delay: 5 * time.Millisecond})
	leaves, _, _ := f.AddClos(fiveStages)
	original, clone := leaves[0], leaves[3]
	// Equally old, so the larger fingerprint yields.
	clone.id, original.fingerprint, clone.fingerprint = original.id, 3, 7
	for _, n := range without(f.Switches, clone) {
		n.Start()
	}
	quiesce(t, f)
	original.Pause()
	original.fingerprint = 5 // as when the port that marked it is replaced
	f.Run(time.Second)
	original.Start()
	f.Run(time.Minute)

	clone.Start()
	f.Run(20 * time.Second)
	if older, younger := original.Router().MustYield(), clone.Router().MustYield(); older != "" || younger == "" {
		t.Errorf("the original yields for %q, and the clone for %q", older, younger)
	}
}

func TestACloneThatRestartsBeforeItYieldsFindsOutAgain(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, _, _ := f.AddClos(fiveStages)
		original, clone := leaves[0], leaves[3]
		clone.id, original.fingerprint, clone.fingerprint = original.id, 3, 7
		f.StartAll()
		f.Run(20 * time.Second)
		clone.Crash(false, false)
		clone.Start()
		f.Run(20 * time.Second)
		if older, younger := original.Router().MustYield(), clone.Router().MustYield(); older != "" || younger == "" {
			t.Errorf("the original yields for %q, and the clone for %q", older, younger)
		}
	})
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

// Along a line the newer Node NLRI pushes the other back, so one twin hardly sees its rival.
func TestTwinsAtTheEndsOfALineHealAndLoseNoNLRI(t *testing.T) {
	for seed := range uint64(40) {
		f := New(seed, Options{Peering: config.PeerPerLink, Delay: 2 * time.Millisecond})
		first := f.AddSwitch("n0")
		last := first
		for i := range 5 {
			next := f.AddSwitch(fmt.Sprint("n", i+1))
			f.Connect(last, next, 1, 1)
			last = next
		}
		first.heals, last.heals, last.id = true, true, first.id
		f.StartAll()
		if err := cmp.Or(f.Check(), first.checkIdentities(first.connected())); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}
