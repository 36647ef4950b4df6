package link

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

// complaintTime is how long a packet that says nothing of its own hold time stays on show.
const complaintTime = 10 * time.Second

// complaint is about the last hello that was refused.
type complaint struct {
	refusal port.Refusal
	from    netip.Addr
	text    string
	until   time.Time
}

// receive takes a datagram from the hello socket, and reports whether it was accepted.
func (m *machine) receive(now time.Time, d onehop.Datagram) bool {
	if m.routine = nil; !m.speaking() {
		return false
	}
	refuse := func(refusal port.Refusal, why string) bool {
		return m.refuse(now.Add(complaintTime), refusal, d.From, "refusing a packet from %v: %s", d.From, why)
	}
	if d.HopLimit != onehop.HopLimit || !d.From.IsLinkLocalUnicast() {
		return refuse(port.OffLink, "it does not come from this link")
	}
	if err := checkHeader(d.Payload); err != nil {
		return refuse(port.Malformed, err.Error())
	}
	key, refusal, why := verifyHello(d.Payload, m.keys, d.From)
	if refusal != "" {
		return refuse(refusal, why)
	}
	h, err := parseHello(d.Payload)
	if err != nil {
		return refuse(port.Malformed, err.Error())
	}

	until := now.Add(fromMilliseconds(h.HoldMs))
	if h.Instance == m.node.instance {
		return m.refuse(until, port.Looped, d.From, "the link is looped back to our own port %q", h.PortName)
	}
	if n := m.neighbor(senderID(h)); n != nil && h.Instance == n.hello.Instance && h.Sequence <= n.hello.Sequence {
		return key == fabrickey.None // overtaken by a later one, or a recording
	}
	// Challenges can be foreseen, so a stranger must not collect answers for when "none" is gone.
	if key != fabrickey.None {
		defer m.noteChallenge(now, h)
	}
	if m.live(h, d.From) {
		return m.match(now, h, key, d)
	}
	// Every newcomer passes through here, so any other complaint says more.
	if m.complaint.refusal == port.Unanswered || !now.Before(m.complaint.until) {
		m.refuse(until, port.Unanswered, d.From, "%q at %v does not answer our challenge: it does not hear or accept us, or its hellos are a recording", h.Name, d.From)
	}
	return false
}

// match gives a hello to the neighbour that sent it, which may be a new one.
func (m *machine) match(now time.Time, h *hellopb.Hello, key fabrickey.ID, d onehop.Datagram) bool {
	id, until := senderID(h), now.Add(fromMilliseconds(h.HoldMs))
	if id.RouterID == m.node.ID.RouterID {
		m.twin, m.twinUntil = identity.Rival{ID: id, Name: h.Name, Claim: identity.Decode(h.Claim)}, until
		return m.refuse(until, port.Duplicate, d.From, "duplicate router ID: %q at %v also uses %v", h.Name, d.From, id.RouterID)
	}
	n := m.neighbor(id)
	switch {
	case n == nil:
	case h.Instance == n.hello.Instance && d.From != n.address && h.LinkId != n.hello.LinkId:
		return m.refuse(until, port.Duplicate, d.From, "%q is on this link with two ports, %q and %q; only the first is used", h.Name, n.hello.PortName, h.PortName)
	case h.Instance != n.hello.Instance && n.paused && h.Resumed:
		n.resume()
		m.renewChallenge(now)
	case h.Instance != n.hello.Instance && d.From != n.address && !n.paused:
		return m.refuse(until, port.Duplicate, d.From, "duplicate router ID: %q at %v and %q at %v both use %v", n.hello.Name, n.address, h.Name, d.From, id.RouterID)
	case h.Instance != n.hello.Instance, d.From != n.address, h.LinkId != n.hello.LinkId:
		m.drop(now, n)
		n = nil
	}
	if h.Goodbye {
		if n != nil {
			m.drop(now, n)
		}
		return true
	}
	if n == nil {
		if n = m.admit(now, h, d.From); n == nil {
			return m.refuse(until, port.NeighborLimit, d.From, "ignoring %q: neighbors-per-port is %d", h.Name, m.node.Limits.NeighborsPerPort)
		}
	}
	if n.hello == nil && m.complaint.from == d.From {
		m.complaint = complaint{}
	}
	n.key = key
	m.hear(now, n, h, d)
	return true
}

func (m *machine) refuse(until time.Time, refusal port.Refusal, from netip.Addr, format string, args ...any) bool {
	m.routine = nil
	m.complaint = complaint{refusal: refusal, from: from, text: fmt.Sprintf(format, args...), until: until}
	return false
}
