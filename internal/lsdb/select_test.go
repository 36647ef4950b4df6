package lsdb

import (
	"math"
	"runtime"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestSelectionRules(t *testing.T) {
	r := newRig(t)
	small, large, originator := r.connect(node(2), Role{}), r.connect(node(3), Role{}), r.connect(node(9), Role{})
	nlri := prefixOf(node(9), "10.0.0.0/24")

	large.announce(nlri, metric(5, 1))
	small.announce(nlri, metric(5, 2))
	r.wantMetric(nlri, 1) // rule 4: the largest BGP ID
	small.announce(nlri, metric(6, 3))
	r.wantMetric(nlri, 3) // rule 3: the highest sequence
	small.announce(nlri, metric(4, 4))
	r.wantMetric(nlri, 1) // rule 2: a peer's new copy replaces its old one
	originator.announce(nlri, metric(1, 5))
	r.wantMetric(nlri, 5) // rule 1: the originator's own

	r.RemovePeer(r.now, originator.id, time.Hour)
	r.pass(0)
	r.wantMetric(nlri, 1) // a retained copy loses rule 1
}

func TestASequenceAloneIsFloodedButNoChangeForSPF(t *testing.T) {
	r := newRig(t)
	from, to := r.connect(node(2), Role{}), r.connect(node(3), Role{})
	nlri := prefixOf(node(2), "10.0.0.0/24")
	from.announce(nlri, metric(1, 7))
	if changes := r.TakeChanges(nil, 10); len(changes) != 1 || changes[0].Old != nil || changes[0].New.Metric != 7 {
		t.Fatalf("changes = %+v", changes)
	}
	to.read()

	from.announce(nlri, metric(1, 7))
	if came := to.read(); len(came) != 0 {
		t.Fatal("an unchanged NLRI was flooded")
	}
	from.announce(nlri, metric(2, 7))
	if to.has(nlri).Sequence != 2 || len(r.TakeChanges(nil, 10)) != 0 || from.has(nlri) != nil {
		t.Fatal("want the new sequence flooded onwards only, and SPF left alone")
	}
}

func TestASlowPeerGetsTheNewestVersionAndTopologyFirst(t *testing.T) {
	r := newRig(t)
	from, slow := r.connect(node(2), Role{}), r.connect(node(3), Role{})
	nlri := prefixOf(node(2), "10.0.0.0/24")
	for i := range 1000 {
		from.announce(nlri, metric(uint64(i), uint32(i)))
		passing := prefixOf(node(2), numbered(i))
		from.announce(passing, metric(1, 1))
		from.withdraw(passing)
	}
	from.announce(nodeOf(node(2)), &bgpls.Attribute{HasSequence: true})

	came := slow.read()
	if len(came) != 2 || came[0] != string(nodeOf(node(2)).Append(nil)) || slow.has(nlri).Metric != 999 || r.entries.Last() > 2 {
		t.Fatalf("%d NLRI came, from %d entries", len(came), r.entries.Last())
	}
}

func TestReflectionRules(t *testing.T) {
	internal := func(number uint32) bgpls.NodeID { return bgpls.NodeID{AS: self.AS, RouterID: bgpls.RouterID(number)} }
	for _, c := range []struct {
		name             string
		from, to         bgpls.NodeID
		fromRole, toRole Role
		relayed          bool
	}{
		{"internal to internal", internal(2), internal(3), Role{}, Role{}, false},
		{"client to internal", internal(2), internal(3), Role{Client: true}, Role{}, true},
		{"internal to client", internal(2), internal(3), Role{}, Role{Client: true}, true},
		{"internal to external", internal(2), node(3), Role{}, Role{}, true},
		{"external to internal", node(2), internal(3), Role{}, Role{}, true},
		{"reflector to reflector", node(2), node(3), Role{Reflector: true}, Role{Reflector: true}, false},
	} {
		r := newRig(t)
		from, to := r.connect(c.from, c.fromRole), r.connect(c.to, c.toRole)
		from.announce(prefixOf(c.from, "0.0.0.0/0"), metric(1, 1))
		if got := to.has(prefixOf(c.from, "0.0.0.0/0")) != nil; got != c.relayed {
			t.Errorf("%s: relayed = %t", c.name, got)
		}
	}
}

func TestWhatSPFCannotUseIsStillFlooded(t *testing.T) {
	r := newRig(t)
	from, to := r.connect(node(2), Role{}), r.connect(node(3), Role{})
	sequenceOnly := (&bgpls.Attribute{Sequence: 3, HasSequence: true}).Append(bgpls.IPv4PrefixNLRI, nil)
	sent := map[string][]byte{
		string(prefixOf(node(2), "10.0.0.0/24").Append(nil)): nil,
		string(prefixOf(node(2), "10.0.1.0/24").Append(nil)): sequenceOnly,
		"\x00\x63\x00\x02\xab\xcd":                           sequenceOnly,
	}
	for nlri, attribute := range sent {
		from.must(from.reach([]byte(nlri), attribute))
	}
	to.read()
	for nlri, attribute := range sent {
		if got, held := to.holds[nlri]; !held || string(got) != string(attribute) {
			t.Errorf("NLRI %x came with %x, want %x", nlri, got, attribute)
		}
	}
	if changes := r.TakeChanges(nil, 10); len(changes) != 0 {
		t.Errorf("SPF got %+v", changes)
	}
}

func TestAMalformedAttributeWithdrawsAtOnce(t *testing.T) {
	r := newRig(t)
	from := r.connect(node(2), Role{})
	nlri := prefixOf(node(9), "10.0.0.0/24")
	from.announce(nlri, metric(1, 1))
	from.must(from.reach(nlri.Append(nil), []byte{0x04, 0x83, 0, 9, 1}))
	if r.selected(nlri) != nil || r.Peer(from.id).Notices[Malformed] != 1 || len(r.notices) != 1 {
		t.Fatalf("selected %+v, notices %v", r.selected(nlri), r.notices)
	}
}

func TestAnOversizeVersionWithdrawsTheEarlierOne(t *testing.T) {
	r := newRig(t)
	from, to := r.connect(node(2), Role{}), r.connect(node(3), Role{})
	nlri, huge := prefixOf(node(2), "10.0.0.0/24"), metric(2, 1)
	huge.Tags = make([]uint32, 1100)
	from.announce(nlri, metric(1, 1))
	to.read()
	from.announce(nlri, huge)
	if to.has(nlri) != nil || r.Counts().Notices[Oversize] != 1 {
		t.Fatal("want it withheld, withdrawn and counted")
	}
}

func TestRefreshRepeatsEverythingButNotEndOfRIB(t *testing.T) {
	r := newRig(t)
	to := r.connect(node(3), Role{})
	for i := range 500 {
		r.originate(prefixOf(self, numbered(i)), metric(0, 0))
	}
	to.read()
	first := r.Peer(to.id)
	r.Refresh(to.id)
	if came := to.read(); len(came) != 500 || !first.SentEndOfRIB || first.UpdatesOut > 8 || r.Peer(to.id).UpdatesOut != 2*first.UpdatesOut-1 {
		t.Fatalf("%d NLRI came again; %d UPDATEs, then %d", len(came), first.UpdatesOut, r.Peer(to.id).UpdatesOut)
	}
}

// FuzzReceive also checks that nothing is left once the sender has gone.
func FuzzReceive(f *testing.F) {
	seed := newRig(f).connect(node(2), Role{})
	for _, nlri := range []*bgpls.NLRI{prefixOf(node(2), "10.0.0.0/24"), prefixOf(self, "0.0.0.0/0"), nodeOf(self), nodeOf(node(5))} {
		f.Add(seed.reach(nlri.Append(nil), metric(math.MaxUint64, 1).Append(nlri.Type, nil))[19:], seed.session.AppendUnreach(nil, nlri.Append(nil))[19:])
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		testenv.LimitAllocation(t, len(first)+len(second))
		r := newRig(t)
		from, to := r.connect(node(2), Role{}), r.connect(node(3), Role{})
		for _, body := range [][]byte{first, second} {
			_ = r.Receive(r.now, from.id, body)
			r.TakeChanges(nil, math.MaxInt)
			to.read()
		}
		r.RemovePeer(r.now, from.id, 0)
		r.pass(time.Hour)
		r.TakeChanges(nil, math.MaxInt)
		to.read()
		if left := len(to.holds) + r.entries.Len() + r.copies.Len() + len(r.origins) + len(r.templates.ids) + len(r.paths.ids) + len(r.heads.ids) + r.size(); left != 0 {
			t.Fatalf("%d things are left", left)
		}
	})
}

