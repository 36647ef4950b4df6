package link

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/port"
)

const (
	// After a change, hellos are repeated at doubling intervals until they are
	// acknowledged, and at the normal interval once hurryTime has passed.
	firstRetry = 20 * time.Millisecond
	lastRetry  = 160 * time.Millisecond
	hurryTime  = 30 * time.Second

	// A port sends one round of hellos per sendSpacing, after a burst.
	sendSpacing = 5 * time.Millisecond
	sendBurst   = 20

	// signalsAllowance is how long a resumed daemon has to set the signals of a
	// neighbour that it has just heard, before they count as zero.
	signalsAllowance = 2 * time.Second
)

// announcer is the part of a machine that decides when to send.
type announcer struct {
	self       *hellopb.Hello // the fields that describe this node and port
	revision   uint64
	owed       bool // a hello goes out without waiting for the timer
	sent       time.Time
	retry      time.Duration
	hurryUntil time.Time
	budget     time.Time // when the burst allowance is full again
}

// statement is what we say to one neighbour. A change of it is a new revision.
type statement struct {
	listed      bool
	largestIn   int
	ready       bool
	dampedUntil time.Time
	signals     port.Signals
	hasSignals  bool
}

// revise notes that we have news.
func (m *machine) revise(now time.Time) {
	m.revision, m.owed = m.node.next(), true
	m.retry, m.hurryUntil = firstRetry, now.Add(hurryTime)
}

func (m *machine) describeSelf(now time.Time) {
	if !m.speaking() {
		m.self = nil
		return
	}
	self := &hellopb.Hello{
		As: m.node.ID.AS, RouterId: uint32(m.node.ID.RouterID), Name: wireName(m.node.Name),
		Fingerprint: m.node.Fingerprint, Instance: m.node.instance, Resumed: m.node.Resuming,
		HoldMs:   toMilliseconds(holdIntervals * m.config.HelloInterval),
		PortName: wireName(m.device.name), LinkId: m.id, Mtu: uint32(m.device.mtu),
		Addresses: encodeAddresses(m.device.readyAddresses()),
		BgpPort:   uint32(m.node.BGPPort), Bfd: m.config.BFD,
	}
	encodeProfile(self, &m.node.profile)
	if !proto.Equal(self, m.self) {
		m.self = self
		m.revise(now)
	}
}

// signalsFor says nothing until our own routing logic has spoken, so that the
// neighbours of a resumed daemon keep what they last heard.
func (m *machine) signalsFor(now time.Time, n *neighbor) (port.Signals, bool) {
	if signals, ok := m.node.signals[port.Key{Port: m.id, Neighbor: n.id}]; ok {
		return signals, true
	}
	if signals, ok := m.node.signals[port.Key{Port: m.id}]; ok {
		return signals, true
	}
	return port.Signals{}, m.node.signals != nil && (!m.node.Resuming || !now.Before(n.signalsFrom))
}

// announce returns the hellos that are due.
func (m *machine) announce(now time.Time) [][]byte {
	for _, n := range m.neighbors {
		s := statement{listed: true, largestIn: n.largestIn, ready: n.ready, dampedUntil: pending(now, n.history.until)}
		s.signals, s.hasSignals = m.signalsFor(now, n)
		if s != n.told {
			n.told = s
			m.revise(now)
		}
	}
	if !m.speaking() || now.Before(m.sendTime()) {
		return nil
	}

	// Hellos are padded while all is well, so that a path that loses large
	// packets later on loses the adjacency too.
	size, flags := 0, byte(0)
	if !m.owed && m.settled() {
		size, flags = maxProbe, flagRoutine
		for _, n := range m.neighbors {
			size = min(size, m.fullSize(n))
		}
	}
	if !m.owed {
		m.retry = min(2*m.retry, lastRetry)
	}
	m.noteSent(now)

	if !now.Before(m.challengeUntil) {
		m.renewChallenge(now)
	}
	var packets [][]byte
	pages := m.pages(now)
	for _, page := range append(m.answerPages(now), pages...) {
		packets = m.appendHello(packets, page, size, flags)
	}
	for _, size := range m.probeSizes() {
		packets = m.appendHello(packets, pages[0], size, 0)
	}
	if m.routine = nil; flags == flagRoutine && len(packets) == 1 {
		m.noteRoutine(now, pages[0], packets[0])
	}
	return packets
}

