package link

import (
	"crypto/hmac"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/port"
)

const (
	// A signature follows the body: the key's ID, and the tag.
	keyIDSize     = 4
	signatureSize = keyIDSize + fabrickey.TagSize

	// challengeLife bounds how long a recorded answer stays good if it was never used.
	challengeLife = 10 * time.Second
	maxAnswers    = 32
)

// signHello signs a hello that is complete but for that.
func signHello(packet []byte, key fabrickey.Key, source netip.Addr) []byte {
	if key.ID() == fabrickey.None {
		return packet
	}
	end := bodyEnd(packet)
	packet = append(packet, make([]byte, max(end+signatureSize-len(packet), 0))...)
	packet[authOffset] = authHMAC
	binary.BigEndian.PutUint32(packet[end:], uint32(key.ID()))
	copy(packet[end+keyIDSize:], helloTag(packet, key, source))
	return packet
}

// helloTag covers the length of the padding, which is the MTU probe.
func helloTag(packet []byte, key fabrickey.Key, source netip.Addr) []byte {
	context := binary.BigEndian.AppendUint16(source.AsSlice(), uint16(len(packet)))
	return key.HelloTag(context, packet[:bodyEnd(packet)+keyIDSize])
}

// verifyHello returns the key that signed a packet which has passed checkHeader,
// or else why it is refused.
func verifyHello(packet []byte, keys fabrickey.Ring, source netip.Addr) (id fabrickey.ID, refusal port.Refusal, why string) {
	if packet[authOffset] == authNone {
		if keys.Accepts(fabrickey.None) {
			return fabrickey.None, "", ""
		}
		return 0, port.NoKey, "it is not signed, and we require the fabric key"
	}
	signature := packet[bodyEnd(packet):][:signatureSize]
	id = fabrickey.ID(binary.BigEndian.Uint32(signature))
	switch key, found := keys.Find(id); {
	case len(keys.Names()) == 0:
		return 0, port.UnknownKey, fmt.Sprintf("it is signed with key %v, and we have no key-file", id)
	case !found || id == fabrickey.None:
		return 0, port.UnknownKey, fmt.Sprintf("it is signed with key %v, and we have %s", id, strings.Join(keys.Names(), ", "))
	case !hmac.Equal(signature[keyIDSize:], helloTag(packet, key, source)):
		return 0, port.BadSignature, fmt.Sprintf("its signature with key %v is wrong: it was forged or altered", id)
	}
	return id, "", ""
}

// challenger is the part of a machine that tells live hellos from recorded
// ones, with no clock in common and no stored state. A sender that we do not
// know must repeat our challenge; from then on its sequence numbers must rise.
type challenger struct {
	keys           fabrickey.Ring
	challenge      uint64
	challengeUntil time.Time
	questions      []question // oldest first
}

// question is the challenge of a sender that may not know us.
type question struct {
	challenge uint64
	until     time.Time
}

// renewChallenge is called whenever a neighbour's sequence number is forgotten,
// so that none of its hellos can pass a second time.
func (m *machine) renewChallenge(now time.Time) {
	m.challenge, m.challengeUntil = m.node.instance+m.node.next(), now.Add(challengeLife)
}

// takeKeys ends the adjacencies whose key has been removed.
func (m *machine) takeKeys(now time.Time) {
	if m.keys.Equal(m.node.Keys) {
		return
	}
	m.keys = m.node.Keys
	for _, n := range slices.Backward(m.neighbors) {
		if m.keys.Accepts(n.key) {
			n.bfdAuth = m.bfdAuth(n)
		} else {
			m.drop(now, n)
		}
	}
	m.revise(now)
}

// live reports whether a genuine hello can be taken as sent on this link, and just now.
func (m *machine) live(h *hellopb.Hello, from netip.Addr) bool {
	n := m.neighbor(senderID(h))
	known := n != nil && n.hello.Instance == h.Instance && n.hello.LinkId == h.LinkId && n.address == from
	// While unsigned hellos are accepted, there is nobody to keep out.
	return known || m.keys.Accepts(fabrickey.None) || (m.challenge != 0 && slices.Contains(h.Answers, m.challenge))
}

// noteChallenge has our hellos answer a sender until it lists us. Only a new
// challenge is answered at once, or two nodes that refuse each other would never rest.
func (m *machine) noteChallenge(now time.Time, h *hellopb.Hello) {
	if h.Challenge == 0 {
		return
	}
	before := len(m.questions)
	m.questions = slices.DeleteFunc(m.questions, func(q question) bool { return q.challenge == h.Challenge })
	if n := m.neighbor(senderID(h)); n != nil && n.twoWay && n.hello == h {
		return
	}
	m.owed = m.owed || len(m.questions) == before
	m.questions = append(m.questions[max(len(m.questions)+1-maxAnswers, 0):], question{h.Challenge, now.Add(fromMilliseconds(h.HoldMs))})
}

// answerPages returns the hello that goes before the others while there are challenges to answer.
func (m *machine) answerPages(now time.Time) []*hellopb.Hello {
	m.questions = slices.DeleteFunc(m.questions, func(q question) bool { return !now.Before(q.until) })
	if len(m.questions) == 0 || m.keys.Signer().ID() == fabrickey.None {
		return nil
	}
	h := m.newHello(now)
	h.HeardFrom, h.HeardBelow = 1, 1 // it says nothing of any neighbour
	for _, q := range m.questions {
		h.Answers = append(h.Answers, q.challenge)
	}
	return []*hellopb.Hello{h}
}

// bfdAuth binds BFD's keys to this link, the two processes and the direction.
func (m *machine) bfdAuth(n *neighbor) bfd.Auth {
	us := fabrickey.End{Instance: m.node.instance, LinkID: m.id}
	them := fabrickey.End{Instance: n.hello.Instance, LinkID: n.hello.LinkId}
	secret := func(key fabrickey.Key, from, to fabrickey.End) bfd.Secret {
		if key.ID() == fabrickey.None {
			return bfd.Secret{}
		}
		return bfd.Secret{ID: uint8(key.ID()), Key: key.BFD(from, to)}
	}
	auth := bfd.Auth{Send: secret(m.keys.Signer(), us, them), Required: !m.keys.Accepts(fabrickey.None)}
	for i, key := range m.keys.All() {
		auth.Accept[i] = secret(key, them, us)
	}
	return auth
}
