package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
)

var fiveStages = Clos{Pods: 2, Leaves: 2, Spines: 2, Tops: 2}

func check(t testing.TB, f *Fabric) {
	t.Helper()
	if err := f.Check(); err != nil {
		t.Fatal(err)
	}
}

// eachModel runs a test in every peering model, with a few seeds each.
func eachModel(t *testing.T, test func(*testing.T, *Fabric)) {
	for _, options := range []Options{
		{Peering: config.PeerPerLink},
		{Peering: config.PeerPerNeighbor, OneAS: true},
		{Peering: config.PeerSparsely},
		{Peering: config.PeerReflectors, Reflectors: 2},
		{Peering: config.PeerReflectors, Reflectors: 2, OneAS: true},
	} {
		for seed := range uint64(2) {
			options.Delay = 5 * time.Millisecond
			t.Run(fmt.Sprintf("%s,oneAS=%t,seed=%d", options.Peering, options.OneAS, seed), func(t *testing.T) { test(t, New(seed, options)) })
		}
	}
}

// forbidLoss fails the test if, at any moment, a packet between leaves would be lost.
func forbidLoss(t *testing.T, f *Fabric, leaves []*Node) {
	f.RoutesChanged = func(*Node) {
		for _, from := range leaves {
			for _, to := range leaves {
				for _, prefix := range to.Prefixes() {
					if err := from.Delivers(prefix); err != nil {
						t.Fatal(err)
					}
				}
			}
		}
	}
}

func forbidChange(t *testing.T, f *Fabric) {
	f.RoutesChanged = func(n *Node) { t.Fatalf("the routes of %s changed", n.Config.Name) }
}

func TestDrainsLoseNothingAtAnyMoment(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, tops := f.AddClos(fiveStages)
		anycast := netip.MustParsePrefix("192.0.2.0/24")
		leaves[0].TogglePrefix(anycast, 0)
		leaves[3].TogglePrefix(anycast, 0)
		f.StartAll()
		check(t, f)

		forbidLoss(t, f, leaves)
		for _, n := range []*Node{spines[0], tops[0], leaves[0]} {
			for _, drain := range []router.Drain{{Node: true}, {}, {Links: []string{"p1"}}, {}} {
				n.SetDrain(drain)
				check(t, f)
			}
		}
	})
}

func TestABootingSpineAttractsNothingThatItCannotDeliver(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, _ := f.AddClos(fiveStages)
		f.StartAll()
		check(t, f)
		spines[0].Crash(true, false)
		check(t, f)
		f.Run(time.Minute)

		forbidLoss(t, f, leaves)
		spines[0].Start()
		check(t, f)
	})
}

func TestABootingLeafGetsNoAnycastTrafficThatItCannotAnswer(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, _ := f.AddClos(fiveStages)
		booting, anycast := leaves[0], netip.MustParsePrefix("192.0.2.0/24")
		booting.TogglePrefix(anycast, 0)
		leaves[3].TogglePrefix(anycast, 0)
		f.StartAll()
		check(t, f)
		routes, towardsIt := len(booting.kernel), spines[0].kernel[anycast]
		booting.Crash(true, false)
		check(t, f)
		f.Run(time.Minute)

		f.RoutesChanged = func(*Node) {
			if slices.Equal(spines[0].kernel[anycast], towardsIt) && len(booting.kernel) < routes {
				t.Fatalf("the leaf gets anycast traffic with %d of its %d routes", len(booting.kernel), routes)
			}
			if err := leaves[1].Delivers(anycast); err != nil {
				t.Fatal(err)
			}
		}
		booting.Config.SPF.InitialDelay = time.Second
		booting.Start()
		check(t, f)
	})
}

func TestAHitlessRestartChangesNoRoute(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		f.AddClos(fiveStages)
		// A triangle makes echoes, and a stub has only the restarting node to speak for it.
		f.Connect(f.Switches[0], f.Switches[1], 1, 1)
		f.Connect(f.Switches[4], f.AddSwitch("stub"), 1, 1)
		f.StartAll()
		check(t, f)

		forbidChange(t, f)
		for _, n := range f.Nodes() {
			for _, away := range []time.Duration{0, 25 * time.Second} {
				n.Pause()
				f.Run(away)
				n.Start()
				check(t, f)
			}
		}
	})
}

func TestAPausedSpineIsAvoidedOnceItsRoutesAreWrong(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, _ := f.AddClos(Clos{Pods: 1, Leaves: 3, Spines: 2})
		f.StartAll()
		check(t, f)

		spines[0].Pause()
		added := netip.MustParsePrefix("192.0.2.0/24")
		leaves[0].TogglePrefix(added, 0)
		f.Run(time.Second)
		if err := leaves[1].Delivers(added); err != nil {
			t.Fatal(err)
		}
		spines[0].Start()
		forbidLoss(t, f, leaves)
		check(t, f)
	})
}