func (m *machine) noteSent(now time.Time) {
	m.owed, m.sent = false, now
	if m.budget.Before(now) {
		m.budget = now
	}
	m.budget = m.budget.Add(sendSpacing)
}

// probeSizes lists the packet sizes that some neighbour has yet to confirm.
func (m *machine) probeSizes() []int {
	var sizes []int
	for _, n := range m.neighbors {
		if size := m.fullSize(n); n.largestOut < size && !slices.Contains(sizes, size) {
			sizes = append(sizes, size)
		}
	}
	return sizes
}

// settled reports whether we have neighbours, and all that can answer have confirmed everything.
func (m *machine) settled() bool {
	return len(m.neighbors) > 0 && !slices.ContainsFunc(m.neighbors, func(n *neighbor) bool {
		return n.hello.PauseMs == 0 && (n.acknowledged != m.revision || n.largestOut < m.fullSize(n))
	})
}

// acknowledged reports whether every neighbour that hears us has our latest news.
func (m *machine) acknowledged() bool {
	return !slices.ContainsFunc(m.neighbors, func(n *neighbor) bool {
		return n.twoWay && n.hello.PauseMs == 0 && n.acknowledged != m.revision
	})
}

// sendTime is when the next hello is due; zero if none can be sent.
func (m *machine) sendTime() time.Time {
	if !m.speaking() {
		return time.Time{}
	}
	// All ports keep to the same beat, and share a wake-up.
	interval := m.config.HelloInterval
	next := m.sent.Add(interval - m.sent.Sub(m.node.started)%interval)
	if m.owed {
		next = m.node.started
	} else if !m.settled() && m.sent.Before(m.hurryUntil) {
		next = deadline.Earliest(next, m.sent.Add(m.retry))
	}
	if allowed := m.budget.Add(-sendBurst * sendSpacing); allowed.After(next) {
		return allowed
	}
	return next
}

// pages returns our hello, as several if the list of neighbours is long.
func (m *machine) pages(now time.Time) []*hellopb.Hello {
	heard := make([]*hellopb.Heard, len(m.neighbors))
	for i, n := range m.neighbors {
		heard[i] = &hellopb.Heard{
			Instance: n.hello.Instance, LinkId: n.hello.LinkId, Revision: n.hello.Revision,
			Answer:        n.acknowledged != m.revision,
			LargestPacket: uint32(n.told.largestIn), Ready: n.told.ready,
			DampedMs: toMilliseconds(n.told.dampedUntil.Sub(now)),
		}
		if s := n.told.signals; n.told.hasSignals {
			heard[i].Signals = &hellopb.Signals{WantSession: s.WantSession, AddMetric: s.AddMetric, Drained: s.Drained}
		}
	}
	slices.SortStableFunc(heard, func(a, b *hellopb.Heard) int { return cmp.Compare(a.Instance, b.Instance) })

	var pages []*hellopb.Hello
	for from := uint64(0); ; {
		page := m.newHello(now)
		count := min(len(heard), maxHeardPerHello)
		page.HeardFrom, page.Heard, heard = from, heard[:count], heard[count:]
		pages = append(pages, page)
		if len(heard) == 0 {
			return pages
		}
		from = heard[0].Instance
		page.HeardBelow = from
	}
}

func (m *machine) newHello(now time.Time) *hellopb.Hello {
	h := proto.CloneOf(m.self)
	h.Revision, h.UptimeMs = m.revision, m.node.uptimeMs(now)
	if m.keys.Signer().ID() != fabrickey.None {
		h.Challenge = m.challenge
	}
	if m.node.pausing() {
		h.PauseMs = toMilliseconds(m.node.pausedUntil.Sub(now))
		h.Goodbye = h.PauseMs == 0
	}
	return h
}

func (m *machine) appendHello(packets [][]byte, h *hellopb.Hello, size int, flags byte) [][]byte {
	h.Sequence = m.node.next()
	packet, err := encodeHello(h, size)
	if err != nil {
		return packets // only a string that is not UTF-8 fails, and wireName lets none through
	}
	packet[flagsOffset] = flags
	return append(packets, signHello(packet, m.keys.Signer(), m.linkLocal))
}

// goodbye returns the hellos that end our adjacencies. There are two, because
// nobody will be left to repeat them.
func (m *machine) goodbye(now time.Time) [][]byte {
	if m.self == nil || m.node.pausing() {
		return nil
	}
	h := m.newHello(now)
	h.Goodbye = true
	return m.appendHello(m.appendHello(nil, h, 0, 0), h, 0, 0)
}
