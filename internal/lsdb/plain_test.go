package lsdb

import (
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

// These are things that RFC 9815 allows a router to do, and that bgpspf never does itself.

func TestAFlappingNLRIDoesNotKeepAWithdrawnOne(t *testing.T) {
	for _, c := range []struct {
		name   string
		step   uint64 // of the sequence number
		within time.Duration
	}{{"new versions", 1, 1200 * time.Millisecond}, {"one version", 0, 12 * time.Second}} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			relay, flapping := r.connect(node(2), Role{}), prefixOf(node(8), "10.8.0.0/24")
			relay.announce(farPrefix, metric(1, 1))
			relay.announce(flapping, metric(1, 1))
			relay.withdraw(flapping)
			relay.withdraw(farPrefix)
			for sequence, end := 1+c.step, r.now.Add(c.within); r.now.Before(end); sequence += c.step {
				relay.announce(flapping, metric(sequence, 1))
				r.pass(100 * time.Millisecond)
				relay.withdraw(flapping)
				r.pass(100 * time.Millisecond)
			}
			r.wantGone(farPrefix)
		})
	}
}

func TestANodeThatWithdrawsItselfWithoutNoticeIsGoneBeyondItsNeighbours(t *testing.T) {
	ours := &bgpls.Attribute{Sequence: 1, HasSequence: true, Private: []bgpls.PrivateTLV{FingerprintTLV(9)}}
	for attribute, wantStale := range map[*bgpls.Attribute]int{plainNode: 0, ours: 2} {
		r := newRig(t)
		relay := r.connect(node(2), Role{})
		r.peer(relay.id).Lingers = true
		relay.announce(farNode, attribute)
		relay.announce(farPrefix, metric(1, 1))
		relay.withdraw(farNode)
		relay.withdraw(farPrefix)
		r.pass(1100 * time.Millisecond)
		if counts := r.Counts(); counts.Total() != wantStale || counts.Stale != wantStale {
			t.Errorf("%+v are left, want %d stale NLRI", counts, wantStale)
		}
	}
}

func TestANodeMayChangeItsDescriptors(t *testing.T) {
	r := newRig(t)
	originator, renewed := r.connect(node(9), Role{}), nodeOf(node(9))
	renewed.AddIGPRouterIDs()
	originator.announce(farNode, plainNode)
	originator.announce(renewed, plainNode)
	originator.withdraw(farNode)
	if !r.Heard(node(9)) || !r.Connected(node(9)) {
		t.Fatal("the node went with its first Node NLRI")
	}
	originator.withdraw(renewed)
	if r.Heard(node(9)) || r.Connected(node(9)) {
		t.Fatal("the node outlived its last Node NLRI")
	}
}

func TestAClosedSessionLosesRule1AtOnce(t *testing.T) {
	r := newRig(t)
	originator, relay, next := r.connect(node(9), Role{}), r.connect(node(2), Role{}), r.connect(node(3), Role{})
	const count = 2*workPerTick + 1
	for i := range count {
		originator.announce(prefixOf(node(9), numbered(i)), metric(1, 1))
		relay.announce(prefixOf(node(9), numbered(i)), metric(2, 2))
	}
	last := prefixOf(node(9), numbered(count-1))
	r.wantMetric(last, 1)

	r.RemovePeer(r.now, originator.id, time.Hour)
	r.pass(0)
	r.wantMetric(last, 2)
	if got := next.has(last); got == nil || got.Metric != 2 {
		t.Fatalf("flooded %+v", got)
	}
	relay.withdraw(last)
	r.pass(2 * time.Second)
	r.wantGone(last)
}

func TestPrefixesCannotCrowdOutLinks(t *testing.T) {
	r := newRig(t)
	r.settings.NLRIPerOriginator = 2
	from := r.connect(node(2), Role{})
	for i := range 3 {
		from.announce(prefixOf(node(2), numbered(i)), metric(1, 1))
	}
	for i := range uint32(3) {
		link := bgpls.LinkDescriptor{HasIDs: true, LocalID: 1 + i, Families: bgpls.IPv4}
		from.announce(&bgpls.NLRI{Type: bgpls.LinkNLRI, Protocol: bgpls.Direct, Local: node(2), Remote: self, Link: link}, metric(1, 1))
	}
	if counts := r.Counts(); counts.Prefixes != 2 || counts.Links != 2 {
		t.Fatalf("counts = %+v", counts)
	}
}
