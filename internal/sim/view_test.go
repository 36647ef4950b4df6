package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
)

func startWithViews(t *testing.T, f *Fabric, shape Clos) (leaves, spines, tops []*Node) {
	t.Helper()
	leaves, spines, tops = f.AddClos(shape)
	for _, leaf := range leaves {
		leaf.AskForView()
	}
	f.StartAll()
	check(t, f)
	return leaves, spines, tops
}

// wantOnlyDefaults wants a leaf to route nothing but the defaults and the given nodes' loopbacks.
func wantOnlyDefaults(t *testing.T, leaf *Node, ways int, above []*Node) {
	t.Helper()
	want := []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
	for _, prefix := range want {
		if len(leaf.kernel[prefix]) != ways {
			t.Fatalf("%s routes %v by %v, want %d ways", leaf.Config.Name, prefix, leaf.kernel[prefix], ways)
		}
	}
	for _, n := range above {
		want = append(want, n.Prefixes()...)
	}
	slices.SortFunc(want, netip.Prefix.Compare)
	if got := slices.SortedFunc(maps.Keys(leaf.kernel), netip.Prefix.Compare); !slices.Equal(got, want) {
		t.Fatalf("%s routes %v, want %v", leaf.Config.Name, got, want)
	}
}

func TestViewsDeliverWhatTheFullViewDelivers(t *testing.T) {
	nested := []string{"0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/29", "192.0.0.0/16", "192.0.2.0/24", "192.0.2.128/25", "::/0", "fd00::/8"}
	for seed := *firstSeed; seed < *firstSeed+min(*seeds, 80); seed++ {
		options := Options{Peering: config.PeerPerLink, OneAS: seed%2 == 0, Delay: 2 * time.Millisecond}
		if seed%3 == 0 {
			options.Peering, options.Reflectors = config.PeerReflectors, 2
		}
		f := New(seed, options)
		r := f.random
		_, spines, tops := f.AddClos(Clos{Pods: 1 + r.IntN(3), Leaves: 2 + r.IntN(2), Spines: 2 + r.IntN(2), Tops: r.IntN(3)})
		f.randomViews()
		for _, spine := range spines[:r.IntN(len(spines)+1)] {
			spine.Config.Aggregates = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("192.0.2.0/23")}
		}
		for _, top := range tops[:r.IntN(len(tops)+1)] {
			top.Config.Aggregates = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/28"), netip.MustParsePrefix("fd00::/8")}
		}
		f.StartAll()
		for round := range 5 {
			if err := f.Check(); err != nil {
				t.Fatalf("seed %d, round %d: %v", seed, round, err)
			}
			for range 1 + r.IntN(4) {
				pick(f, f.Cables).Set(CableState(r.IntN(3)))
				pick(f, f.Switches).TogglePrefix(netip.MustParsePrefix(pick(f, nested)), r.Uint32N(3))
				f.Run(time.Duration(r.IntN(500)) * time.Millisecond)
			}
			f.randomFault()
		}
	}
}

func TestALeafNeverHoldsMoreThanItsView(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, tops := startWithViews(t, f, fiveStages)
		for _, leaf := range leaves {
			wantOnlyDefaults(t, leaf, 2, append(spines, tops...))
		}
		// More than a tunnel's window, for a spine that boots.
		for i := range 3000 {
			leaves[3].prefixes = append(leaves[3].prefixes, leaves[3].prefixes[0])
			leaves[3].prefixes[i+2].Prefix = netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::/48", i))
		}
		leaves[3].TogglePrefix(netip.MustParsePrefix("192.0.2.0/24"), 0)
		spines[0].Crash(true, false)
		f.Run(10 * time.Second)
		spines[0].Start()
		f.Run(20 * time.Second)
		if got := spines[0].Router().DB.Counts().Total(); got != spines[1].Router().DB.Counts().Total() || got < 3000 {
			t.Fatalf("the spine that booted holds %d NLRI", got)
		}

		size := leaves[0].Router().DB.Counts().Total()
		leaves[0].Crash(true, false)
		f.Run(10 * time.Second)
		leaves[0].Start()
		for range 3000 {
			if f.Run(time.Millisecond); leaves[0].Router().DB.Counts().Total() > size+len(spines)*4 {
				t.Fatalf("a booting leaf holds %d NLRI, and ends with %d", leaves[0].Router().DB.Counts().Total(), size)
			}
		}
		wantOnlyDefaults(t, leaves[0], 2, append(spines, tops...))
	})
}

func TestDrainsAndBootsLoseNothingWithViews(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, tops := startWithViews(t, f, fiveStages)
		forbidLoss(t, f, leaves)
		for _, n := range []*Node{spines[0], tops[0], leaves[0]} {
			for _, drain := range []router.Drain{{Node: true}, {}, {Links: []string{"p1"}}, {}} {
				n.SetDrain(drain)
				check(t, f)
				if n == spines[0] && drain.Node {
					wantOnlyDefaults(t, leaves[0], 1, spines[:1])
				}
			}
		}

		f.RoutesChanged = nil
		spines[0].Crash(true, false)
		check(t, f)
		f.Run(time.Minute)
		forbidLoss(t, f, leaves)
		spines[0].Start()
		check(t, f)
	})
}

