package bfd

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const ms = time.Millisecond

// pair is two sessions on a fake clock. Packets take no time.
type pair struct {
	t      *testing.T
	now    time.Time
	ends   [2]session
	cut    [2]bool // what this end sends is lost
	sent   [2][]time.Time
	random *rand.Rand
}

func newPair(t *testing.T, multiplier uint8) *pair {
	t.Helper()
	p := &pair{t: t, now: time.Unix(1e9, 0), random: rand.New(rand.NewPCG(1, 2))}
	p.ends = [2]session{newSession(1, 100*ms, multiplier), newSession(2, 100*ms, multiplier)}
	p.advance(0)
	p.want(Up, Up)
	return p
}

func (p *pair) advance(d time.Duration) {
	until := p.now.Add(d)
	for {
		for busy := true; busy; {
			busy = false
			for i := range p.ends {
				s := &p.ends[i]
				s.expire(p.now)
				// Early sending is left out, so that the whole jitter window is used.
				if !s.owePacket && !s.oweFinal && p.now.Before(s.sendTime(s.jitter)) {
					continue
				}
				if out, ok := s.transmit(p.now, p.random.Float64()); ok {
					busy = true
					p.carry(i, out)
				}
			}
		}
		if !p.now.Before(until) {
			return
		}
		p.now = deadline.Earliest(until, deadline.Earliest(p.ends[0].deadline(), p.ends[1].deadline()))
	}
}

func (p *pair) carry(from int, out packet) {
	if (out.poll && out.final) || (out.state != Up && out.desiredTx < time.Second) {
		p.t.Fatalf("forbidden packet %+v", out)
	}
	p.sent[from] = append(p.sent[from], p.now)
	if in, err := parsePacket(out.append(nil)); err == nil && !p.cut[from] {
		p.ends[1-from].receive(p.now, in)
	}
}

func (p *pair) want(a, b State) {
	p.t.Helper()
	if p.ends[0].state != a || p.ends[1].state != b {
		p.t.Fatalf("states are %v and %v, want %v and %v", p.ends[0].state, p.ends[1].state, a, b)
	}
}

func TestTransitions(t *testing.T) {
	// RFC 5880 section 6.8.6; the columns are the received AdminDown, Down, Init and Up.
	for from, row := range map[State][4]State{
		AdminDown: {AdminDown, AdminDown, AdminDown, AdminDown},
		Down:      {Down, Init, Up, Down},
		Init:      {Down, Init, Up, Up},
		Up:        {Down, Down, Up, Up},
	} {
		for received, want := range row {
			s := newSession(1, 100*ms, 4)
			s.enter(from, NoDiagnostic)
			if s.receive(time.Unix(1, 0), packet{state: State(received), mine: 2, multiplier: 3}); s.state != want {
				t.Errorf("%v on %v: got %v, want %v", from, State(received), s.state, want)
			}
		}
	}
}

func TestJitter(t *testing.T) {
	for multiplier, longest := range map[uint8]time.Duration{1: 90 * ms, 4: 100 * ms} {
		p := newPair(t, multiplier)
		p.advance(time.Second)
		p.sent[0] = nil
		p.advance(time.Minute)
		var gaps []time.Duration
		for i, at := range p.sent[0][1:] {
			gaps = append(gaps, at.Sub(p.sent[0][i]))
		}
		if low, high := slices.Min(gaps), slices.Max(gaps); low < 75*ms || low > 76*ms || high > longest || high < longest-ms {
			t.Errorf("multiplier %d: gaps from %v to %v", multiplier, low, high)
		}
	}
}

func TestOneWayCut(t *testing.T) {
	p := newPair(t, 4)
	p.advance(time.Second)
	p.cut[1] = true
	p.advance(p.ends[0].heard.Add(400*ms).Sub(p.now) - 1)
	p.want(Up, Up)
	p.advance(1)
	if a, b := p.ends[0], p.ends[1]; a.alive || b.alive || a.diagnostic != DetectionTimeExpired || b.diagnostic != NeighborSignaledDown || a.remote.mine != 0 {
		t.Fatalf("%+v\n%+v", a, b)
	}
	p.advance(time.Minute)
	p.want(Down, Init)
	p.cut[1] = false
	p.advance(time.Second)
	p.want(Up, Up)
}

func TestTimersChangeWithoutAFlap(t *testing.T) {
	p := newPair(t, 4)
	for range 300 {
		end := p.random.IntN(2)
		p.ends[end].configure(time.Duration(10+p.random.IntN(2000))*ms, uint8(2+p.random.IntN(4)), false)
		p.advance(time.Duration(p.random.IntN(1000)) * ms)
		p.want(Up, Up)
	}
	p.ends[0].configure(10*ms, 3, false)
	p.ends[1].configure(20*ms, 5, false)
	p.advance(10 * time.Second)
	if a, b := &p.ends[0], &p.ends[1]; a.txInterval() != 20*ms || a.detectTime() != 100*ms || b.detectTime() != 60*ms || a.polling || b.polling {
		t.Fatalf("%+v\n%+v", a, b)
	}
}

