package link

import (
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/port"
)

const (
	// holdIntervals is how many hello intervals of silence end an adjacency.
	holdIntervals = 4
	// bfdAllowance is how long BFD may take to come up when it is turned on for a link in use.
	bfdAllowance = 5 * time.Second
)

// node is what the machines of one daemon share.
type node struct {
	Settings
	instance uint64
	started  time.Time
	counter  uint64 // gives sequence numbers, revisions, challenges and BFD generations

	pausedUntil time.Time                 // not zero once we have announced a pause
	signals     map[port.Key]port.Signals // nil until SetSignals
	profile     port.Profile
}

func (n *node) next() uint64 {
	n.counter++
	return n.counter
}

func (n *node) uptimeMs(now time.Time) uint64 { return uint64(now.Sub(n.started).Milliseconds()) }

func (n *node) pausing() bool { return !n.pausedUntil.IsZero() }

// machine makes every decision about one port. After configure or receive, at
// its deadline, and when a BFD status or the node has changed, call step.
type machine struct {
	node      *node
	id        uint32
	device    device
	config    config.Link
	hello     bool
	linkLocal netip.Addr

	neighbors []*neighbor // sorted by ID
	statics   []*static   // sorted by address
	histories map[bgpls.NodeID]*history

	complaint complaint
	twin      identity.Rival // the last sender with our router ID
	twinUntil time.Time

	announcer
	challenger
	coaster
}

// configure takes the interface's state and the settings, changed or not.
func (m *machine) configure(now time.Time, d device, link config.Link) {
	if d.downs != m.device.downs || !d.carrier {
		m.dropNeighbors(now)
		for _, s := range m.statics {
			s.conclude(now, false)
		}
	}
	m.device, m.config, m.routine = d, link, nil
	m.attachStatics()
	m.takeKeys(now)

	m.hello = len(m.statics) == 0
	if link.Hello != nil {
		m.hello = *link.Hello
	}
	if linkLocal := d.linkLocal(m.linkLocal); linkLocal != m.linkLocal || !m.hello {
		m.linkLocal = linkLocal
		m.dropNeighbors(now)
	}
	m.describeSelf(now)
}

// speaking reports whether hellos can be exchanged.
func (m *machine) speaking() bool { return m.hello && m.device.carrier && m.linkLocal.IsValid() }

func (m *machine) search(id bgpls.NodeID) (int, bool) {
	return slices.BinarySearchFunc(m.neighbors, id, func(n *neighbor, id bgpls.NodeID) int { return n.id.Compare(id) })
}

func (m *machine) neighbor(id bgpls.NodeID) *neighbor {
	if i, ok := m.search(id); ok {
		return m.neighbors[i]
	}
	return nil
}

// admit adds a neighbour, or returns nil if the port is full.
func (m *machine) admit(now time.Time, h *hellopb.Hello, from netip.Addr) *neighbor {
	if i := slices.IndexFunc(m.neighbors, func(n *neighbor) bool { return n.address == from }); i >= 0 {
		m.drop(now, m.neighbors[i]) // the same machine under a new identity
	}
	if len(m.neighbors) >= m.node.Limits.NeighborsPerPort {
		return nil
	}
	id := senderID(h)
	n := &neighbor{id: id, history: m.historyOf(id), since: now}
	i, _ := m.search(id)
	m.neighbors = slices.Insert(m.neighbors, i, n)
	return n
}

// historyOf keeps at most twice as many histories as the port may have neighbours.
func (m *machine) historyOf(id bgpls.NodeID) *history {
	if h := m.histories[id]; h != nil {
		return h
	}
	if len(m.histories) >= 2*m.node.Limits.NeighborsPerPort {
		for other := range m.histories {
			if m.neighbor(other) == nil {
				delete(m.histories, other)
			}
		}
	}
	if m.histories == nil {
		m.histories = map[bgpls.NodeID]*history{}
	}
	m.histories[id] = new(history)
	return m.histories[id]
}

func (m *machine) drop(now time.Time, n *neighbor) {
	n.conclude(now, false, false)
	m.neighbors = slices.DeleteFunc(m.neighbors, func(other *neighbor) bool { return other == n })
	m.renewChallenge(now)
	m.revise(now)
}

func (m *machine) dropNeighbors(now time.Time) {
	for len(m.neighbors) > 0 {
		m.drop(now, m.neighbors[0])
	}
}

// forgive takes a stall of our own out of the neighbours' silence. If the whole
// machine stood still, their hellos may not even have been queued.
func (m *machine) forgive(stall time.Duration) {
	for _, n := range m.neighbors {
		if !n.paused && stall > fromMilliseconds(n.hello.HoldMs)/holdIntervals {
			n.expires = n.expires.Add(stall)
		}
	}
}

// step brings every verdict up to date, and returns the hellos to send now.
func (m *machine) step(now time.Time, statuses map[bfd.Key]bfd.Status) [][]byte {
	for _, n := range slices.Backward(m.neighbors) {
		if !now.Before(n.expires) {
			m.drop(now, n)
		}
	}
	// Once we have announced a pause, what we forward by is frozen.
	if !m.node.pausing() {
		for _, n := range m.neighbors {
			m.judge(now, n, statuses[m.bfdKey(n.address)])
		}
		for _, s := range m.statics {
			s.judge(now, m.device.carrier, statuses[m.bfdKey(s.address)])
		}
	}
	return m.announce(now)
}

// deadline is when step next has work; zero if never.
func (m *machine) deadline(now time.Time) time.Time {
	next := deadline.Earliest(m.sendTime(), m.nextTimer(now))
	for _, n := range m.neighbors {
		next = deadline.Earliest(next, n.expires)
	}
	return next
}

// nextTimer leaves out the timers that always run: our hellos', and the neighbours' hold times.
func (m *machine) nextTimer(now time.Time) time.Time {
	next := pending(now, m.complaint.until)
	for _, n := range m.neighbors {
		for _, t := range [...]time.Time{
			nextCountdown(now, n.dampedUntil()), nextCountdown(now, n.pausedUntil),
			pending(now, n.history.until), pending(now, n.bfd.excusedUntil), pending(now, n.signalsFrom),
		} {
			next = deadline.Earliest(next, t)
		}
	}
	for _, s := range m.statics {
		next = deadline.Earliest(next, nextCountdown(now, s.until))
		next = deadline.Earliest(next, pending(now, s.bfd.excusedUntil))
	}
	return next
}

func (m *machine) bfdKey(address netip.Addr) bfd.Key {
	return bfd.Key{Interface: m.device.index, Address: address}
}

// sessions returns the BFD sessions that the port needs. A neighbour that is
// both configured and discovered has one.
func (m *machine) sessions() map[bfd.Key]bfd.Session {
	sessions := map[bfd.Key]bfd.Session{}
	session := bfd.Session{Interval: m.config.BFDInterval, Multiplier: m.config.BFDMultiplier, AdminDown: m.node.pausing()}
	for _, s := range m.statics {
		if s.running {
			session.Local = s.local
			sessions[m.bfdKey(s.address)] = session
		}
	}
	for _, n := range m.neighbors {
		if n.generation != 0 {
			session.Local, session.Generation, session.Nudge, session.Auth = m.linkLocal, n.generation, n.nudge, n.bfdAuth
			session.Patient = true // its hellos say when it stops being ready
			sessions[m.bfdKey(n.address)] = session
		}
	}
	return sessions
}
