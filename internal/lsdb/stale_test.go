package lsdb

import (
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

var (
	farNode   = nodeOf(node(9))
	farPrefix = prefixOf(node(9), "10.0.0.0/24")
	plainNode = &bgpls.Attribute{Sequence: 1, HasSequence: true}
)

// lostReflector returns a database that had a far node from a session that is now closed.
func lostReflector(t *testing.T) *rig {
	r := newRig(t)
	reflector := r.connect(node(2), Role{Reflector: true})
	reflector.announce(farNode, plainNode)
	reflector.announce(farPrefix, metric(1, 1))
	r.RemovePeer(r.now, reflector.id, 3*time.Second)
	return r
}

func (r *rig) wantGone(nlri *bgpls.NLRI) {
	r.t.Helper()
	if got := r.selected(nlri); got != nil {
		r.t.Fatalf("still selected: %+v", got)
	}
}

func TestStaleNLRIOutliveEndOfRIBAndEndAtTheLimit(t *testing.T) {
	r := lostReflector(t)
	back := r.connect(node(2), Role{Reflector: true})
	back.endOfRIB()
	r.pass(50 * time.Second)
	r.wantMetric(farPrefix, 1)
	if r.Counts().Stale != 2 || r.connect(node(3), Role{}).has(farPrefix) != nil {
		t.Fatal("want them stale, and not sent")
	}
	r.pass(15 * time.Second)
	r.wantGone(farPrefix)
}

func TestRetainedCopiesAreNotSentOnNewSessions(t *testing.T) {
	if r := lostReflector(t); r.connect(node(3), Role{}).has(farPrefix) != nil {
		t.Fatal("sent")
	}
}

func TestALiveCopyIsSentWhileAShorterRetainedOneIsSelected(t *testing.T) {
	r := lostReflector(t)
	relay, next := r.connect(node(4), Role{}), r.connect(node(3), Role{})
	next.read()
	for _, p := range []*scripted{next, relay} {
		// Each learned it from a third node, so its path is longer.
		var learned update.Message
		third := update.Session{Local: node(9), Remote: p.session.Local, NextHop: node(9).RouterID.Addr(), SAFI: 80, MaxSize: 4096}
		nlri, attribute := farPrefix.Append(nil), metric(1, 1).Append(farPrefix.Type, nil)
		message := third.AppendReach(nil, third.AppendAttributes(nil, "", attribute, true), nlri)
		third.Local, third.Remote = third.Remote, third.Local
		if err := learned.Parse(&third, message[19:]); err != nil {
			t.Fatal(err)
		}
		p.must(p.session.AppendReach(nil, p.session.AppendAttributes(nil, update.Path(learned.Path), attribute, true), nlri))
	}
	if next.has(farPrefix) == nil {
		t.Fatal("not sent")
	}
}

func TestStaleNLRIGoWhenTheirOriginatorIsHeardWithoutThem(t *testing.T) {
	r := lostReflector(t)
	back := r.connect(node(2), Role{Reflector: true})
	back.endOfRIB()
	r.pass(10 * time.Second)
	back.announce(farNode, plainNode)
	r.pass(2 * time.Second)
	r.wantMetric(farPrefix, 1)
	r.pass(2 * time.Second)
	r.wantGone(farPrefix)
}

func TestStaleNLRIGoWhenTheirOriginatorIsCutOff(t *testing.T) {
	r := lostReflector(t)
	r.SetCutOff(r.now, node(9), true)
	r.pass(7 * time.Second)
	r.wantGone(farNode)
}

func TestAWithdrawnDownNoticeDoesNotBringBackARetainedCopy(t *testing.T) {
	r := lostReflector(t)
	other, down := r.connect(node(3), Role{}), metric(2, 1)
	down.Status = bgpls.StatusUnreachable
	other.announce(farPrefix, down)
	other.withdraw(farPrefix)
	r.wantGone(farPrefix)
}

func TestAWithdrawnDownNoticeDoesNotBringBackAHungRelaysCopy(t *testing.T) {
	r := newRig(t)
	hung, live, down := r.connect(node(2), Role{}), r.connect(node(3), Role{}), metric(2, 1)
	down.Status = bgpls.StatusUnreachable
	hung.announce(farPrefix, metric(1, 1))
	live.announce(farPrefix, down)
	live.withdraw(farPrefix)
	r.wantGone(farPrefix)

	hung.announce(farPrefix, metric(3, 5))
	r.wantMetric(farPrefix, 5)
}

func TestARelayedWithdrawalTakesEffectWithinASecond(t *testing.T) {
	r := newRig(t)
	relay, next := r.connect(node(2), Role{}), r.connect(node(3), Role{})
	relay.announce(farNode, plainNode)
	next.read()
	relay.withdraw(farNode)
	if next.has(farNode) != nil {
		t.Fatal("the withdrawal was not flooded at once")
	}
	r.pass(time.Second)
	r.wantGone(farNode)
}

func TestTheOriginatorsEndOfRIBEndsWhatItDidNotRepeat(t *testing.T) {
	r := newRig(t)
	originator, next := r.connect(node(9), Role{}), r.connect(node(3), Role{})
	originator.announce(farPrefix, metric(1, 1))
	r.RemovePeer(r.now, originator.id, time.Minute)
	r.pass(30 * time.Second)
	if next.has(farPrefix) == nil {
		t.Fatal("a restarting node's NLRI was withdrawn")
	}
	r.connect(node(9), Role{}).endOfRIB()
	r.pass(0)
	r.wantGone(farPrefix)
}

func TestAnOriginatorIsWarnedOfADownNoticeOnce(t *testing.T) {
	r := newRig(t)
	originator, nlri := r.connect(node(2), Role{}), prefixOf(node(2), "10.0.0.0/24")
	originator.announce(nlri, metric(1, 10))
	relays := []*scripted{r.connect(node(3), Role{}), r.connect(node(4), Role{}), r.connect(node(5), Role{})}
	for round := range uint64(2) {
		notice, warnings := metric(2+round, 10), 0
		notice.Status = bgpls.StatusUnreachable
		for _, relay := range relays {
			relay.announce(nlri, notice)
			warnings += len(originator.read())
		}
		if got := originator.has(nlri); warnings != 1 || got == nil || got.Sequence != notice.Sequence {
			t.Fatalf("round %d: warned %d times, and it holds %+v", round, warnings, got)
		}
	}
}
