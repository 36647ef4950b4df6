package bgpls

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

const (
	direct = "04 0000000000000000 "
	local  = "0100 0010 0200 0004 0000fde9 0204 0004 c0000201 "
	remote = "0101 0010 0200 0004 0000fdea 0204 0004 c0000202 "
	ids    = "0102 0008 00000007 00000009 "
	pair   = "0103 0004 0a000001 0104 0004 0a000002 "

	sequence = "049d 0008 00000001 00000002 "
	metric   = "0447 0004 0000000a "
)

var (
	leaf  = NodeID{65001, 0xc0000201}
	spine = NodeID{65002, 0xc0000202}
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// framed puts a type and a length before the hex.
func framed(code NLRIType, body string) string {
	return fmt.Sprintf("%04x %04x %s ", uint16(code), len(unhex(body)), body)
}

func sameBytes(t *testing.T, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, unhex(want)) {
		t.Errorf("encoded as\n%x, want\n%x", got, unhex(want))
	}
}

func mustNLRI(t *testing.T, encoded string) NLRI {
	t.Helper()
	n, err := ParseNLRI(unhex(encoded))
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func mustAttribute(t *testing.T, kind NLRIType, encoded string) Attribute {
	t.Helper()
	a, err := ParseAttribute(kind, unhex(encoded))
	if err != nil {
		t.Fatal(err)
	}
	return a
}

var examples = []struct {
	name, nlriHex, attributeHex string
	nlri                        NLRI
	attribute                   Attribute
}{
	{
		"node", "0001 001d" + direct + local, "0402 0005 6c65616631 049d 0008 00000001 00000001",
		NLRI{Type: NodeNLRI, Protocol: Direct, Local: leaf},
		Attribute{Name: "leaf1", Sequence: 1<<32 | 1, HasSequence: true},
	},
	{
		"unnumbered link", "0002 0047" + direct + local + remote + ids + "04a1 0001 01 04a1 0001 02", metric + sequence,
		NLRI{Type: LinkNLRI, Protocol: Direct, Local: leaf, Remote: spine,
			Link: LinkDescriptor{HasIDs: true, LocalID: 7, RemoteID: 9, Families: IPv4 | IPv6}},
		Attribute{Metric: 10, HasMetric: true, Sequence: 1<<32 | 2, HasSequence: true},
	},
	{
		"IPv4 prefix", "0003 0025" + direct + local + "0109 0004 18 c63364", "0483 0004 00000000 049d 0008 00000001 00000003",
		NLRI{Type: IPv4PrefixNLRI, Protocol: Direct, Local: leaf, Prefix: netip.MustParsePrefix("198.51.100.0/24")},
		Attribute{HasMetric: true, Sequence: 1<<32 | 3, HasSequence: true},
	},
	{
		"IPv6 default", "0004 0022 05 0000000000000009" + local + "0109 0001 00",
		"0481 0008 00000001 00000002 0483 0004 00000005" + sequence + "04a0 0001 01",
		NLRI{Type: IPv6PrefixNLRI, Protocol: Static, Identifier: 9, Local: leaf, Prefix: netip.MustParsePrefix("::/0")},
		Attribute{Tags: []uint32{1, 2}, Metric: 5, HasMetric: true, Sequence: 1<<32 | 2, HasSequence: true, Status: StatusUnreachable},
	},
	{
		"numbered link",
		"0002 0069" + direct + local + remote + pair + "0105 0010 20010db8000000000000000000000001 0106 0010 20010db8000000000000000000000002",
		"0441 0004 4cee6b28" + metric + "0448 0004 00000007 044a 0004 65746830" + sequence + "fde8 0005 00007ed9 01 fde8 0004 00007ed9",
		NLRI{Type: LinkNLRI, Protocol: Direct, Local: leaf, Remote: spine, Link: LinkDescriptor{
			LocalIPv4: netip.MustParseAddr("10.0.0.1"), RemoteIPv4: netip.MustParseAddr("10.0.0.2"),
			LocalIPv6: netip.MustParseAddr("2001:db8::1"), RemoteIPv6: netip.MustParseAddr("2001:db8::2")}},
		Attribute{Bandwidth: 125e6, Metric: 10, HasMetric: true, SRLGs: []uint32{7}, Name: "eth0", Sequence: 1<<32 | 2, HasSequence: true,
			Private: []PrivateTLV{{65000, 32473, []byte{1}}, {65000, 32473, []byte{}}}},
	},
}

func TestExamples(t *testing.T) {
	for _, example := range examples {
		t.Run(example.name, func(t *testing.T) {
			kind := example.nlri.Type
			sameBytes(t, example.nlri.Append([]byte{0xee}), "ee"+example.nlriHex)
			sameBytes(t, example.attribute.Append(kind, []byte{0xee}), "ee"+example.attributeHex)
			if n := mustNLRI(t, example.nlriHex); n != example.nlri || n.Check() != nil {
				t.Errorf("parsed %#v (%v), want %#v", n, n.Check(), example.nlri)
			}
			if a := mustAttribute(t, kind, example.attributeHex); !reflect.DeepEqual(a, example.attribute) || a.Check(kind) != nil {
				t.Errorf("parsed %+v (%v), want %+v", a, a.Check(kind), example.attribute)
			}
		})
	}
}

func TestEveryPrefixLength(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	for kind, size := range map[NLRIType]int{IPv4PrefixNLRI: 4, IPv6PrefixNLRI: 16} {
		for bits := range 8*size + 1 {
			octets := make([]byte, size)
			_, _ = random.Read(octets)
			address, _ := netip.AddrFromSlice(octets)
			sent := NLRI{Type: kind, Protocol: Direct, Local: leaf, Prefix: netip.PrefixFrom(address, bits)}
			got, err := ParseNLRI(sent.Append(nil))
			if sent.Prefix = sent.Prefix.Masked(); err != nil || got != sent {
				t.Errorf("%v came back as %v, %v", sent, got, err)
			}
		}
	}
}

func TestEditingAnNLRI(t *testing.T) {
	const extras = "0100 0020 0200 0004 0000fde9 0201 0004 00000005 0204 0004 c0000201 0205 0004 00000006 "
	const topology = "0107 0002 0002 "
	for _, c := range []struct {
		name     string
		kind     NLRIType
		from, to string
		edit     func(*NLRI)
	}{
		{"AS among other sub-TLVs", NodeNLRI, extras, strings.Replace(extras, "fde9", "0001", 1), func(n *NLRI) { n.Local.AS = 1 }},
		{"router ID that was missing", NodeNLRI, "0100 0008 0200 0004 0000fde9", local, func(n *NLRI) { n.Local = leaf }},
		{"remote node that was missing", LinkNLRI, local + ids, local + remote + ids, func(n *NLRI) { n.Remote = spine }},
		{"IDs added in order", LinkNLRI, local + remote + pair + topology, local + remote + ids + pair + topology,
			func(n *NLRI) { n.Link.HasIDs, n.Link.LocalID, n.Link.RemoteID = true, 7, 9 }},
		{"IDs removed with their repeat", LinkNLRI, local + remote + ids + ids + pair, local + remote + pair, func(n *NLRI) { n.Link.HasIDs = false }},
		{"IDs raised past their repeat", LinkNLRI, local + remote + ids + ids, local + remote + "0102 0008 00000008 00000009",
			func(n *NLRI) { n.Link.LocalID++ }},
		{"family beside an unassigned one", LinkNLRI, local + remote + ids + "04a1 0001 01 04a1 0001 07", local + remote + ids + "04a1 0001 02 04a1 0001 07",
			func(n *NLRI) { n.Link.Families = IPv6 }},
		{"prefix that had spare bits", IPv4PrefixNLRI, local + topology + "0109 0002 07 0b", local + topology + "0109 0002 08 0a",
			func(n *NLRI) { n.Prefix = netip.MustParsePrefix("10.0.0.0/8") }},
		{"IGP router IDs", LinkNLRI, local + remote + ids,
			"0100 0018 0200 0004 0000fde9 0203 0004 c0000201 0204 0004 c0000201 0101 0018 0200 0004 0000fdea 0203 0004 c0000202 0204 0004 c0000202" + ids,
			func(n *NLRI) { n.AddIGPRouterIDs(); n.AddIGPRouterIDs() }},
		{"IGP router ID among other sub-TLVs", NodeNLRI, extras,
			"0100 0028 0200 0004 0000fde9 0201 0004 00000005 0203 0004 c0000201 0204 0004 c0000201 0205 0004 00000006", (*NLRI).AddIGPRouterIDs},
	} {
		t.Run(c.name, func(t *testing.T) {
			original := mustNLRI(t, framed(c.kind, direct+c.from))
			edited := original
			c.edit(&edited)
			sameBytes(t, edited.Append(nil), framed(c.kind, direct+c.to))
			sameBytes(t, original.Append(nil), framed(c.kind, direct+c.from))
		})
	}
}

func TestEditingAnAttribute(t *testing.T) {
	const unknown = "0bad 0002 beef "
	for _, c := range []struct {
		name, from, to string
		edit           func(*Attribute)
	}{
		{"sequence in place", unknown + sequence + metric, unknown + "049d 0008 00000001 00000003" + metric, func(a *Attribute) { a.Sequence++ }},
		{"short metric stays short", "0447 0002 000a", "0447 0002 0100", func(a *Attribute) { a.Metric = 256 }},
		{"short metric grows", "0447 0001 ca", "0447 0004 00000040", func(a *Attribute) { a.Metric = 64 }},
		{"first of two metrics", metric + metric, "0447 0004 00000001" + metric, func(a *Attribute) { a.Metric = 1 }},
		{"metric removed with its repeat", metric + unknown + metric, unknown, func(a *Attribute) { a.HasMetric = false }},
		{"status added in order", sequence + unknown, sequence + "04a0 0001 01" + unknown, func(a *Attribute) { a.Status = StatusUnreachable }},
		{"status over an unassigned one", "04a0 0001 09 04a0 0001 08", "04a0 0001 01", func(a *Attribute) { a.Status = StatusUnreachable }},
		{"name over an empty one", "044a 0000", "044a 0001 78", func(a *Attribute) { a.Name = "x" }},
		{"name too long", "", "044a 00ff" + strings.Repeat("78", 255), func(a *Attribute) { a.Name = strings.Repeat("x", 300) }},
		{"private TLVs added", "fde9 0004 00000001" + unknown, "fde8 0004 00000002 fde9 0004 00000001" + unknown + "fde9 0004 00000003",
			func(a *Attribute) {
				a.Private = append(a.Private, PrivateTLV{65001, 3, nil}, PrivateTLV{65000, 2, nil})
			}},
		{"metric shortened", metric + sequence, "0447 0003 00000a" + sequence, (*Attribute).ShortenMetric},
		{"large metric shortened", "0447 0004 01000000", "0447 0003 ffffff", (*Attribute).ShortenMetric},
	} {
		t.Run(c.name, func(t *testing.T) {
			original := mustAttribute(t, LinkNLRI, c.from)
			edited := original
			c.edit(&edited)
			sameBytes(t, edited.Append(LinkNLRI, nil), c.to)
			sameBytes(t, original.Append(LinkNLRI, nil), c.from)
		})
	}
}

func TestShortLinkMetrics(t *testing.T) {
	for encoded, want := range map[string]uint32{"0001 ca": 10, "0002 0102": 0x102, "0003 010203": 0x10203, "0004 ffffffff": 1<<32 - 1} {
		a := mustAttribute(t, LinkNLRI, "0447"+encoded)
		if a.Metric != want || !a.HasMetric {
			t.Errorf("%s gave metric %d, want %d", encoded, a.Metric, want)
		}
		sameBytes(t, a.Append(LinkNLRI, nil), "0447"+encoded)
	}
}

func TestSequenceOffset(t *testing.T) {
	for encoded, want := range map[string]int{
		"": -1, metric: -1, sequence: 4, metric + sequence + sequence: 12,
		"049d 0001 00" + sequence: -1, "049d 0008 00": -1, "0bad 000c" + sequence: -1,
	} {
		if got := SequenceOffset(unhex(encoded)); got != want {
			t.Errorf("SequenceOffset(%s) = %d, want %d", encoded, got, want)
		}
	}
}

func TestNodeID(t *testing.T) {
	if got := leaf.String(); got != "65001/192.0.2.1" {
		t.Errorf("String() = %q", got)
	}
	if RouterIDFrom(leaf.RouterID.Addr()) != leaf.RouterID || RouterIDFrom(netip.IPv6Loopback()) != 0 || RouterIDFrom(netip.Addr{}) != 0 {
		t.Error("RouterIDFrom must take IPv4 addresses, and give 0 for others")
	}
	if (NodeID{9, 1}).Compare(NodeID{1, 2}) >= 0 || (NodeID{1, 1}).Compare(NodeID{2, 1}) >= 0 {
		t.Error("Compare must order by router ID, then AS")
	}
}

func TestCheckCatchesMixedFamilies(t *testing.T) {
	for _, n := range []NLRI{
		{Type: IPv4PrefixNLRI, Prefix: netip.MustParsePrefix("::/0")},
		{Type: IPv6PrefixNLRI, Prefix: netip.MustParsePrefix("0.0.0.0/0")},
		{Type: LinkNLRI, Protocol: Direct, Link: LinkDescriptor{LocalIPv4: netip.IPv6Loopback()}},
	} {
		if n.Check() == nil {
			t.Errorf("%v passed", n)
		}
	}
}

func TestRegularFormsDoNotAllocate(t *testing.T) {
	buffer := make([]byte, 0, 256)
	for _, example := range examples[1:3] {
		nlri, attribute := unhex(example.nlriHex), unhex(example.attributeHex)
		allocations := testing.AllocsPerRun(10, func() {
			n, _ := ParseNLRI(nlri)
			a, _ := ParseAttribute(n.Type, attribute)
			_, _ = n.Check(), a.Check(n.Type)
			a.Append(n.Type, n.Append(buffer))
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", example.name, allocations)
		}
	}
}

func BenchmarkParsePrefix(b *testing.B) {
	nlri, attribute := unhex(examples[2].nlriHex), unhex(examples[2].attributeHex)
	b.Run("NLRI", func(b *testing.B) {
		for b.Loop() {
			_, _ = ParseNLRI(nlri)
		}
	})
	b.Run("attribute", func(b *testing.B) {
		for b.Loop() {
			_, _ = ParseAttribute(IPv4PrefixNLRI, attribute)
		}
	})
}

func BenchmarkAppendPrefix(b *testing.B) {
	var buffer []byte
	for b.Loop() {
		buffer = examples[2].nlri.Append(buffer[:0])
	}
}