// BenchmarkLoad takes a table from two reflectors, with a sequence number per prefix.
func BenchmarkLoad(b *testing.B) {
	const count = 1_000_000
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for b.Loop() {
		r, before := newRig(b), heap()
		for _, reflector := range []*scripted{r.connect(node(2), Role{Reflector: true}), r.connect(node(3), Role{Reflector: true})} {
			for i := range count {
				reflector.announce(prefixOf(node(10+uint32(i/100)), numbered(i)), metric(uint64(i), 0))
			}
		}
		b.ReportMetric((heap()-before)/float64(r.Counts().Prefixes), "B/NLRI")
	}
}

func TestAnOriginatorsWithdrawalIsTheLastWordUnlessItFeedsAView(t *testing.T) {
	for _, feeds := range []bool{false, true} {
		r := newRig(t)
		originator, relay := r.connect(node(2), Role{}), r.connect(node(3), Role{})
		if feeds {
			r.MarkFeeder(r.now, originator.id)
		}
		nlri := prefixOf(node(2), "10.0.0.0/24")
		originator.announce(nlri, metric(1, 7))
		relay.announce(nlri, metric(1, 7))
		originator.withdraw(nlri)
		if kept := r.selected(nlri) != nil; kept != feeds {
			t.Errorf("feeds %t: the relayed copy is kept: %t", feeds, kept)
		}
	}
}
