package link

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

// segment joins machines in memory, on a fake clock. Packets take no time, so
// what happens without advance needs no timer.
type segment struct {
	t         *testing.T
	now       time.Time
	ends      []*end
	instances uint64
	lose      func(from, to *end, packet []byte) bool
	bfdCut    bool
	sent      int
	// Of the hellos, those sent and those heard by a port that coasts.
	coasted, repeated int
}

// end is a machine with a stand-in for BFD, which is up while both ends run a session.
type end struct {
	*machine
	segment *segment
	number  int
	dead    bool
	changes map[bgpls.NodeID]int // of Usable
	usable  map[bgpls.NodeID]bool
	stale   bool
	stepped outcome
}

// outcome is what the daemon's loop keeps of a step.
type outcome struct {
	statuses map[bfd.Key]bfd.Status
	port     port.Port
	sessions map[bfd.Key]bfd.Session
	deadline time.Time
}

func testSettings(number int, pattern string) Settings {
	return Settings{
		ID:   bgpls.NodeID{AS: 65000 + uint32(number), RouterID: bgpls.RouterID(0xc0000200 + number)},
		Name: fmt.Sprint("node", number), BGPPort: 179,
		Links: []config.Link{config.DefaultLink(pattern)}, Limits: config.Default().Limits,
	}
}

func linkLocalAddress(number int) address {
	return address{prefix: netip.MustParsePrefix(fmt.Sprintf("fe80::%x/64", number))}
}

func newSegment(t *testing.T, count int) *segment {
	s := &segment{t: t, now: time.Unix(1e9, 0)}
	for range count {
		s.add()
	}
	return s
}

func newPair(t *testing.T) (*segment, *end, *end) {
	s := newSegment(t, 2)
	return s, s.ends[0], s.ends[1]
}

func newWorkingPair(t *testing.T) (*segment, *end, *end) {
	t.Helper()
	s, a, b := newPair(t)
	s.advance(3 * time.Second)
	s.wantUsable(true)
	return s, a, b
}

func (s *segment) add() *end {
	e := &end{segment: s, number: len(s.ends) + 1}
	s.ends = append(s.ends, e)
	e.start(false)
	return e
}

// start replaces the end's process.
func (e *end) start(resuming bool) {
	s := e.segment
	s.instances += 0x9e3779b97f4a7c15
	settings := testSettings(e.number, "eth0")
	settings.Resuming = resuming
	e.machine = &machine{id: 7, node: &node{Settings: settings, instance: s.instances, started: s.now}}
	e.dead, e.changes, e.usable = false, map[bgpls.NodeID]int{}, map[bgpls.NodeID]bool{}
	d := device{index: 2, name: "eth0", mtu: 9000, up: true, carrier: true, addresses: []address{linkLocalAddress(e.number)}}
	e.configure(s.now, d, settings.Links[0])
}

func (e *end) change(edit func(*device, *config.Link)) {
	d, link := e.device, e.config
	edit(&d, &link)
	e.configure(e.segment.now, d, link)
}

func (e *end) pause(grace time.Duration) {
	e.node.pausedUntil = e.segment.now.Add(grace)
	e.revise(e.segment.now)
	e.segment.settle()
	e.dead = true
}

func (s *segment) setCarrier(on bool) {
	for _, e := range s.ends {
		e.change(func(d *device, _ *config.Link) { d.carrier = on })
	}
	s.settle()
}

func (e *end) statuses() map[bfd.Key]bfd.Status {
	statuses := map[bfd.Key]bfd.Status{}
	for _, other := range e.segment.ends {
		n := e.neighbor(other.node.ID)
		if n == nil || n.generation == 0 || n.address != other.linkLocal {
			continue
		}
		status := bfd.Status{Generation: n.generation, State: bfd.Down}
		switch back := other.neighbor(e.node.ID); {
		case e.segment.bfdCut || back == nil || back.generation == 0:
		case other.node.pausing():
			status.Alive = true
		case !other.dead:
			status.State, status.Alive = bfd.Up, true
		}
		statuses[e.bfdKey(n.address)] = status
	}
	return statuses
}

