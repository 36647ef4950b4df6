package link

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

func TestAdjacencyNeedsNoTimer(t *testing.T) {
	s, a, b := newPair(t)
	prefix := netip.MustParsePrefix("198.51.100.1/31")
	b.change(func(d *device, _ *config.Link) { d.addresses = append(d.addresses, address{prefix: prefix}) })
	s.settle()
	s.wantUndisturbed()
	n := a.peer()
	if n.Name != "node2" || n.PortName != "eth0" || n.LinkID != 7 || n.MTU != 9000 || n.BGPPort != 179 ||
		n.LinkLocal != b.linkLocal || !slices.Equal(n.Addresses, []netip.Prefix{prefix}) || n.Problem != "" {
		t.Fatalf("wrong description: %+v", n)
	}
	s.sent = 0
	s.advance(time.Minute)
	s.wantUndisturbed()
	if s.sent != 120 {
		t.Fatalf("%d hellos in an idle minute, want one a second from each end", s.sent)
	}
}

func TestAnyTwoLostHellosCostLittle(t *testing.T) {
	for first := range 14 {
		for second := first; second < 14; second++ {
			s, _, _ := newPair(t)
			s.lose = func(_, _ *end, _ []byte) bool { return s.sent-1 == first || s.sent-1 == second }
			s.advance(100 * time.Millisecond)
			s.wantUndisturbed()
		}
	}
}

func TestRandomTroubleAlwaysHeals(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := newSegment(t, 3)
		s.lose = func(_, _ *end, _ []byte) bool { return random.IntN(3) == 0 }
		for range 20 {
			switch e := s.ends[random.IntN(3)]; random.IntN(6) {
			case 0:
				e.start(false)
			case 1:
				e.pause(time.Second)
				s.advance(time.Duration(random.IntN(1500)) * time.Millisecond)
				e.start(true)
			case 2:
				e.change(func(d *device, _ *config.Link) { d.downs++ })
			case 3:
				e.change(func(d *device, _ *config.Link) { d.mtu = 1280 + random.IntN(8000) })
			case 4:
				e.change(func(_ *device, l *config.Link) { l.BFD = !l.BFD })
			}
			s.advance(time.Duration(random.IntN(700)) * time.Millisecond)
		}
		s.lose = nil
		s.advance(longestHold + 2*time.Second)
		s.wantUsable(true)
		s.sent = 0
		if s.advance(10 * time.Second); s.sent != 30 {
			t.Fatalf("seed %d: %d hellos in 10 quiet seconds, want 30", seed, s.sent)
		}
	}
}

func TestOneWayLinkIsNeverUsable(t *testing.T) {
	s, a, b := newPair(t)
	s.lose = func(from, _ *end, _ []byte) bool { return from == a }
	s.advance(time.Minute)
	if len(a.changes)+len(b.changes) != 0 {
		t.Fatal("it was usable")
	}
	wantText(t, a.peer().Problem, "one-way")
	wantText(t, b.view().Problem, "no hello heard")
	s.lose = nil
	s.advance(time.Second)
	s.wantUndisturbed()

	s.lose = func(from, _ *end, _ []byte) bool { return from == a }
	s.advance(holdIntervals * time.Second)
	s.wantUsable(false)
	wantText(t, a.peer().Problem, "one-way")
}

func TestSilentCutHealsWithoutWaitingForTheInterval(t *testing.T) {
	for _, length := range []time.Duration{time.Second, 10 * time.Second} {
		s, a, _ := newWorkingPair(t)
		s.lose, s.bfdCut = func(_, _ *end, _ []byte) bool { return true }, true
		s.advance(length)
		s.wantUsable(false)
		s.lose, s.bfdCut = nil, false
		s.advance(lastRetry)
		s.wantUsable(true)
		if a.peer().Flaps != 1 {
			t.Fatalf("%d flaps, want 1", a.peer().Flaps)
		}
	}
}

