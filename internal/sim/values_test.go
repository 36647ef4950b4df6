package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/router"
)

func write(t *testing.T, n *Node, key, data string, scope kv.Scope) {
	t.Helper()
	n.process.edit(func(now time.Time) {
		if err := n.Router().SetValue(now, key, []byte(data), scope); err != nil {
			t.Fatal(err)
		}
	})
}

// expectValue wants the same value on all running nodes; "" is none.
func expectValue(t *testing.T, nodes []*Node, key, want string) {
	t.Helper()
	for _, n := range nodes {
		if n.process != nil && n.chosenValues()[key] != want {
			t.Fatalf("%s has %q for %s, want %q", n.Config.Name, n.chosenValues()[key], key, want)
		}
	}
}

func forbidValueChange(t *testing.T, nodes []*Node) {
	for _, n := range nodes {
		n.Router().Values.Observe = func(c kv.Change) { t.Fatalf("%s: %s changed, removed %t", n.Config.Name, c.Key, c.Removed) }
	}
}

func without(nodes []*Node, one *Node) []*Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *Node) bool { return n == one })
}

func TestAValueGoesWithItsWriter(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, _, _ := f.AddClos(fiveStages)
		f.StartAll()
		check(t, f)
		slices.SortFunc(leaves, func(a, b *Node) int { return b.id.Compare(a.id) })
		for _, n := range leaves {
			write(t, n, "k", n.Config.Name, kv.Fabric)
		}
		check(t, f)
		expectValue(t, f.Nodes(), "k", leaves[0].Config.Name)

		// Its sessions with the reflectors stay, and so does its NLRI.
		for _, e := range leaves[0].ends {
			e.cable.Set(NoCarrier)
		}
		f.Run(time.Second)
		expectValue(t, without(f.Nodes(), leaves[0]), "k", leaves[1].Config.Name)
		expectValue(t, leaves[:1], "k", leaves[0].Config.Name)

		leaves[1].Crash(true, false)
		f.Run(time.Second)
		expectValue(t, without(f.Nodes(), leaves[0]), "k", leaves[2].Config.Name)

		leaves[1].Start()
		for _, e := range leaves[0].ends {
			e.cable.Set(Working)
		}
		check(t, f)
		expectValue(t, f.Nodes(), "k", leaves[0].Config.Name)
		leaves[0].process.edit(leaves[0].Router().Leave)
		f.Run(3 * time.Second)
		expectValue(t, f.Reflectors, "k", leaves[2].Config.Name)
		expectValue(t, leaves[1:], "k", leaves[2].Config.Name)
	})
}

func TestValuesOutlastHitlessRestarts(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, _ := f.AddClos(Clos{Pods: 2, Leaves: 2, Spines: 2, Tops: 2, MarkLeaves: true})
		f.StartAll()
		check(t, f)
		write(t, leaves[0], "a", "1", kv.Fabric)
		write(t, spines[0], "b", "2", kv.Fabric)
		check(t, f)
		for _, n := range []*Node{leaves[0], spines[0]} {
			forbidValueChange(t, f.Nodes())
			n.Pause()
			f.Run(10 * time.Second)
			n.Start()
			check(t, f)
			expectValue(t, f.Nodes(), "a", "1")
			expectValue(t, f.Nodes(), "b", "2")
		}
	})
}

func TestSouthwardValuesFollowTheTopology(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, tops := f.AddClos(Clos{Pods: 2, Leaves: 2, Spines: 2, Tops: 2, MarkLeaves: true})
		f.Connect(spines[0], spines[1], 1, 1)
		f.Connect(leaves[1], leaves[2], 1, 1)
		f.StartAll()
		check(t, f)
		onlyAt := func(key string, nodes ...*Node) {
			t.Helper()
			check(t, f)
			for _, n := range f.Nodes() {
				if _, has := n.chosenValues()[key]; has != slices.Contains(nodes, n) {
					t.Fatalf("%s has the value of the %s: %t", n.Config.Name, key, has)
				}
			}
		}
		write(t, leaves[1], "leaf", "v", kv.South)
		write(t, spines[0], "spine", "v", kv.South)
		write(t, tops[0], "top", "v", kv.South)
		onlyAt("leaf", leaves[1])
		onlyAt("spine", spines[0], leaves[0], leaves[1])
		onlyAt("top", append([]*Node{tops[0], spines[0], spines[2]}, leaves...)...)

		// A drain moves no node to another tier.
		leaves[0].SetDrain(router.Drain{Node: true})
		spines[0].SetDrain(router.Drain{Node: true})
		onlyAt("spine", spines[0], leaves[0], leaves[1])
		leaves[0].SetDrain(router.Drain{})
		spines[0].SetDrain(router.Drain{})

		for _, n := range slices.Concat(leaves, spines, tops[:1]) {
			write(t, n, "k", n.Config.Name, kv.Fabric)
		}
		tops[0].ends[1].cable.Set(NoCarrier)
		onlyAt("top", tops[0], spines[0], leaves[0], leaves[1])
		expectValue(t, f.Nodes(), "k", tops[0].Config.Name)
	})
}