func TestHitlessRestartsLoseNothingWithViews(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, _ := startWithViews(t, f, fiveStages)
		for _, n := range f.Nodes() {
			// A leaf with a view routes around a paused neighbour.
			if forbidChange(t, f); slices.Contains(spines, n) {
				forbidLoss(t, f, leaves)
			}
			for _, away := range []time.Duration{0, 25 * time.Second} {
				n.Pause()
				f.Run(away)
				n.Start()
				check(t, f)
			}
		}
	})
}

func TestALeafAsksItsNeighboursWhenItLosesItsFeeders(t *testing.T) {
	for seed := range uint64(4) {
		f := New(seed, Options{Peering: config.PeerReflectors, Reflectors: 2, OneAS: seed%2 == 0, Delay: 5 * time.Millisecond})
		leaves, spines, _ := startWithViews(t, f, fiveStages)
		first, second := f.Reflectors[0], f.Reflectors[1]
		step := func(name string, feeders []*Node, do func()) {
			t.Helper()
			do()
			check(t, f)
			feeder, _ := leaves[0].Router().DB.Feeder()
			if !slices.ContainsFunc(feeders, func(n *Node) bool { return n.id == feeder }) {
				t.Fatalf("seed %d, %s: the feeder is %v", seed, name, feeder)
			}
		}
		forbidChange(t, f)
		step("one dies", f.Reflectors[1:], func() { first.Crash(true, true) })
		step("both are dead", spines, func() { second.Crash(seed < 2, true) })
		step("both return", f.Reflectors, f.StartAll)
		step("both restart cold", f.Reflectors, func() { first.Crash(false, true); second.Crash(false, true); f.StartAll() })
		if f.Sessions() != 0 {
			t.Fatalf("seed %d: %d sessions between switches are left", seed, f.Sessions())
		}
	}
}

func TestALeafLeavesAFeederThatMissesAChange(t *testing.T) {
	f := New(1, Options{Peering: config.PeerReflectors, Reflectors: 2, Delay: time.Millisecond})
	leaves, _, _ := startWithViews(t, f, Clos{Pods: 1, Leaves: 3, Spines: 2})
	f.Run(time.Minute)
	feeder, _ := leaves[0].Router().DB.Feeder()
	leaves[0].SetManagement(f.Reflectors[slices.IndexFunc(f.Reflectors, func(n *Node) bool { return n.id == feeder })], false)
	leaves[1].ends[0].cable.Set(NoCarrier)
	f.Run(600 * time.Millisecond)
	if err := leaves[0].Delivers(leaves[1].Prefixes()[0]); err != nil {
		t.Fatal(err)
	}
}

func TestAFeederImposesAViewOnlyOnALeaf(t *testing.T) {
	f := New(1, Options{Peering: config.PeerPerLink, Delay: time.Millisecond})
	leaves, spines, _ := f.AddClos(Clos{Pods: 1, Leaves: 3, Spines: 2, MarkLeaves: true})
	for _, spine := range spines {
		spine.Config.Links[0].View = config.ViewDefault
	}
	f.StartAll()
	check(t, f)
	wantOnlyDefaults(t, leaves[0], 2, spines)
	leaves[1].ends[0].cable.Set(NoCarrier)
	check(t, f)

	leaves[0].Crash(true, false)
	leaves[0].Config.Role = ""
	leaves[0].Start()
	check(t, f)
	if leaves[0].holdsView() {
		t.Fatal("a switch that carries transit has a view")
	}
	leaves[0].SetDrain(router.Drain{Node: true})
	check(t, f)
	if leaves[0].holdsView() {
		t.Fatal("a drain cost a switch its database")
	}
}

func TestSwitchesThatImposeAViewOnEachOtherFloodAsUsual(t *testing.T) {
	f := New(1, Options{Peering: config.PeerPerLink, Delay: time.Millisecond})
	a, b := f.AddSwitch("a"), f.AddSwitch("b")
	f.Connect(a, b, 1, 1)
	a.Config.Links[0].View, b.Config.Links[0].View = config.ViewDefault, config.ViewDefault
	f.StartAll()
	f.Run(time.Second)
	if err := a.Delivers(b.Prefixes()[0]); err != nil {
		t.Fatal(err)
	}

	// No hello tells what a configured neighbour is.
	f = New(1, Options{Peering: config.PeerReflectors, Reflectors: 2, Delay: time.Millisecond})
	for _, reflector := range f.Reflectors {
		reflector.Config.Neighbors[0].View = config.ViewDefault
	}
	f.StartAll()
	check(t, f)
}