func TestReflectorFailuresChangeNoRoute(t *testing.T) {
	for seed := range uint64(8) {
		f := New(seed, Options{Peering: config.PeerReflectors, Reflectors: 2, OneAS: seed%2 == 0, Delay: 5 * time.Millisecond})
		leaves, _, _ := f.AddClos(fiveStages)
		f.StartAll()
		check(t, f)
		forbidChange(t, f)
		first, second := f.Reflectors[0], f.Reflectors[1]
		step := func(name string, sessions int, do func()) {
			t.Helper()
			do()
			check(t, f)
			if got := f.Sessions(); got != sessions {
				t.Fatalf("seed %d, %s: %d sessions between switches, want %d", seed, name, got, sessions)
			}
		}

		step("one dies", 0, func() { first.Crash(true, true) })
		step("both are dead", len(f.Cables), func() { second.Crash(seed%4 < 2, true) })
		step("both return", 0, f.StartAll)
		step("both restart cold", 0, func() { first.Crash(false, true); second.Crash(false, true); f.StartAll() })
		step("each reaches another", 0, func() { leaves[0].SetManagement(first, false); leaves[3].SetManagement(second, false) })
		step("a leaf's only one restarts", 0, func() { second.Crash(false, false); f.Run(time.Second); second.Start() })
		step("a leaf reaches none", 2, func() { leaves[0].SetManagement(second, false) })
		step("it is back", 0, func() { leaves[0].SetManagement(first, true) })
	}
}

func TestAFallbackEndsBesideASwitchThatHasOnlyTheOtherReflector(t *testing.T) {
	for seed := range uint64(16) {
		f := New(seed, Options{Peering: config.PeerReflectors, Reflectors: 2, OneAS: seed%2 == 0, Delay: 5 * time.Millisecond})
		leaves, spines, _ := f.AddClos(Clos{Pods: 1, Leaves: 2, Spines: 2})
		f.StartAll()
		spines[0].SetManagement(f.Reflectors[0], false)
		leaves[0].SetManagement(f.Reflectors[1], false)
		check(t, f)
		f.Reflectors[1].Crash(false, false)
		check(t, f)
		f.Reflectors[1].Start()
		check(t, f)
		if f.Sessions() != 0 {
			t.Fatalf("seed %d: %d sessions between switches are left", seed, f.Sessions())
		}
	}
}

func TestFloodingStaysBounded(t *testing.T) {
	checkFlooding(t, Clos{Pods: 4, Leaves: 8, Spines: 3, Tops: 3})
}

// BenchmarkFlooding is the same at 200 nodes, which takes too long for a test.
func BenchmarkFlooding(b *testing.B) {
	for b.Loop() {
		checkFlooding(b, Clos{Pods: 8, Leaves: 20, Spines: 4, Tops: 2})
	}
}

func checkFlooding(t testing.TB, shape Clos) {
	for _, oneAS := range []bool{false, true} {
		f := New(1, Options{Peering: config.PeerPerLink, OneAS: oneAS, Delay: 2 * time.Millisecond})
		leaves, spines, tops := f.AddClos(shape)
		for _, n := range f.Switches {
			n.Config.SPF.Alternates = config.AlternatesOff
		}
		f.StartAll()
		check(t, f)
		for _, failure := range []struct {
			name string
			do   func()
		}{
			{"a leaf's uplink", func() { leaves[0].ends[0].cable.Set(NoCarrier) }},
			{"a spine's uplink", func() { spines[5].ends[0].cable.Set(Silent) }},
			{"a leaf", func() { leaves[30].Crash(true, false) }},
			{"a spine", func() { spines[10].Crash(false, false) }},
			{"a top switch", func() { tops[7].Crash(true, false) }},
		} {
			traffic := f.Count(func() { failure.do(); check(t, f) })
			t.Logf("one AS %t, %s fails: %d UPDATEs with %d NLRI on %d sessions, one NLRI at most %d times on a session",
				oneAS, failure.name, traffic.Updates, traffic.NLRI, f.Sessions(), traffic.MostRepeats)
			if traffic.MostRepeats == 0 || traffic.MostRepeats > 4 {
				t.Errorf("%s: a session carried one NLRI %d times, want 1 to 4", failure.name, traffic.MostRepeats)
			}
		}
	}
}

// The NLRI of a node that is still there take another path after a failure.
// No route may go meanwhile.
func TestNoRouteGoesWhileFloodingFindsOtherPaths(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		f.AddClos(fiveStages)
		f.StartAll()
		check(t, f)
		routes := len(f.Switches[0].kernel)
		f.RoutesChanged = func(n *Node) {
			if len(n.kernel) != routes {
				t.Fatalf("%s has %d of %d routes", n.Config.Name, len(n.kernel), routes)
			}
		}
		for i, c := range f.Cables {
			c.Set([]CableState{NoCarrier, Silent}[i%2])
			check(t, f)
			c.Set(Working)
			check(t, f)
		}
	})
}

func TestTwinsAreNamedAndStopFighting(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, _, _ := f.AddClos(fiveStages)
		leaves[3].id = leaves[0].id
		f.StartAll()
		if err := f.Quiesce(); err == nil || !strings.Contains(err.Error(), "duplicate router ID") || strings.Contains(err.Error(), "still busy") {
			t.Fatalf("got %v, want the clash reported and the fabric quiet", err)
		}
		if !slices.ContainsFunc(f.Nodes(), func(n *Node) bool {
			d := n.Router().DB.Duplicates()
			return len(d) == 1 && slices.Contains(d[0].Names[:], "leaf1-1") && slices.Contains(d[0].Names[:], "leaf2-2")
		}) {
			t.Fatal("no node's status names both twins")
		}
		if err := leaves[1].Delivers(leaves[2].Prefixes()[0]); err != nil {
			t.Fatal(err)
		}
	})
}

// After a reboot the dead sessions stay for their hold time, with the old fingerprint.
func TestANodeThatLosesItsStateTwiceIsNoTwin(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, _, _ := f.AddClos(fiveStages)
		f.StartAll()
		check(t, f)
		for _, reboot := range []bool{false, true, true} {
			leaves[0].Crash(reboot, true)
			leaves[0].Start()
			f.Run(2500 * time.Millisecond)
		}
		check(t, f)
	})
}
