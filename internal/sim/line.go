package sim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/update"
)

const (
	headerSize = 19
	maxSize    = 4096
	pullSize   = 8 << 10
)

// line is the way between two nodes on which one session can run: a cable, or
// the management network.
type line struct {
	fabric    *Fabric
	nodes     [2]*Node
	addresses [2]netip.Addr // of each node, as the other names it
	cable     *Cable
	broken    bool
	sides     [2]*side // nil where no session is open
}

// side is one end of a connection.
type side struct {
	line    *line
	index   int
	process *process
	id      lsdb.PeerID
	far     *side // nil once bytes were lost
	pulling bool
	lastAt  time.Time // when what it sent last arrives
}

func (f *Fabric) addLine(a, b *Node, cable *Cable) *line {
	l := &line{fabric: f, nodes: [2]*Node{a, b}, cable: cable}
	for i, n := range l.nodes {
		if cable != nil {
			l.addresses[i] = cable.ends[i].linkLocal().WithZone(cable.ends[1-i].name)
		} else {
			l.addresses[i] = netip.AddrFrom4([4]byte{172, 16, byte(n.number >> 8), byte(n.number)})
		}
		n.lines = append(n.lines, l)
	}
	f.lines = append(f.lines, l)
	return l
}

func (f *Fabric) addManagementLine(n, reflector *Node, client bool) {
	l := f.addLine(n, reflector, nil)
	n.Config.Neighbors = append(n.Config.Neighbors, config.Neighbor{Address: l.addresses[1], Reflector: client})
	reflector.Config.Neighbors = append(reflector.Config.Neighbors, config.Neighbor{Address: l.addresses[0], RouteReflectorClient: client})
}

// SetManagement cuts, silently, or mends a switch's way to one reflector.
func (n *Node) SetManagement(reflector *Node, working bool) {
	n.fabric.trace(n, "management to %s working: %t", reflector.Config.Name, working)
	for _, l := range n.lines {
		if l.nodes[1] == reflector {
			l.setBroken(!working)
		}
	}
}

// ResetSession closes one of the sessions that are open, picked by chance.
func (f *Fabric) ResetSession() {
	l := f.lines[f.random.IntN(len(f.lines))]
	if s := l.sides[f.random.IntN(2)]; s != nil {
		f.trace(s.process.Node, "reset the session with %s", l.nodes[1-s.index].Config.Name)
		s.close(false)
	}
}

// Sessions counts the open sessions between switches.
func (f *Fabric) Sessions() int {
	count := 0
	for _, c := range f.Cables {
		if c.line.sides[0] != nil {
			count++
		}
	}
	return count
}

func (n *Node) reviewLines() {
	for _, l := range n.lines {
		l.review()
	}
}

func (l *line) wanted(index int) bool {
	p := l.nodes[index].process
	isFarEnd := func(n config.Neighbor) bool { return n.Address == l.addresses[1-index] }
	switch {
	case p == nil:
		return false
	case l.cable != nil:
		return slices.ContainsFunc(p.outputs.Discovered, isFarEnd)
	}
	return slices.ContainsFunc(p.Config.Neighbors, isFarEnd) || slices.ContainsFunc(p.router.LearnedReflectors(), isFarEnd)
}

// mayOpen also plays the check of the OPEN, which must name the node that hellos found.
func (l *line) mayOpen() bool {
	if l.sides != [2]*side{} || l.broken || !l.wanted(0) || !l.wanted(1) {
		return false
	}
	found := func(e *end) bool { return e.heard != nil && e.heard.ID == e.other().node.id }
	return l.cable == nil || found(l.cable.ends[0]) && found(l.cable.ends[1])
}

// review opens or closes the session a little later, as its ends then want.
func (l *line) review() {
	if (l.sides[0] == nil || l.wanted(0)) && (l.sides[1] == nil || l.wanted(1)) && !l.mayOpen() {
		return
	}
	l.fabric.clock.after(2*l.fabric.delay(), func() {
		for i, s := range l.sides {
			if s != nil && !l.wanted(i) {
				s.close(false)
			}
		}
		if l.mayOpen() {
			l.open()
		}
	})
}