func TestLeavesWithAViewReadAndWriteValues(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, tops := startWithViews(t, f, fiveStages)
		write(t, leaves[0], "leaf", "v", kv.Fabric)
		write(t, spines[0], "spine", "v", kv.South)
		write(t, tops[0], "top", "v", kv.South)
		check(t, f)
		expectValue(t, f.Nodes(), "leaf", "v")
		expectValue(t, leaves, "top", "v")
		expectValue(t, leaves[:2], "spine", "v")
		expectValue(t, leaves[2:], "spine", "")

		tops[0].ends[1].cable.Set(NoCarrier)
		for _, e := range leaves[0].ends {
			e.cable.Set(NoCarrier)
		}
		f.Run(2 * time.Second)
		expectValue(t, without(f.Nodes(), leaves[0]), "leaf", "")
		expectValue(t, leaves[1:2], "top", "v")
		expectValue(t, leaves[2:], "top", "")

		for _, c := range f.Cables {
			c.Set(Working)
		}
		check(t, f)
		expectValue(t, f.Nodes(), "leaf", "v")
		expectValue(t, leaves, "top", "v")
		spines[0].Crash(true, false)
		f.Run(10 * time.Second)
		expectValue(t, leaves, "spine", "")
		expectValue(t, leaves[:2], "top", "")
		expectValue(t, f.Nodes(), "leaf", "v")
	})
}

func TestValuesPassBetweenLeavesWithAView(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, spines, _ := f.AddClos(Clos{Pods: 1, Leaves: 3, Spines: 1})
		f.Connect(leaves[0], leaves[1], 1, 1)
		for _, leaf := range leaves {
			leaf.AskForView()
		}
		leaves[0].ends[0].cable.Set(NoCarrier)
		f.StartAll()
		check(t, f)
		write(t, leaves[0], "out", "v", kv.Fabric)
		write(t, leaves[2], "in", "v", kv.Fabric)
		write(t, spines[0], "south", "v", kv.South)
		check(t, f)
		expectValue(t, f.Nodes(), "out", "v")
		expectValue(t, f.Nodes(), "in", "v")
		expectValue(t, leaves[:1], "south", "")

		leaves[2].ends[0].cable.Set(NoCarrier)
		f.Run(5 * time.Second)
		expectValue(t, leaves[:2], "in", "")
	})
}

func TestValuesDoNotPassOverARefusedLinkBetweenLeaves(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, _, _ := f.AddClos(Clos{Pods: 1, Leaves: 2, Spines: 1})
		f.Connect(leaves[0], leaves[1], 1, 1)
		for i, leaf := range leaves {
			leaf.AskForView()
			leaf.Config.Pod, leaf.Config.TierPinned = uint16(1+i), true
		}
		leaves[0].ends[0].cable.Set(NoCarrier)
		f.StartAll()
		check(t, f)
		write(t, leaves[0], "out", "v", kv.Fabric)
		check(t, f)
		expectValue(t, leaves[1:], "out", "")
	})
}

func TestValuesStillComeThroughTheFabricWhenALinkBetweenLeavesIsRefused(t *testing.T) {
	eachModel(t, func(t *testing.T, f *Fabric) {
		leaves, _, _ := f.AddClos(Clos{Pods: 1, Leaves: 2, Spines: 1})
		f.Connect(leaves[0], leaves[1], 1, 1)
		for _, leaf := range leaves {
			leaf.AskForView()
			leaf.Config.Pod, leaf.Config.TierPinned = 1, true
		}
		f.StartAll()
		check(t, f)
		write(t, leaves[0], "out", "v", kv.Fabric)
		check(t, f)

		moved := *leaves[1].Config
		moved.Pod = 2
		leaves[1].Reload(&moved)
		check(t, f)
		expectValue(t, f.Nodes(), "out", "v")
	})
}

func TestWithNoTiersASouthwardValueStaysWithItsWriter(t *testing.T) {
	f := New(1, Options{Peering: config.PeerPerLink, Delay: time.Millisecond})
	_, spines, _ := f.AddClos(fiveStages)
	f.StartAll()
	check(t, f)
	write(t, spines[0], "k", "v", kv.South)
	check(t, f)
	expectValue(t, spines[:1], "k", "v")
	expectValue(t, without(f.Nodes(), spines[0]), "k", "")
}

// To SPF a controller is cut off for ever.
func TestAControllersValuesOutlastFailuresButNotItself(t *testing.T) {
	for seed := range uint64(4) {
		f := New(seed, Options{Peering: config.PeerPerLink, Delay: 5 * time.Millisecond})
		leaves, spines, _ := f.AddClos(fiveStages)
		controller := f.addNode("controller", 64512)
		controller.Config.FIB.Enabled = false
		f.Reflectors = append(f.Reflectors, controller)
		for _, spine := range spines[:2] {
			f.addManagementLine(spine, controller, false)
		}
		f.StartAll()
		f.Run(time.Minute)
		write(t, controller, "k", "controller", kv.South)
		write(t, leaves[3], "k", "leaf", kv.Fabric)
		f.Run(time.Second)
		expectValue(t, f.Nodes(), "k", "controller")

		forbidValueChange(t, f.Nodes())
		spines[0].ends[0].cable.Set(NoCarrier)
		f.Run(time.Minute)
		spines[1].SetManagement(controller, false)
		f.Run(time.Minute)

		for _, n := range f.Nodes() {
			n.Router().Values.Observe = nil
		}
		controller.Crash(false, false)
		f.Run(15 * time.Second)
		expectValue(t, f.Nodes(), "k", "leaf")
		check(t, f)
	}
}

func TestValuesCountAgainWhenAnImposedViewReturns(t *testing.T) {
	for seed := range uint64(12) {
		m := &mix{Fabric: New(seed, Options{Peering: config.PeerReflectors, Reflectors: 2, Delay: 20 * time.Millisecond})}
		leaves, _, _ := m.AddClos(fiveStages)
		m.imposeViews()
		m.StartAll()
		check(t, m.Fabric)
		write(t, leaves[0], "k", "v", kv.Fabric)
		for _, state := range []CableState{NoCarrier, Working} {
			leaves[3].ends[0].cable.Set(state)
			leaves[3].ends[1].cable.Set(state)
			m.Run(200 * time.Millisecond)
		}
		check(t, m.Fabric)
		expectValue(t, leaves, "k", "v")
	}
}
