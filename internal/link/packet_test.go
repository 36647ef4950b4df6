package link

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// sampleHello is written out by hand, so that a change of the format fails a test.
var sampleHello = []byte("BSPF\x01\x00\x00\x26\x00" +
	"\x08\xea\xfb\x03" + // as 65002
	"\x15\x02\x02\x00\xc0" + // router_id 192.0.2.2
	"\x1a\x02s1" + // name
	"\x29\x09\x00\x00\x00\x00\x00\x00\x00" + // instance
	"\x30\x01\x38\x01" + // sequence, revision
	"\x48\xa0\x1f" + // hold_ms 4000
	"\x58\x03\x60\xdc\x0b" + // link_id 3, mtu 1500
	"\xf8\x7f\x81\x01" + // a field of the future
	"padding")

func TestParseHello(t *testing.T) {
	h, err := parseHello(sampleHello)
	if err != nil || senderID(h).String() != "65002/192.0.2.2" || h.Name != "s1" || h.HoldMs != 4000 || h.Mtu != 1500 || h.LinkId != 3 {
		t.Fatalf("got %v, %v", h, err)
	}
	for _, c := range []struct {
		offset int
		value  byte
		want   string
	}{
		{0, 'X', "not a hello"}, {4, 2, "version 2"}, {5, 2, "authentication type 2"}, {5, 1, "cut short"}, {6, 0x20, "longer than"},
		{6, 1, "cut short"}, {20, 0xff, "malformed"}, {23, 0, "no instance"}, {42, 1, "MTU of 220"},
	} {
		broken := slices.Clone(sampleHello)
		broken[c.offset] = c.value
		if _, err := parseHello(broken); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("byte %d = %#x: got %v, want %q", c.offset, c.value, err, c.want)
		}
	}
}

func TestLargestHelloFitsTheSmallestMTU(t *testing.T) {
	const u32, u64 = math.MaxUint32, math.MaxUint64
	h := &hellopb.Hello{
		As: u32, RouterId: u32, Name: wireName("x" + strings.Repeat("é", 200)), Fingerprint: u64, Instance: u64, Sequence: u64,
		Revision: u64, UptimeMs: u64, HoldMs: u32, PortName: strings.Repeat("x", 15), LinkId: u32, Mtu: u32, BgpPort: u32,
		Bfd: true, Resumed: true, PauseMs: u32, Goodbye: true, HeardFrom: u64, HeardBelow: u64, Challenge: u64,
		Addresses: encodeAddresses(slices.Repeat([]netip.Prefix{netip.MustParsePrefix("2001:db8::1/128"), netip.MustParsePrefix("192.0.2.1/32")}, 50)),
		Heard: slices.Repeat([]*hellopb.Heard{{
			Instance: u64, LinkId: u32, Revision: u64, Answer: true, LargestPacket: maxProbe, Ready: true, DampedMs: u32,
			Signals: &hellopb.Signals{WantSession: true, AddMetric: u32, Drained: true},
		}}, maxHeardPerHello),
	}
	profile := port.Profile{Claim: identity.Claim{Derived: identity.AS}, Place: tiers.Place{Leaf: true}, Stranded: true}
	for i := range profile.Reflectors {
		profile.Reflectors[i] = port.Reflector{Address: netip.MustParseAddrPort("[2001:db8::1]:65535"), AS: u32, Hops: 15}
	}
	if encodeProfile(h, &profile); decodeProfile(h) != profile {
		t.Errorf("the profile arrives as %+v", decodeProfile(h))
	}
	packet, err := encodeHello(h, 0)
	if size := len(packet) + ipOverhead + signatureSize; err != nil || size > minMTU {
		t.Fatalf("%d bytes, %v", size, err)
	}
	h.Heard, h.Answers = nil, make([]uint64, maxAnswers)
	if answering, _ := encodeHello(h, 0); len(answering) > len(packet) {
		t.Fatalf("a hello with answers has %d bytes", len(answering))
	}
}

// FuzzHello also feeds the packet to a port that has a working neighbour.
func FuzzHello(f *testing.F) {
	f.Add(sampleHello)
	full, _ := parseHello(sampleHello)
	full.PauseMs, full.Addresses = 1, encodeAddresses([]netip.Prefix{netip.MustParsePrefix("192.0.2.1/24")})
	full.Heard = []*hellopb.Heard{{Instance: 0x9e3779b97f4a7c15, LinkId: 7, LargestPacket: 1500, Ready: true, DampedMs: 5, Signals: &hellopb.Signals{AddMetric: 1}}}
	packet, _ := encodeHello(full, 0)
	f.Add(packet)
	f.Add(signHello(slices.Clone(sampleHello), ring(f, "old").Signer(), linkLocalAddress(9).prefix.Addr()))
	f.Fuzz(func(t *testing.T, b []byte) {
		testenv.LimitAllocation(t, len(b))
		fuzzKeyedPort(t, b)
		h, err := parseHello(b)
		if err != nil {
			return
		}
		encoded, err := encodeHello(h, 1500)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := parseHello(encoded); err != nil || !proto.Equal(h, again) {
			t.Fatalf("%v became %v, %v", h, again, err)
		}
		s, a, other := newPair(t)
		s.settle()
		a.receive(s.now, onehop.Datagram{Payload: b, From: other.linkLocal, HopLimit: onehop.HopLimit})
		a.view()
		s.advance(2 * time.Second)
		if h.Instance != other.node.instance {
			s.wantUsable(true)
		}
	})
}