func TestNarrowPathIsNeverUsable(t *testing.T) {
	narrow := func(_, _ *end, packet []byte) bool { return len(packet)+ipOverhead > 8999 }
	s, a, b := newPair(t)
	s.lose = func(from, to *end, packet []byte) bool { return from == a && narrow(from, to, packet) }
	s.advance(time.Minute)
	if len(a.changes)+len(b.changes) != 0 {
		t.Fatal("it was usable")
	}
	wantText(t, a.peer().Problem, "packets of 9000 bytes do not reach")
	wantText(t, b.peer().Problem, "packets of 9000 bytes do not arrive")
	s.lose = nil
	s.advance(time.Second)
	s.wantUndisturbed()

	s.lose = narrow
	s.advance(time.Minute)
	s.wantUsable(false)
	wantText(t, a.peer().Problem, "9000 bytes")
	if flaps := a.peer().Flaps; flaps != 1 {
		t.Fatalf("a path that became narrow left ECMP %d times, want once", flaps)
	}
}

func TestDifferingMTUsKeepTheLink(t *testing.T) {
	s, a, b := newWorkingPair(t)
	b.change(func(d *device, _ *config.Link) { d.mtu = 1500 })
	s.advance(time.Minute)
	s.wantUndisturbed()
	if mtu := a.peer().MTU; mtu != 1500 {
		t.Fatalf("the neighbour's MTU is given as %d", mtu)
	}

	s.lose = func(_, _ *end, packet []byte) bool { return len(packet) > 1500 }
	b.change(func(d *device, _ *config.Link) { d.mtu = 9000 })
	s.settle()
	s.wantUsable(false)
}

func TestClashesAreNamed(t *testing.T) {
	s, a, b := newPair(t)
	b.node.ID.RouterID = a.node.ID.RouterID
	b.describeSelf(s.now)
	s.advance(10 * time.Second)
	s.wantUsable(false)
	wantText(t, a.view().Problem, `duplicate router ID: "node2" at fe80::2 also uses 192.0.2.1`)
	wantText(t, b.view().Problem, `"node1"`)

	b.node = a.node
	b.describeSelf(s.now)
	s.advance(time.Second)
	wantText(t, a.view().Problem, "looped back")

	b.start(false)
	s.advance(5 * time.Second)
	if p := a.view(); p.Problem != "" || !a.peer().Usable {
		t.Fatalf("the clash outlasted its cause: %+v", p)
	}

	twin := s.add()
	twin.node.ID = b.node.ID
	twin.describeSelf(s.now)
	s.advance(10 * time.Second)
	wantText(t, a.view().Problem, "both use 192.0.2.2")
	if n := a.peer(); !n.Usable || n.Flaps != 0 || n.Name != "node2" {
		t.Fatalf("a twin displaced the first: %+v", n)
	}
}

func TestForwardedHelloIsRefused(t *testing.T) {
	s, a, b := newPair(t)
	hello := b.step(s.now, nil)[0]
	for _, d := range []onehop.Datagram{
		{Payload: hello, From: b.linkLocal, HopLimit: 254},
		{Payload: hello, From: netip.MustParseAddr("2001:db8::1"), HopLimit: 255},
	} {
		if a.receive(s.now, d) || len(a.neighbors) != 0 {
			t.Fatalf("accepted %+v", d)
		}
		wantText(t, a.view().Problem, "does not come from this link")
	}
}

func TestManyNeighborsAndTheirLimit(t *testing.T) {
	s := newSegment(t, 2*maxHeardPerHello+3)
	s.advance(time.Second)
	s.wantUndisturbed()

	s, a, _ := newWorkingPair(t)
	a.node.Limits.NeighborsPerPort = 1
	s.add()
	s.advance(time.Minute)
	wantText(t, a.view().Problem, `ignoring "node3": neighbors-per-port is 1`)
	if n := a.peer(); !n.Usable || n.Flaps != 0 {
		t.Fatalf("the first neighbour suffered: %+v", n)
	}
}

