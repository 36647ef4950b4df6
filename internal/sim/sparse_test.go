package sim

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
)

func sixteenSpines(t *testing.T, peering config.Peering) (f *Fabric, leaves []*Node) {
	f = New(1, Options{Peering: peering, Delay: time.Millisecond})
	leaves, _, _ = f.AddClos(Clos{Pods: 1, Leaves: 20, Spines: 16, MarkLeaves: true})
	for _, n := range f.Switches {
		n.Config.SPF.Alternates = config.AlternatesOff
	}
	f.StartAll()
	check(t, f)
	return f, leaves
}

func TestSparsePeeringCostsAFifthOfASessionPerLink(t *testing.T) {
	// What was relayed through a dead node must be announced again with its new AS
	// path, which few sessions do not make cheaper.
	changes := []struct {
		name    string
		fewerBy int
	}{{"a new prefix", 5}, {"a link failure", 5}, {"a leaf's death, until no route leads there", 5}, {"that death in all", 1}, {"a leaf that joins", 5}}
	costs := map[config.Peering][]int{}
	for _, peering := range []config.Peering{config.PeerPerLink, config.PeerSparsely} {
		f, leaves := sixteenSpines(t, peering)
		t.Logf("%s: %d sessions", peering, f.Sessions())
		count := func(change func()) int { return f.Count(func() { change(); check(t, f) }).Updates }
		prefix := count(func() { leaves[0].TogglePrefix(netip.MustParsePrefix("192.0.2.0/24"), 0) })
		link := count(func() { leaves[1].ends[0].cable.Set(NoCarrier) })

		victim := leaves[2]
		news := f.Count(func() {
			victim.Crash(true, false)
			for slices.ContainsFunc(f.Switches, func(n *Node) bool { return n.kernel[victim.Prefixes()[0]] != nil }) {
				f.Run(time.Millisecond)
			}
		}).Updates
		f.RoutesChanged = func(n *Node) {
			if n != leaves[3] && n != victim && n.kernel[leaves[3].Prefixes()[0]] == nil {
				t.Fatalf("%s loses a route while sessions move", n.Config.Name)
			}
		}
		death := news + count(func() {})
		costs[peering] = []int{prefix, link, news, death, count(victim.Start)}
	}
	for i, change := range changes {
		perLink, sparse := costs[config.PeerPerLink][i], costs[config.PeerSparsely][i]
		t.Logf("%s: %d UPDATEs with a session per link, %d with sparse peering", change.name, perLink, sparse)
		if sparse == 0 || perLink < change.fewerBy*sparse {
			t.Errorf("%s: not %d times fewer", change.name, change.fewerBy)
		}
	}
}

func TestAJoiningNodeTakesTheDatabaseFromOneNeighbourFirst(t *testing.T) {
	f, leaves := sixteenSpines(t, config.PeerSparsely)
	late := leaves[0]
	late.Crash(true, false)
	check(t, f)
	late.Start()
	for late.Router().Stage() < router.Joining {
		if peers := late.Router().DB.Peers(); len(peers) > 1 {
			t.Fatalf("%d sessions at stage %v", len(peers), late.Router().Stage())
		}
		f.Run(time.Millisecond)
	}
	check(t, f)
	if peers := late.Router().DB.Peers(); len(peers) < 2 {
		t.Fatalf("%d sessions in the end", len(peers))
	}
}

func TestSparsePeeringHasNoGapAfterAnyOneFailure(t *testing.T) {
	f := New(2, Options{Peering: config.PeerSparsely, Delay: time.Millisecond})
	leaves, spines, tops := f.AddClos(Clos{Pods: 2, Leaves: 3, Spines: 4, Tops: 1})
	f.StartAll()
	check(t, f)
	planned := f.Sessions()
	if planned > len(f.Cables)*3/4 {
		t.Fatalf("%d sessions on %d links", planned, len(f.Cables))
	}

	news := netip.MustParsePrefix("192.0.2.0/24")
	// In far less time than it takes to notice the failure, let alone to open a session.
	reachesAll := func(what string) {
		leaves[0].TogglePrefix(news, 0)
		f.Run(50 * time.Millisecond)
		for _, n := range f.Switches {
			if n.process != nil && n != leaves[0] && len(n.kernel[news]) == 0 {
				t.Fatalf("%s: %s has not heard the news", what, n.Config.Name)
			}
		}
		leaves[0].TogglePrefix(news, 0)
		check(t, f)
	}
	for _, c := range f.Cables {
		c.Set(Silent)
		reachesAll("a silent link")
		c.Set(Working)
		check(t, f)
	}
	for _, n := range append(append(spines, tops...), leaves[1:]...) {
		n.Crash(true, false)
		reachesAll(n.Config.Name + " dies")
		n.Start()
		check(t, f)
	}
	if f.Sessions() != planned {
		t.Fatalf("%d sessions are left of %d", f.Sessions(), planned)
	}
}

func TestSparsePeeringSeeksNoSessionOverARefusedCable(t *testing.T) {
	f := New(1, Options{Peering: config.PeerSparsely, Delay: time.Millisecond})
	leaf, top := f.AddSwitch("leaf"), f.AddSwitch("top")
	leaf.Config.TierPinned, top.Config.TierPinned, top.Config.Tier = true, true, 2
	f.Connect(leaf, top, 1, 1)
	f.StartAll()
	if check(t, f); f.Sessions() != 0 {
		t.Fatal("they have a session")
	}
}

// A link between two views floods nothing, which the plan cannot know.
func TestSparsePeeringStopsTryingAPlanThatDoesNotWork(t *testing.T) {
	for seed := range uint64(12) {
		f := New(seed, Options{Peering: config.PeerSparsely, Delay: time.Millisecond})
		a, b := f.AddSwitch("a"), f.AddSwitch("b")
		f.Connect(a, b, 1, 1)
		for _, name := range []string{"1", "2", "3"} {
			near, far := f.AddSwitch("near"+name), f.AddSwitch("far"+name)
			near.AskForView()
			far.AskForView()
			f.Connect(a, near, 1, 1)
			f.Connect(near, far, 1, 1)
			f.Connect(far, b, 1, 1)
		}
		f.StartAll()
		quiesce(t, f)
	}
}
