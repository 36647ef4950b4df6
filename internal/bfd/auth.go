package bfd

import (
	"crypto/sha1" //nolint:gosec // RFC 5880 has no stronger hash
	"crypto/subtle"
	"encoding/binary"
	"slices"
	"time"
)

// The authentication section of RFC 5880 section 4.4.
const (
	meticulousKeyedSHA1 = 5
	authSize            = 28
	signedSize          = packetSize + authSize
	hashOffset          = signedSize - sha1.Size
)

// MaxKeys is how many keys a session can accept.
const MaxKeys = 4

// Secret is a key for Meticulous Keyed SHA1 (RFC 5880 section 6.7.4). The zero Secret is none.
type Secret struct {
	ID  uint8
	Key [sha1.Size]byte
}

// Auth says how a session's packets are authenticated. With the zero Auth they
// are not. It may change while the session is up.
type Auth struct {
	Send     Secret
	Accept   [MaxKeys]Secret
	Required bool // a packet with no authentication section is refused
}

// hash is that of a signed packet with the key in place of its hash.
func (s *Secret) hash(signed []byte) [sha1.Size]byte {
	var keyed [signedSize]byte
	copy(keyed[:], signed[:hashOffset])
	copy(keyed[hashOffset:], s.Key[:])
	return sha1.Sum(keyed[:]) //nolint:gosec // see the import
}

// authenticator is the authentication state of one session.
type authenticator struct {
	Auth
	sendSequence uint32

	// Of the last signed packet that was accepted.
	sender   uint32 // its discriminator; 0: there was none
	sequence uint32
	arrived  time.Time
}

// sign adds the authentication section to an encoded packet.
func (a *authenticator) sign(b []byte) []byte {
	if a.Send == (Secret{}) {
		return b
	}
	a.sendSequence++
	b[1], b[3] = b[1]|flagAuthentication, signedSize
	b = binary.BigEndian.AppendUint32(append(b, meticulousKeyedSHA1, authSize, a.Send.ID, 0), a.sendSequence)
	hash := a.Send.hash(b)
	return append(b, hash[:]...)
}

// admit authenticates the bytes that parsePacket has turned into p, for session s.
func (a *authenticator) admit(arrived time.Time, b []byte, p packet, s *session) bool {
	if b[1]&flagAuthentication == 0 {
		return !a.Required
	}
	if !a.genuine(b) {
		return false
	}
	sequence := binary.BigEndian.Uint32(b[packetSize+4:])
	switch ahead := int32(sequence - a.sequence); {
	case p.mine == a.sender:
		// After a silence the RFC takes any number. We take only later ones.
		silent := arrived.Sub(a.arrived) >= 2*s.detectTime()
		if ahead <= 0 || (ahead > 3*int32(p.multiplier) && !silent) {
			return false
		}
	case a.sender != 0 && s.state == Up:
		return false
	case p.yours == 0:
		// A new session of the peer's need not wait for that silence. Until it
		// names ours it could be a recording, so it displaces nothing.
		return true
	}
	a.sender, a.sequence, a.arrived = p.mine, sequence, arrived
	return true
}

func (a *authenticator) genuine(b []byte) bool {
	if b[3] != signedSize || b[packetSize] != meticulousKeyedSHA1 || b[packetSize+1] != authSize {
		return false
	}
	// Two keys may share an ID.
	return slices.ContainsFunc(a.Accept[:], func(s Secret) bool {
		if s.ID != b[packetSize+2] || s == (Secret{}) {
			return false
		}
		hash := s.hash(b)
		return subtle.ConstantTimeCompare(hash[:], b[hashOffset:signedSize]) == 1
	})
}
