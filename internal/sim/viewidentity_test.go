package sim

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
)

// eachKindOfView runs a test on a Clos, not yet started, whose leaves come by a view in each way there is.
func eachKindOfView(t *testing.T, shape Clos, test func(t *testing.T, f *Fabric, leaves []*Node)) {
	t.Helper()
	for _, kind := range []string{"asked", "imposed", "reflected"} {
		t.Run(kind, func(t *testing.T) {
			options := Options{Peering: config.PeerPerLink, Delay: 5 * time.Millisecond}
			if kind == "reflected" {
				options.Peering, options.Reflectors = config.PeerReflectors, 2
			}
			f := New(1, options)
			for _, reflector := range f.Reflectors {
				reflector.Config.AS = reflector.id.AS // they share it on purpose
			}
			shape.MarkLeaves = true
			leaves, spines, _ := f.AddClos(shape)
			for _, n := range f.Switches {
				if kind == "imposed" && slices.Contains(spines, n) {
					n.Config.Links[0].View = config.ViewDefault
				} else if kind != "imposed" && slices.Contains(leaves, n) {
					n.AskForView()
				}
			}
			test(t, f, leaves)
		})
	}
}

func TestALeafWithAViewYieldsToADistantNode(t *testing.T) {
	for part, share := range map[string]func(a, b *Node){
		"AS":        func(a, b *Node) { b.id.AS = a.id.AS },
		"router ID": func(a, b *Node) { b.id.RouterID = a.id.RouterID },
		"both":      func(a, b *Node) { b.id = a.id },
	} {
		t.Run(part, func(t *testing.T) {
			eachKindOfView(t, fiveStages, func(t *testing.T, f *Fabric, leaves []*Node) {
				// Equally old, so the larger fingerprint yields.
				winner, loser := leaves[0], leaves[3]
				winner.fingerprint, loser.fingerprint = 3, 5
				share(winner, loser)
				for _, n := range f.Nodes() {
					n.Start()
					n.Router().DB.Notify = nil
				}
				f.Run(30 * time.Second)
				for _, n := range f.Nodes() {
					if reason := n.Router().MustYield(); (reason != "") != (n == loser) {
						t.Errorf("%s yields: %q", n.Config.Name, reason)
					}
				}
			})
		})
	}
}

func TestLeavesWithViewsShareOutAPool(t *testing.T) {
	eachKindOfView(t, Clos{Pods: 2, Leaves: 4, Spines: 2, Tops: 2}, func(t *testing.T, f *Fabric, leaves []*Node) {
		// It has 14 addresses for 16 switches.
		pool := netip.MustParsePrefix("192.0.2.0/28")
		holders := func() map[netip.Addr]*Node {
			quiesce(t, f)
			held := map[netip.Addr]*Node{}
			for _, n := range f.Switches {
				if n.process == nil || len(n.Router().Loopbacks()) == 0 {
					continue
				}
				address := n.Router().Loopbacks()[0]
				if held[address] != nil {
					t.Fatalf("%s and %s hold %v", held[address].Config.Name, n.Config.Name, address)
				}
				held[address] = n
			}
			return held
		}
		first, second := leaves[0], leaves[7]
		for _, n := range f.Nodes() {
			if n.Config.FIB.Enabled {
				n.Config.LoopbackPools = []netip.Prefix{pool}
			}
			if n != first && n != second {
				n.Start()
			}
		}
		before := holders()
		if len(before) != 14 || !leaves[1].holdsView() {
			t.Fatalf("14 switches hold %d addresses", len(before))
		}

		// Even with the better claim, a newcomer takes nobody's address.
		first.fingerprint = 1
		first.Start()
		for address, n := range holders() {
			if before[address] != n {
				t.Fatalf("%s has taken %v", n.Config.Name, address)
			}
		}
		freed := leaves[5].Router().Loopbacks()[0]
		leaves[5].process.edit(leaves[5].Router().Leave)
		f.Run(time.Minute)
		leaves[5].Crash(true, false)
		if holders()[freed] != first {
			t.Fatalf("the leaf that waited holds %v, not the freed %v", first.Router().Loopbacks(), freed)
		}

		// A configured address never yields.
		second.Config.LoopbackPools = nil
		second.TogglePrefix(netip.PrefixFrom(freed, 32), 0)
		second.Start()
		if n := holders()[freed]; n != nil {
			t.Fatalf("%s keeps %v, which is configured elsewhere", n.Config.Name, freed)
		}
	})
}
