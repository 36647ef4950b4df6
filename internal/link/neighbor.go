package link

import (
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

// neighbor is a node that we hear on a port.
type neighbor struct {
	id      bgpls.NodeID
	address netip.Addr
	hello   *hellopb.Hello // its last
	key     fabrickey.ID   // that signed it
	uptime  time.Duration
	metAt   time.Time
	expires time.Time
	signals port.Signals
	history *history
	handshake

	// The last hello as it came, to know a repeat by.
	body       []byte
	packetSize int

	paused      bool
	pausedUntil time.Time

	sound  bool // we find nothing wrong with the link; damping counts the losses of this
	ready  bool // sound, and we do not damp it
	usable bool // both ends are ready
	since  time.Time

	told        statement // what our hellos say to it
	signalsFrom time.Time // see signalsFor
}

// handshake is what has been agreed with one instance of a neighbour. It is
// forgotten when that instance ends or stops hearing us.
type handshake struct {
	twoWay          bool
	acknowledged    uint64 // the revision of ours that it has
	largestIn       int    // packet sizes
	largestOut      int
	peerReady       bool
	peerDampedUntil time.Time

	generation uint64 // of the BFD session; 0: none runs
	nudge      uint32
	bfdAuth    bfd.Auth
	bfd        liveness
}

// resume begins the handshake with the instance that follows a pause. The
// verdict stands meanwhile.
func (n *neighbor) resume() {
	n.handshake, n.hello, n.told = handshake{}, nil, statement{}
}

// hear takes a hello from the neighbour.
func (m *machine) hear(now time.Time, n *neighbor, h *hellopb.Hello, d onehop.Datagram) {
	if n.hello == nil {
		n.uptime = time.Duration(min(h.UptimeMs, uint64(maxUptime.Milliseconds()))) * time.Millisecond
		n.signalsFrom = now.Add(signalsAllowance)
	}
	if n.metAt.IsZero() {
		n.metAt = now
	}
	news := h.Revision != n.hello.GetRevision()
	n.hello, n.address = h, d.From
	n.body, n.packetSize = append(n.body[:0], bodyOf(d.Payload)...), len(d.Payload)

	n.expires = now.Add(fromMilliseconds(h.HoldMs) - d.Age)
	if h.PauseMs != 0 {
		n.paused, n.pausedUntil = true, now.Add(fromMilliseconds(h.PauseMs)-d.Age)
	}
	if n.paused && (h.PauseMs != 0 || n.pausedUntil.After(n.expires)) {
		n.expires = n.pausedUntil
	}

	if us := m.node.instance; us >= h.HeardFrom && (h.HeardBelow == 0 || us < h.HeardBelow) {
		i := slices.IndexFunc(h.Heard, func(e *hellopb.Heard) bool { return e.Instance == us && e.LinkId == m.id })
		if i < 0 {
			if n.twoWay {
				n.handshake = handshake{}
			}
			m.owed = true
		} else {
			news = news || h.Heard[i].Revision != n.acknowledged
			n.take(now, h.Heard[i])
			m.owed = m.owed || h.Heard[i].Answer
		}
	}
	n.largestIn = max(n.largestIn, len(d.Payload)+ipOverhead)

	// News that gets through after a failure shows that the path is back, and a
	// BFD session that is down would not try it for up to a second.
	if news && n.generation != 0 && n.bfd.status.State != bfd.Up && n.bfd.wasUp {
		n.nudge++
	}
}

// maxUptime keeps a nonsensical uptime from overflowing.
const maxUptime = 100 * 365 * 24 * time.Hour

// take records what the neighbour says to us.
func (n *neighbor) take(now time.Time, e *hellopb.Heard) {
	if n.peerReady && !e.Ready {
		n.nudge++ // its BFD may have said why
	}
	n.twoWay, n.acknowledged, n.peerReady = true, e.Revision, e.Ready
	n.largestOut = int(min(e.LargestPacket, maxProbe))
	n.peerDampedUntil = time.Time{}
	if e.DampedMs != 0 {
		n.peerDampedUntil = now.Add(fromMilliseconds(e.DampedMs))
	}
	if s := e.Signals; s != nil {
		n.signals = port.Signals{WantSession: s.WantSession, AddMetric: s.AddMetric, Drained: s.Drained}
	}
}

// fullSize is the packet size that must pass in both directions.
func (m *machine) fullSize(n *neighbor) int {
	return min(m.device.mtu, int(n.hello.Mtu), maxProbe)
}

// judge decides whether the link to a neighbour may be used.
func (m *machine) judge(now time.Time, n *neighbor, status bfd.Status) {
	size := m.fullSize(n)
	n.largestIn = min(n.largestIn, size) // so that a rise of the MTU is probed again

	wantBFD := n.twoWay && m.config.BFD && n.hello.Bfd
	if !wantBFD {
		n.generation, n.bfd = 0, liveness{}
	} else if n.generation == 0 {
		n.generation, n.bfdAuth = m.node.next(), m.bfdAuth(n)
		n.bfd.begin(now, n.usable && !n.paused)
	}
	if status.Generation != n.generation || !wantBFD {
		status = bfd.Status{}
	}
	// A discovered neighbour's AdminDown keeps a link, but makes none.
	status.Alive = status.Alive && (status.State == bfd.Up || n.bfd.alive)
	n.bfd.update(now, status)

	sound := n.twoWay && n.largestIn >= size && n.largestOut >= size && (!wantBFD || n.bfd.alive)
	back := n.hello.PauseMs == 0 && sound && n.peerReady
	if n.paused && (back || !now.Before(n.pausedUntil)) {
		n.paused, n.pausedUntil = false, time.Time{}
	}
	if n.paused {
		n.ready = sound && !now.Before(n.history.until)
		return
	}
	n.conclude(now, sound, n.peerReady)
}

func (n *neighbor) conclude(now time.Time, sound, peerReady bool) {
	if n.sound && !sound {
		n.history.flap(now)
	}
	n.sound, n.ready = sound, sound && !now.Before(n.history.until)
	if usable := n.ready && peerReady; usable != n.usable {
		n.usable, n.since = usable, now
		if !usable {
			n.history.flaps++
		}
	}
}

// dampedUntil is when both ends will have stopped damping.
func (n *neighbor) dampedUntil() time.Time {
	if n.peerDampedUntil.After(n.history.until) {
		return n.peerDampedUntil
	}
	return n.history.until
}

// liveness is a link's view of its BFD session.
type liveness struct {
	status       bfd.Status // zero until the session runs
	alive        bool
	wasUp        bool
	excusedUntil time.Time
}

// begin is called when the session is first wanted. Turning BFD on does not
// take down a link that is in use.
func (l *liveness) begin(now time.Time, inUse bool) {
	*l = liveness{}
	if inUse {
		l.excusedUntil = now.Add(bfdAllowance)
	}
}

func (l *liveness) update(now time.Time, status bfd.Status) {
	if status.State == bfd.Up {
		l.wasUp, l.excusedUntil = true, time.Time{}
	}
	l.status, l.alive = status, status.Alive || now.Before(l.excusedUntil)
}
