package lsdb

import (
	"math"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

func TestADownNoticeComesBeforeTheWithdrawal(t *testing.T) {
	r := newRig(t)
	to := r.connect(node(2), Role{})
	nlri := prefixOf(self, "10.0.0.0/24")
	var last uint64
	want := func(status bgpls.Status) {
		t.Helper()
		got := to.has(nlri)
		if got == nil || got.Status != status || got.Sequence <= last {
			t.Fatalf("the peer has %+v, want status %d above sequence %d", got, status, last)
		}
		last = got.Sequence
	}

	r.originate(nlri, metric(0, 1))
	want(bgpls.StatusUp)
	r.Retract(r.now, nlri)
	r.pass(1900 * time.Millisecond)
	want(bgpls.StatusUnreachable)
	r.originate(nlri, metric(0, 1))
	r.pass(time.Minute)
	want(bgpls.StatusUp)

	r.Retract(r.now, nlri)
	want(bgpls.StatusUnreachable)
	r.pass(2100 * time.Millisecond)
	if to.has(nlri) != nil {
		t.Fatal("not withdrawn")
	}
	r.pass(time.Hour)
	r.originate(nlri, metric(0, 1))
	want(bgpls.StatusUp)
}

func TestOurOwnNLRIIsOutbidAtOnceAndThenSlowly(t *testing.T) {
	r := newRig(t)
	peer := r.connect(node(2), Role{})
	nlri := prefixOf(self, "10.0.0.0/24")
	r.originate(nlri, metric(0, 1))
	ours := peer.has(nlri).Sequence
	want := func(sequence uint64) {
		t.Helper()
		if got := peer.has(nlri); got.Sequence != sequence || got.Metric != 1 {
			t.Fatalf("the peer has %+v, want sequence %d", got, sequence)
		}
	}

	peer.announce(nlri, metric(ours, 1))
	peer.announce(nlri, metric(ours-1, 9))
	want(ours)
	peer.announce(nlri, metric(ours, 9))
	want(ours + 1)
	peer.announce(nlri, metric(9<<32, 9))
	r.pass(4900 * time.Millisecond)
	want(ours + 1)
	r.pass(200 * time.Millisecond)
	want(9<<32 + 1)
	if r.Sequence()>>32 != 9 || r.Counts().Notices[OwnNLRI] != 2 {
		t.Fatalf("sequence %#x, notices %v", r.Sequence(), r.notices)
	}
}

func TestTheLastSequenceNumberDoesNotSpread(t *testing.T) {
	r := newRig(t)
	peer := r.connect(node(2), Role{})
	nlri := prefixOf(self, "10.0.0.0/24")
	r.originate(nlri, metric(0, 1))
	peer.announce(nlri, metric(math.MaxUint64-1, 9))
	if got := peer.has(nlri); got.Sequence != math.MaxUint64 || r.Sequence()>>32 != 1 {
		t.Fatalf("the peer has %+v; the next sequence is %#x", got, r.Sequence())
	}
	r.originate(nlri, metric(0, 2))
	if got := peer.has(nlri); got.Metric != 2 || got.Sequence>>32 != 1 {
		t.Fatalf("after the wrap the peer has %+v", got)
	}
}

func TestAnNLRIOfAnEarlierRunIsWithdrawnOnceSettled(t *testing.T) {
	r := newRig(t)
	r.own.settled = false
	peer := r.connect(node(2), Role{})
	old := prefixOf(self, "10.0.0.0/24")
	peer.announce(old, metric(5<<32, 1))
	r.pass(time.Minute)
	if peer.has(old) != nil || r.selected(old) != nil || r.Peer(peer.id).SentEndOfRIB {
		t.Fatal("answered, adopted, or sent End-of-RIB before Settle")
	}

	r.Settle(r.now)
	r.pass(0)
	if got := peer.has(old); got == nil || got.Status != bgpls.StatusUnreachable || got.Sequence != 5<<32+1 {
		t.Fatalf("the peer has %+v", got)
	}
	r.pass(3 * time.Second)
	peer.announce(old, metric(5<<32, 1))
	r.pass(6 * time.Second)
	if peer.has(old) != nil || r.Counts().Notices[OwnNLRI] != 1 {
		t.Fatalf("an echo was answered: %v", r.notices)
	}
}