func TestUnconfirmedTimersAreNotUsed(t *testing.T) {
	for _, interval := range []time.Duration{10 * ms, time.Second} {
		p := newPair(t, 4)
		p.advance(time.Second)
		p.cut[0] = true
		s := &p.ends[0]
		s.configure(interval, 4, false)
		p.advance(200 * ms)
		if !s.polling || s.txInterval() > 100*ms || s.detectTime() < 400*ms {
			t.Fatalf("towards %v: sending every %v, detecting in %v", interval, s.txInterval(), s.detectTime())
		}
	}
}

func TestAdminDownIsNoFailure(t *testing.T) {
	p := newPair(t, 4)
	p.ends[1].configure(100*ms, 4, true)
	p.advance(0)
	p.want(Down, AdminDown)
	p.cut[1] = true
	p.advance(time.Minute)

	// It returns, but hears nothing.
	p.ends[1], p.cut = newSession(3, 100*ms, 4), [2]bool{true, false}
	if p.advance(returnLimit - 1); !p.ends[0].alive {
		t.Fatal("counted as a failure")
	}
	if p.advance(1); p.ends[0].alive {
		t.Fatal("a peer that never comes up stays alive")
	}
}

func TestOwnStallIsForgiven(t *testing.T) {
	p := newPair(t, 4)
	p.advance(time.Second)
	p.cut[1] = true
	p.now = p.now.Add(time.Minute)
	s := &p.ends[0]
	if s.forgive(p.now, ms) || !s.forgive(p.now, time.Minute) {
		t.Fatal("the wrong stall counted")
	}
	if s.expire(p.now); s.state != Up {
		t.Fatal("our stall was held against the peer")
	}
	if s.expire(p.now.Add(400 * ms)); s.state != Down {
		t.Fatal("the cut was not caught")
	}
}

func TestPeerCanStopPeriodicPackets(t *testing.T) {
	for _, edit := range []func(*packet){func(p *packet) { p.demand = true }, func(p *packet) { p.requiredRx = 0 }} {
		p := newPair(t, 4)
		p.advance(time.Second)
		s := &p.ends[0]
		received := s.remote
		edit(&received)
		received.poll = true
		s.receive(p.now, received)
		if out, ok := s.transmit(p.now, 0); !ok || !out.final {
			t.Fatal("no Final")
		}
		if s.maySend(p.now.Add(200 * ms)) {
			t.Fatalf("still sending after %+v", received)
		}
	}
}

var samplePacket = []byte{0x21, 0xe0, 3, 24, 0, 0, 0, 1, 0, 0, 0, 2, 0, 1, 0x86, 0xa0, 0, 0, 0x27, 0x10, 0, 0, 0, 0}

func TestPacket(t *testing.T) {
	want := packet{diagnostic: DetectionTimeExpired, state: Up, poll: true, multiplier: 3, mine: 1, yours: 2, desiredTx: 100 * ms, requiredRx: 10 * ms}
	if got, err := parsePacket(samplePacket); got != want || err != nil || !bytes.Equal(want.append(nil), samplePacket) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for _, c := range []struct {
		offset int
		value  byte
		want   error
	}{
		{0, 0x41, errVersion}, {3, 23, errLength}, {3, 25, errLength}, {2, 0, errMultiplier}, {1, 0xc1, errMultipoint},
		{7, 0, errDiscriminator}, {11, 0, errDiscriminator},
	} {
		broken := slices.Clone(samplePacket)
		broken[c.offset] = c.value
		if _, err := parsePacket(broken); !errors.Is(err, c.want) {
			t.Errorf("byte %d = %#x: got %v, want %v", c.offset, c.value, err, c.want)
		}
	}
}

// FuzzPacket also checks that no packet makes a session spin, or stay down.
func FuzzPacket(f *testing.F) {
	f.Add(signedSample, uint32(0))
	f.Add(samplePacket, ^uint32(0))
	f.Fuzz(func(t *testing.T, b []byte, sequence uint32) {
		testenv.LimitAllocation(t, len(b))
		fuzzAuthentication(t, b, sequence)
		in, err := parsePacket(b)
		if err != nil {
			return
		}
		if again, err := parsePacket(in.append(nil)); again != in || err != nil {
			t.Fatalf("%+v became %+v, %v", in, again, err)
		}
		p := newPair(t, 4)
		p.ends[0].receive(p.now, in)
		p.advance(5 * time.Second)
		p.want(Up, Up)
	})
}