func TestAnswersAreRateLimited(t *testing.T) {
	s, a, b := newWorkingPair(t)
	answers := 0
	for range 10_000 {
		s.now = s.now.Add(100 * time.Microsecond)
		for _, packet := range b.appendHello(nil, b.newHello(s.now), 0, 0) {
			a.receive(s.now, onehop.Datagram{Payload: packet, From: b.linkLocal, HopLimit: 255})
		}
		answers += min(len(a.step(s.now, nil)), 1)
	}
	if want := int(time.Second/sendSpacing) + sendBurst; answers < want-1 || answers > want+1 {
		t.Fatalf("%d answers in a second, want %d", answers, want)
	}
}

func TestRestartAndGoodbyeDropTheAdjacency(t *testing.T) {
	s, a, b := newWorkingPair(t)
	b.start(true) // it claims a pause that it never announced
	s.settle()
	if n := a.peer(); n.Flaps != 1 || !n.Usable {
		t.Fatalf("want one flap: %+v", n)
	}
	s.broadcast(b, b.goodbye(s.now))
	if len(a.view().Neighbors) != 0 {
		t.Fatal("a goodbye was not heeded")
	}
}

func TestDamping(t *testing.T) {
	s, a, b := newWorkingPair(t)
	for range 12 {
		s.setCarrier(false)
		s.advance(500 * time.Millisecond)
		s.setCarrier(true)
		s.wantUsable(true)
		s.advance(500 * time.Millisecond)
	}
	s.advance(10 * time.Minute)

	for range 50 {
		b.histories = nil // so that one end alone damps
		s.setCarrier(false)
		s.advance(50 * time.Millisecond)
		s.setCarrier(true)
		s.advance(50 * time.Millisecond)
	}
	s.wantUsable(false)
	if flaps := a.peer().Flaps; flaps != 12+5 {
		t.Fatalf("%d of 50 rapid flaps reached routing, want 5", flaps-12)
	}
	wantText(t, a.peer().Problem, "damped after flapping; 15s left")
	s.advance(10 * time.Second)
	wantText(t, b.peer().Problem, "damped by the neighbor after flapping; 5s left")
	s.advance(5 * time.Second)
	s.wantUsable(true)
}

func TestSlowFlappingIsDampedInTheEnd(t *testing.T) {
	var d damper
	now := time.Unix(1e9, 0)
	for flap := 1; flap <= 60; flap++ {
		d.flap(now)
		if damped := d.until.After(now); (flap <= 20 && damped) || (flap >= 30 && !damped) {
			t.Fatalf("flap %d: damped is %v", flap, damped)
		}
		now = now.Add(2 * time.Second)
	}
}

func TestPauseIsHitless(t *testing.T) {
	s, a, b := newWorkingPair(t)
	key, signals := port.Key{Port: b.id, Neighbor: a.node.ID}, port.Signals{WantSession: true, AddMetric: 5, Drained: true}
	b.node.signals = map[port.Key]port.Signals{key: signals}
	s.settle()
	b.pause(30 * time.Second)
	if !b.acknowledged() {
		t.Fatal("the pause was not acknowledged")
	}
	s.bfdCut = true
	s.advance(20 * time.Second)
	wantText(t, a.peer().Problem, "restarting; 10s left")

	b.start(true)
	b.node.signals = map[port.Key]port.Signals{} // set before it knew of the neighbour
	s.advance(time.Second)
	if n := a.peer(); !n.Paused || !n.Usable || !n.TwoWay || n.Signals != signals {
		t.Fatalf("while BFD comes back: %+v", n)
	}
	s.bfdCut = false
	s.settle()
	if a.peer().Paused {
		t.Fatal("still paused")
	}
	s.advance(time.Minute)
	s.wantUndisturbed()
	if got := a.peer().Signals; got != (port.Signals{}) {
		t.Fatalf("the old signals stayed: %+v", got)
	}
}

