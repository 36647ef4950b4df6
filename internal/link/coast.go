package link

import (
	"bytes"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/onehop"
)

// A port with one working neighbour and no news coasts: hellos that only repeat
// the last ones come and go with no parsing, no verdict and no allocation. Any
// other packet ends that, and so does each renewal of the challenge.

// The fields of a hello that change when nothing has happened.
const sequenceField, uptimeField protowire.Number = 6, 8

// coaster is the part of a machine that remembers what it repeats.
type coaster struct {
	routine       *hellopb.Hello // what we sent last; nil if anything has happened since
	routinePacket []byte
}

func (m *machine) coasting(now time.Time) bool {
	if m.routine == nil || m.owed || len(m.neighbors) != 1 || len(m.statics)+len(m.questions) > 0 || m.node.pausing() {
		return false
	}
	n := m.neighbors[0]
	return n.usable && !n.paused && now.Before(n.expires) && now.Before(m.challengeUntil)
}

// noteRoutine takes the one packet of a routine round. The port may coast from
// here on, unless its description is still to change by the clock.
func (m *machine) noteRoutine(now time.Time, h *hellopb.Hello, packet []byte) {
	if m.nextTimer(now).IsZero() && !now.Before(m.twinUntil) {
		m.routine, m.routinePacket = h, packet
	}
}

// hearRepeat takes a packet from the link if it repeats the last hello, and
// reports whether it did. No step need follow.
func (m *machine) hearRepeat(now time.Time, d onehop.Datagram) bool {
	if !m.coasting(now) || d.HopLimit != onehop.HopLimit || checkHeader(d.Payload) != nil {
		return false
	}
	n := m.neighbors[0]
	if d.From != n.address || len(d.Payload) != n.packetSize || d.Payload[flagsOffset] != flagRoutine {
		return false
	}
	sequence, same := repeats(bodyOf(d.Payload), n.body)
	if !same || sequence <= n.hello.Sequence {
		return false
	}
	if key, refusal, _ := verifyHello(d.Payload, m.keys, d.From); refusal != "" || key != n.key {
		return false
	}
	n.hello.Sequence, n.expires = sequence, now.Add(fromMilliseconds(n.hello.HoldMs)-d.Age)
	return true
}

// repeats compares two bodies but for their sequence numbers and uptimes, and
// returns the sequence number of the first.
func repeats(body, earlier []byte) (sequence uint64, same bool) {
	for len(body) > 0 {
		field, kind, size := protowire.ConsumeField(body)
		earlierField, earlierKind, earlierSize := protowire.ConsumeField(earlier)
		if size < 0 || earlierSize < 0 || field != earlierField || kind != earlierKind {
			return 0, false
		}
		switch {
		case kind == protowire.VarintType && field == sequenceField:
			_, _, tagSize := protowire.ConsumeTag(body)
			sequence, _ = protowire.ConsumeVarint(body[tagSize:])
		case kind == protowire.VarintType && field == uptimeField:
		case !bytes.Equal(body[:size], earlier[:earlierSize]):
			return 0, false
		}
		body, earlier = body[size:], earlier[earlierSize:]
	}
	return sequence, len(earlier) == 0
}

// coast stands in for a step that only the machine's deadline calls for, if it
// can. It returns the hello that is due, if any, valid until the next call.
func (m *machine) coast(now time.Time) (packet []byte, ok bool) {
	if !m.coasting(now) {
		return nil, false
	}
	if now.Before(m.sendTime()) {
		return nil, true
	}
	m.noteSent(now)
	m.routine.Sequence, m.routine.UptimeMs = m.node.next(), m.node.uptimeMs(now)
	// Those two only grow, so the new body and signature cover the old ones.
	packet, _ = encodeHelloInto(m.routinePacket, m.routine, len(m.routinePacket)+ipOverhead) // it has been encoded before
	packet[flagsOffset] = flagRoutine
	return signHello(packet, m.keys.Signer(), m.linkLocal), true
}
