package bfd

import (
	"encoding/hex"
	"math"
	"slices"
	"testing"
	"time"
)

var testSecret = Secret{ID: 7, Key: [20]byte([]byte("twenty bytes of key."))}

func testAuthenticator(sendSequence uint32) *authenticator {
	return &authenticator{Auth: Auth{Send: testSecret, Accept: [MaxKeys]Secret{{ID: 7, Key: [20]byte{1}}, testSecret}, Required: true}, sendSequence: sendSequence}
}

// signedSample is samplePacket with sequence number 1. Its hash is from Python's hashlib.
var signedSample, _ = hex.DecodeString("21e403340000000100000002000186a00000271000000000051c0700000000014f9c415ee60bd8bd159cc71a3e16669d0f6dc833")

func admits(a *authenticator, at time.Time, b []byte, s *session) bool {
	p, err := parsePacket(b)
	return err == nil && a.admit(at, b, p, s)
}

func TestOnlyTheExactSignedPacketIsAdmitted(t *testing.T) {
	if got := testAuthenticator(0).sign(slices.Clone(samplePacket)); !slices.Equal(got, signedSample) {
		t.Fatalf("got %x", got)
	}
	p := newPair(t, 4)
	try := func(a *authenticator, b []byte) bool { return admits(a, p.now, b, &p.ends[0]) }
	if !try(testAuthenticator(0), signedSample) || try(testAuthenticator(0), samplePacket) || try(new(authenticator), signedSample) {
		t.Fatal("authentication must be in use at both ends, or at neither")
	}
	for bit := range 8 * len(signedSample) {
		altered := slices.Clone(signedSample)
		altered[bit/8] ^= 1 << (bit % 8)
		if try(testAuthenticator(0), altered) || try(testAuthenticator(0), signedSample[:bit/8]) {
			t.Errorf("admitted with bit %d changed, or cut there", bit)
		}
	}
	unkeyed := slices.Clone(signedSample)
	unkeyed[packetSize+2] = 0
	hash := new(Secret).hash(unkeyed)
	if copy(unkeyed[hashOffset:], hash[:]); try(testAuthenticator(0), unkeyed) {
		t.Error("an unused slot passed for a key")
	}
}

func TestSequenceNumbers(t *testing.T) {
	p := newPair(t, 4)
	p.advance(time.Second)
	s, receiver := &p.ends[0], testAuthenticator(0)
	const first = math.MaxUint32 - 5 // so that they wrap
	for _, c := range []struct {
		name        string
		after       time.Duration
		state       State
		mine, yours uint32
		sequence    int
		want        bool
	}{
		{"the first", 0, Up, 2, 1, 0, true},
		{"the same again", 0, Up, 2, 1, 0, false},
		{"beyond three times the multiplier", 0, Up, 2, 1, 13, false},
		{"the end of that window", 0, Up, 2, 1, 12, true},
		{"an earlier one", 0, Up, 2, 1, 11, false},
		{"another session's while we are up", 0, Up, 3, 0, 13, false},
		{"a new session of the peer's", 0, Down, 3, 0, 5000, true},
		{"an earlier one after a silence", 800 * ms, Down, 2, 1, 11, false},
		{"a far later one after a silence", 0, Down, 2, 1, 100, true},
		{"the new session names ours", 0, Down, 3, 1, 5001, true},
		{"and that again", 0, Down, 3, 1, 5001, false},
	} {
		p.now, s.state = p.now.Add(c.after), c.state
		sent := packet{state: Down, multiplier: 4, mine: c.mine, yours: c.yours}
		if got := admits(receiver, p.now, testAuthenticator(first+uint32(c.sequence)).sign(sent.append(nil)), s); got != c.want {
			t.Errorf("%s: admitted is %v", c.name, got)
		}
	}
}

// fuzzAuthentication takes any bytes as they are, and also with a right signature.
func fuzzAuthentication(t *testing.T, b []byte, sequence uint32) {
	p := newPair(t, 4)
	s := &p.ends[0]
	if admits(testAuthenticator(0), p.now, b, s) && !slices.Equal(b[:signedSize], signedSample) {
		t.Fatalf("%x passed without the key", b)
	}
	in, err := parsePacket(b)
	if err != nil {
		return
	}
	receiver, signed := testAuthenticator(0), testAuthenticator(sequence).sign(in.append(nil))
	if !admits(receiver, p.now, signed, s) {
		t.Fatalf("%x was refused", signed)
	}
	if in.yours != 0 && admits(receiver, p.now.Add(time.Hour), signed, s) {
		t.Fatalf("%x passed twice", signed)
	}
}