func TestPauseEnds(t *testing.T) {
	for name, event := range map[string]func(*segment, *end){
		"grace time":   func(s *segment, _ *end) { s.advance(time.Millisecond) },
		"carrier loss": func(s *segment, _ *end) { s.setCarrier(false) },
		"cold start":   func(s *segment, b *end) { b.start(false); s.settle() },
		"BFD stays down": func(s *segment, b *end) {
			b.start(true)
			s.advance(time.Millisecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, a, b := newWorkingPair(t)
			b.pause(30 * time.Second)
			s.bfdCut = true
			s.advance(30*time.Second - time.Millisecond)
			s.wantUsable(true)
			event(s, b)
			s.wantUsable(false)
			if slices.ContainsFunc(a.view().Neighbors, func(n port.Neighbor) bool { return n.Paused }) {
				t.Fatal("still paused")
			}
		})
	}
}

func TestPortWideSignalsPrecedeUse(t *testing.T) {
	s, a, b := newPair(t)
	b.node.signals = map[port.Key]port.Signals{{Port: b.id}: {Drained: true}}
	s.lose = func(_, _ *end, _ []byte) bool {
		if n := a.neighbor(b.node.ID); n != nil && n.twoWay && !n.signals.Drained {
			t.Fatal("two-way before the drain was known")
		}
		return false
	}
	s.settle()
	s.wantUsable(true)
}

func TestTurningBFDOnAndOffKeepsTheLink(t *testing.T) {
	s, a, _ := newWorkingPair(t)
	toggle := func() { a.change(func(_ *device, l *config.Link) { l.BFD = !l.BFD }) }
	for range 4 {
		toggle()
		s.advance(10 * time.Second)
		s.wantUndisturbed()
	}
	toggle()
	s.settle()
	s.bfdCut = true
	toggle()
	s.advance(bfdAllowance)
	s.wantUsable(false)
}

func TestConfiguredNeighbors(t *testing.T) {
	on := true
	exact := func(a string) config.Neighbor { return config.Neighbor{Address: netip.MustParseAddr(a), BFD: true} }
	for name, c := range map[string]struct {
		neighbor config.Neighbor
		forced   *bool
		local    string // empty: not attached
	}{
		"subnet":       {neighbor: exact("198.51.100.2"), local: "198.51.100.1"},
		"zone":         {neighbor: exact("fe80::9%eth0"), local: "fe80::1"},
		"hello asked":  {neighbor: exact("fe80::9%eth0"), local: "fe80::1", forced: &on},
		"other zone":   {neighbor: exact("fe80::9%eth1")},
		"other subnet": {neighbor: exact("203.0.113.2")},
		"ourselves":    {neighbor: exact("198.51.100.1")},
		"range":        {neighbor: config.Neighbor{Range: netip.MustParsePrefix("198.51.100.0/24")}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSegment(t, 1)
			a := s.ends[0]
			a.node.Neighbors = []config.Neighbor{c.neighbor}
			a.change(func(d *device, l *config.Link) {
				d.addresses = append(d.addresses, address{prefix: netip.MustParsePrefix("198.51.100.1/24")})
				l.Hello = c.forced
			})
			attached := c.local != ""
			if spoke := len(a.step(s.now, nil)) > 0; spoke != (!attached || c.forced != nil) || (len(a.statics) == 1) != attached {
				t.Fatalf("sent hellos: %v; %+v", spoke, a.view())
			}
			if !attached {
				return
			}
			key := a.bfdKey(c.neighbor.Address.WithZone(""))
			if got := a.sessions()[key].Local.String(); got != c.local || a.view().Statics[0].Alive {
				t.Fatalf("BFD from %s; %+v", got, a.view())
			}
			if a.step(s.now, map[bfd.Key]bfd.Status{key: {State: bfd.Up, Alive: true}}); !a.view().Statics[0].Alive {
				t.Fatal("not alive with BFD up")
			}
		})
	}
}

func TestLinkIDs(t *testing.T) {
	ids := newLinkIDs(map[string]uint32{"a": 1, "b": 1<<32 - 1, "copy": 1, "zero": 0})
	var got []uint32
	for _, name := range []string{"a", "b", "copy", "zero", "new", "copy"} {
		got = append(got, ids.of(name, nil))
	}
	if want := []uint32{1, 1<<32 - 1, 2, 3, 4, 2}; !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}