func (s *segment) broadcast(from *end, packets [][]byte) {
	for _, packet := range packets {
		packet = slices.Clone(packet) // tests keep recordings
		s.sent++
		if len(packet)+ipOverhead > from.device.mtu {
			s.t.Fatalf("a packet of %d bytes exceeds the MTU", len(packet)+ipOverhead)
		}
		for _, to := range s.ends {
			if to != from && !to.dead && len(packet)+ipOverhead <= to.device.mtu && (s.lose == nil || !s.lose(from, to, packet)) {
				to.take(onehop.Datagram{Payload: packet, From: from.linkLocal, HopLimit: onehop.HopLimit})
			}
		}
	}
}

// settle runs until nobody has anything to say at this instant.
func (s *segment) settle() {
	for _, e := range s.ends {
		e.stale = true // the test may have changed anything
	}
	s.settleLikeTheLoop()
}

// settleLikeTheLoop steps only the ends that the daemon would.
func (s *segment) settleLikeTheLoop() {
	for quiet := 0; quiet < 2; quiet++ {
		for _, e := range s.ends {
			statuses := e.statuses()
			if e.dead || !e.stale && maps.Equal(statuses, e.stepped.statuses) {
				continue
			}
			packets := e.step(s.now, statuses)
			e.stale, e.stepped = false, outcome{statuses, e.view(), e.sessions(), e.deadline(s.now)}
			if len(packets) > 0 {
				s.broadcast(e, packets)
			}
			quiet = -1
			for _, other := range s.ends {
				id := other.node.ID
				if n := e.neighbor(id); (n != nil && n.usable) != e.usable[id] {
					e.usable[id] = !e.usable[id]
					e.changes[id]++
				}
			}
		}
	}
}

// advance moves the clock from deadline to deadline, as the daemon's loop does.
func (s *segment) advance(d time.Duration) {
	s.t.Helper()
	until := s.now.Add(d)
	for s.settle(); s.now.Before(until); s.settleLikeTheLoop() {
		next := until
		for _, e := range s.ends {
			if !e.dead {
				next = deadline.Earliest(next, e.stepped.deadline)
			}
		}
		if !next.After(s.now) {
			s.t.Fatalf("a deadline of %v at %v would spin", next, s.now)
		}
		s.now = next
		for _, e := range s.ends {
			if !e.dead && deadline.Reached(e.stepped.deadline, s.now) && (e.stale || !e.tryCoasting()) {
				e.stale = true
			}
		}
	}
}

func (e *end) view() port.Port { return e.snapshot(e.segment.now) }

func (e *end) peer() port.Neighbor {
	e.segment.t.Helper()
	p := e.view()
	if len(p.Neighbors) != 1 {
		e.segment.t.Fatalf("node %d: want one neighbour in %+v", e.number, p)
	}
	return p.Neighbors[0]
}

func (s *segment) wantUsable(want bool) {
	s.t.Helper()
	for _, e := range s.ends {
		for _, other := range s.ends {
			got := slices.ContainsFunc(e.view().Neighbors, func(n port.Neighbor) bool { return n.ID == other.node.ID && n.Usable })
			if e != other && !e.dead && got != want {
				s.t.Fatalf("node %d to %d: usable is %v in %+v", e.number, other.number, got, e.view())
			}
		}
	}
}

// wantUndisturbed checks that every link came up once and never went down.
func (s *segment) wantUndisturbed() {
	s.t.Helper()
	s.wantUsable(true)
	for _, e := range s.ends {
		for id, count := range e.changes {
			if count != 1 {
				s.t.Fatalf("node %d: the link to %v changed %d times", e.number, id, count)
			}
		}
	}
}

func wantText(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Fatalf("got %q, want it to say %q", got, want)
	}
}