func (l *line) open() {
	for i, n := range l.nodes {
		l.sides[i] = &side{line: l, index: i, process: n.process}
	}
	for i, s := range l.sides {
		s.far = l.sides[1-i]
		p, far := s.process, s.far.process
		p.edit(func(now time.Time) {
			var err error
			s.id, err = p.router.SessionUp(now, router.Session{
				Remote: far.id, LocalAddress: l.addresses[i], RemoteAddress: l.addresses[1-i], Discovered: l.cable != nil,
				WantsView: far.hasView(), MaxSize: maxSize, RestartTime: far.Config.BGP.GraceTime, Restarting: far.resuming,
				Wake: s.wake, Reset: func(router.ResetCause, string) { l.fabric.clock.after(0, func() { s.close(false) }) },
			})
			l.fabric.fail(err)
		})
	}
}

// setBroken loses the connection's bytes from now on; its hold timers end it.
func (l *line) setBroken(broken bool) {
	l.broken = broken
	if broken {
		l.sever()
	}
	l.review()
}

func (l *line) sever() {
	for _, s := range l.sides {
		if s != nil && s.far != nil {
			s.far = nil
			hold := s.process.Config.BGP.HoldTime
			l.fabric.clock.after(hold-time.Duration(l.fabric.random.Int64N(int64(hold/3))), func() { s.close(false) })
		}
	}
}

// abandon is the end of a node's process.
func (l *line) abandon(n *Node, closes, graceful bool) {
	if !closes {
		l.sever()
	}
	if s := l.sides[slices.Index(l.nodes[:], n)]; s != nil {
		s.close(graceful)
	}
}

func (s *side) isOpen() bool { return s.line.sides[s.index] == s }

// close ends this side at once, and the other when it hears of it.
func (s *side) close(graceful bool) {
	if !s.isOpen() {
		return
	}
	s.line.sides[s.index] = nil
	s.process.edit(func(now time.Time) { s.process.router.SessionDown(now, s.id, graceful) })
	s.send(func(far *side) { far.close(graceful) })
	s.line.review()
}

// send has something arrive at the other side, after all that went before.
func (s *side) send(arrive func(far *side)) {
	f, far := s.line.fabric, s.far
	if far == nil {
		return
	}
	if at := f.clock.now.Add(f.delay()); at.After(s.lastAt) {
		s.lastAt = at
	}
	f.clock.at(s.lastAt, func() {
		if far.isOpen() && far.far != nil {
			arrive(far)
		}
	})
}

func (s *side) wake() {
	if s.pulling {
		return
	}
	s.pulling = true
	f := s.line.fabric
	f.clock.after(f.delay()/4, func() {
		s.pulling = false
		if !s.isOpen() {
			return
		}
		f.pulled = s.process.router.DB.Pull(s.id, f.pulled[:0], pullSize)
		messages := slices.Clone(f.pulled)
		f.noteSent(messages)
		var bodies [][]byte
		for len(messages) > 0 {
			size := int(binary.BigEndian.Uint16(messages[16:]))
			bodies, messages = append(bodies, messages[headerSize:size]), messages[size:]
		}
		if len(bodies) > 0 {
			s.count(bodies)
			s.send(func(far *side) { far.receive(bodies) })
		}
	})
}

func (s *side) receive(bodies [][]byte) {
	s.process.edit(func(now time.Time) {
		if err := s.process.router.Receive(now, s.id, bodies); err != nil {
			s.line.fabric.fail(fmt.Errorf("%s: %w", s.process.Config.Name, err))
		}
	})
}

// carried is one NLRI on one line, in either direction.
type carried struct {
	line *line
	nlri string
}

// Traffic is what the sessions carried while it was counted.
type Traffic struct {
	// Updates counts the messages on all sessions.
	Updates int
	// NLRI counts announcements and withdrawals on all sessions.
	NLRI int
	// MostRepeats is the most often that one session carried one NLRI, in both directions together.
	MostRepeats int
}

// Count returns what the sessions carry during a function.
func (f *Fabric) Count(during func()) Traffic {
	f.counts, f.updates = map[carried]int{}, 0
	during()
	traffic := Traffic{Updates: f.updates}
	for _, times := range f.counts {
		traffic.NLRI += times
		traffic.MostRepeats = max(traffic.MostRepeats, times)
	}
	f.counts = nil
	return traffic
}

func (s *side) count(bodies [][]byte) {
	f := s.line.fabric
	if f.counts == nil {
		return
	}
	session := update.Session{Local: s.line.nodes[1-s.index].id, Remote: s.process.id, SAFI: 80, MaxSize: maxSize}
	f.updates += len(bodies)
	var message update.Message
	for _, body := range bodies {
		f.fail(message.Parse(&session, body))
		for _, nlri := range slices.Concat(message.Reach, message.Unreach) {
			f.counts[carried{s.line, string(nlri)}]++
		}
	}
}
