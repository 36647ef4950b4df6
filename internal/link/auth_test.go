package link

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

// ring makes keys from short names, such as "old none".
func ring(t testing.TB, names string) fabrickey.Ring {
	t.Helper()
	if names == "" {
		return fabrickey.Ring{}
	}
	file := strings.NewReplacer("old", "the-old-key-of-this-fabric", "new", "the-new-key-of-this-fabric", " ", "\n").Replace(names)
	keys, err := fabrickey.Parse("keys", []byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

// keyPasses switches a key on, replaces it, and switches it off.
var keyPasses = []string{"none old", "old none", "old", "old new", "new old", "new", "new none", "none new", ""}

func (e *end) setKeys(names string) {
	e.node.Keys = ring(e.segment.t, names)
	e.change(func(*device, *config.Link) {})
}

func newKeyedSegment(t *testing.T, count int) *segment {
	s := newSegment(t, count)
	for _, e := range s.ends {
		e.setKeys("old")
	}
	return s
}

// record keeps all that an end sends from now on.
func (s *segment) record(sender *end) *[][]byte {
	tape := new([][]byte)
	s.lose = func(from, _ *end, packet []byte) bool {
		if from == sender {
			*tape = append(*tape, packet)
		}
		return false
	}
	return tape
}

func (e *end) wantAllRefused(tape [][]byte, from netip.Addr) {
	s := e.segment
	s.t.Helper()
	for _, packet := range tape {
		if e.receive(s.now, onehop.Datagram{Payload: packet, From: from, HopLimit: onehop.HopLimit}) {
			s.t.Fatalf("a hello was accepted: %+v", e.view())
		}
		s.settle()
	}
	if len(tape) == 0 {
		s.t.Fatal("nothing was recorded")
	}
}

func TestSignedHellosFormLinksWithoutATimer(t *testing.T) {
	s := newKeyedSegment(t, 2)
	s.settle()
	s.wantUsable(true)
	if p := s.ends[0].view(); p.Problem != "" || p.Neighbors[0].Key != ring(t, "old").Signer().ID() {
		t.Fatalf("%+v", p)
	}
	s.advance(10 * time.Second)
	before := s.sent
	if s.advance(time.Minute); s.sent-before != 2*60 {
		t.Fatalf("%d hellos in a quiet minute", s.sent-before)
	}
	s.wantUndisturbed()
}

func TestSignedHellosOnACrowdedAndLossySegment(t *testing.T) {
	s := newKeyedSegment(t, maxAnswers+4)
	random := rand.New(rand.NewPCG(1, 2))
	s.lose = func(_, _ *end, _ []byte) bool { return random.IntN(10) == 0 }
	s.advance(time.Second)
	s.wantUsable(true)
}

func TestRefusalsNameTheKeys(t *testing.T) {
	old, other := ring(t, "old").Signer().String(), ring(t, "new").Signer().String()
	for _, c := range []struct {
		ours, theirs string
		refusal      port.Refusal
		words        string
	}{
		{"old", "", port.NoKey, "not signed"},
		{"old", "none old", port.NoKey, "not signed"},
		{"old none", "new", port.UnknownKey, "key " + other + ", and we have " + old + ", none"},
		{"", "old", port.UnknownKey, "we have no key-file"},
		{"old new", "new", port.Unanswered, "does not hear or accept us"},
	} {
		s, a, b := newPair(t)
		a.setKeys(c.ours)
		b.setKeys(c.theirs)
		s.advance(5 * time.Second)
		p := a.view()
		if wantText(t, p.Problem, c.words); p.Refusal != c.refusal || len(p.Neighbors) != 0 || s.sent > 200 {
			t.Errorf("%q hears %q: %d hellos, %+v", c.ours, c.theirs, s.sent, p)
		}
	}
}

func TestAnyChangeToASignedHelloIsNoticed(t *testing.T) {
	s := newKeyedSegment(t, 2)
	a, b := s.ends[0], s.ends[1]
	s.settle()
	b.revise(s.now)
	hello := b.step(s.now, b.statuses())[0]
	tape := [][]byte{append(slices.Clone(hello), 0)}
	for i := range hello {
		altered := slices.Clone(hello)
		altered[i] ^= 1
		tape = append(tape, altered, hello[:i])
	}
	b.dead = true
	a.wantAllRefused(tape, b.linkLocal)
	a.wantAllRefused([][]byte{hello}, netip.MustParseAddr("fe80::99"))
	if a.view().Refusal != port.BadSignature || !a.receive(s.now, onehop.Datagram{Payload: hello, From: b.linkLocal, HopLimit: onehop.HopLimit}) {
		t.Fatalf("%+v", a.view())
	}
}

func TestRecordedHellosDoNothing(t *testing.T) {
	for name, between := range map[string]func(s *segment, a, b *end){
		"the link is in use": func(*segment, *end, *end) {},
		"after a goodbye":    func(s *segment, _, b *end) { s.broadcast(b, b.goodbye(s.now)); b.dead = true },
		"after a silence":    func(s *segment, _, b *end) { b.dead = true; s.advance(5 * time.Second) },
		"after a pause": func(_ *segment, _, b *end) {
			b.pause(time.Minute)
			b.start(true)
			b.setKeys("old")
		},
		"we restart, with the clock set back": func(s *segment, a, b *end) {
			s.now, b.dead = s.now.Add(-time.Hour), true
			a.start(false)
			a.setKeys("old")
		},
		"on another port of ours, with the same addresses": func(s *segment, a, b *end) {
			d, link := a.device, a.config
			a.machine, b.dead = &machine{id: a.id + 1, node: a.node}, true
			a.configure(s.now, d, link)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newKeyedSegment(t, 2)
			a, b := s.ends[0], s.ends[1]
			tape := s.record(b)
			s.advance(2 * time.Second)
			between(s, a, b)
			s.settle()
			s.lose = nil
			before := a.view().Neighbors
			a.wantAllRefused(*tape, b.linkLocal)
			if after := a.view().Neighbors; len(after) != len(before) || b.dead != (len(after) == 0) {
				t.Fatalf("%+v became %+v", before, after)
			}
			if !b.dead {
				s.wantUndisturbed()
			}
		})
	}
}

func TestLaterHellosOfAParallelLinkDoNothing(t *testing.T) {
	s := newKeyedSegment(t, 2)
	a, b := s.ends[0], s.ends[1]
	s.settle()
	parallel := &segment{t: t, now: s.now}
	for _, e := range s.ends {
		twin := &end{machine: &machine{id: e.id + 1, node: e.node}, segment: parallel, changes: map[bgpls.NodeID]int{}, usable: map[bgpls.NodeID]bool{}}
		twin.configure(s.now, e.device, e.config)
		parallel.ends = append(parallel.ends, twin)
	}
	tape := parallel.record(parallel.ends[1])
	parallel.settle()
	parallel.wantUsable(true)
	*tape = append(*tape, parallel.ends[1].goodbye(s.now)...)
	s.lose = func(_, _ *end, _ []byte) bool { return true } // so that b's numbers on this link stay lower
	a.wantAllRefused(*tape, b.linkLocal)
	s.lose = nil
	s.advance(10 * time.Second)
	s.wantUndisturbed()
}

func TestOnlySignedChallengesAreAnswered(t *testing.T) {
	const challenge = 12345
	for _, signer := range []string{"none", "old"} {
		s, a, b := newPair(t)
		a.setKeys("old none")
		b.setKeys(signer)
		b.dead = true
		h := b.newHello(s.now)
		h.Challenge = challenge
		a.receive(s.now, onehop.Datagram{Payload: b.appendHello(nil, h, 0, 0)[0], From: b.linkLocal, HopLimit: onehop.HopLimit})
		answered := slices.ContainsFunc(a.step(s.now, a.statuses()), func(packet []byte) bool {
			sent, err := parseHello(packet)
			return err == nil && slices.Contains(sent.Answers, challenge)
		})
		if answered != (signer == "old") {
			t.Errorf("signed with %s: answered is %v", signer, answered)
		}
	}
}

func TestSignedTwinsAreNamedAndRest(t *testing.T) {
	s := newKeyedSegment(t, 2)
	a, b := s.ends[0], s.ends[1]
	b.node.ID = a.node.ID
	b.setKeys("old")
	s.advance(time.Minute)
	if p := a.view(); p.Refusal != port.Duplicate || p.Twin.Name != "node2" || s.sent > 1000 {
		t.Fatalf("after %d hellos: %+v", s.sent, p)
	}
}

func TestRemovedKeyEndsEvenAPausedAdjacency(t *testing.T) {
	s := newKeyedSegment(t, 2)
	s.settle()
	s.ends[1].pause(time.Hour)
	if s.ends[0].setKeys("new"); len(s.ends[0].view().Neighbors) != 0 {
		t.Fatalf("%+v", s.ends[0].view())
	}
}

func TestKeysChangeUnderRealHellosAndBFD(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	a, b := n.startPair(1)
	n.waitBFDPackets(a, 2)
	before := a.Counters().BFD.Refused + b.Counters().BFD.Refused
	for _, names := range keyPasses {
		for i, m := range []*Manager{a, b} {
			settings, other := testSettings(i+1, []string{"a*", "b*"}[i]), []*Manager{b, a}[i]
			settings.Keys = ring(t, names)
			m.Configure(settings)
			n.wait(other, "the key", func(ports []port.Port) bool {
				return len(ports[0].Neighbors) == 1 && ports[0].Neighbors[0].Key == settings.Keys.Signer().ID()
			})
			n.waitBFDPackets(m, 2)
		}
		if names == "new" {
			restore := n.drop("a0", "udp dport 3784 udp length != 60") // all that is not signed
			n.waitBFDPackets(a, 6)
			restore()
		}
	}
	n.wantFlaps(a, 0)
	n.wantFlaps(b, 0)
	if refused := a.Counters().BFD.Refused + b.Counters().BFD.Refused; refused != before {
		t.Fatalf("%d BFD packets were refused", refused-before)
	}
}

// fuzzKeyedPort gives any bytes to a port that has a keyed neighbour: as they
// are, and signed by somebody who has the key but is not live.
func fuzzKeyedPort(t *testing.T, b []byte) {
	key, source := ring(t, "old").Signer(), linkLocalAddress(9).prefix.Addr()
	s := newKeyedSegment(t, 2)
	a := s.ends[0]
	s.settle()
	a.wantAllRefused([][]byte{b}, s.ends[1].linkLocal)
	if h, err := parseHello(b); err == nil && len(b) < maxProbe-signatureSize && !slices.Contains(h.Answers, a.challenge) {
		a.wantAllRefused([][]byte{signHello(slices.Clone(b), key, source)}, source)
		if refusal := a.view().Refusal; refusal == "" {
			t.Fatal("no reason is shown")
		}
	}
	s.advance(2 * time.Second)
	s.wantUndisturbed()
}
