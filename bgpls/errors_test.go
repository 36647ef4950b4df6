package bgpls

import (
	"reflect"
	"strings"
	"testing"
)

func wantError(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got error %v, want one with %q", err, cause)
	}
}

var malformedNLRI = []struct{ name, encoded, cause string }{
	{"node not Direct", framed(NodeNLRI, "05 0000000000000000"+local), "Protocol-ID is 5"},
	{"link not Direct", framed(LinkNLRI, "02 0000000000000000"+local+remote+ids), "Protocol-ID is 2"},
	{"family 0", framed(LinkNLRI, direct+local+remote+ids+"04a1 0001 00"), "reserved"},
	{"family 255", framed(LinkNLRI, direct+local+remote+ids+"04a1 0001 ff"), "reserved"},
	{"family length", framed(LinkNLRI, direct+local+remote+ids+"04a1 0002 0001"), "TLV 1185 is 2 octets"},
	{"link ID length", framed(LinkNLRI, direct+local+remote+"0102 0004 00000007"), "TLV 258 is 4 octets"},
	{"IPv4 address length", framed(LinkNLRI, direct+local+remote+"0103 0003 0a0000"), "TLV 259 is 3 octets"},
	{"IPv6 address length", framed(LinkNLRI, direct+local+remote+"0106 0004 0a000001"), "TLV 262 is 4 octets"},
	{"AS length", framed(NodeNLRI, direct+"0100 0006 0200 0002 fde9"), "TLV 512 is 2 octets"},
	{"prefix empty", framed(IPv4PrefixNLRI, direct+local+"0109 0000"), "TLV 265 is 0 octets"},
	{"prefix of 33 bits", framed(IPv4PrefixNLRI, direct+local+"0109 0006 21 0a00000000"), "33 exceeds 32"},
	{"prefix of 255 bits", framed(IPv6PrefixNLRI, direct+local+"0109 0021 ff"+strings.Repeat("00", 32)), "255 exceeds 128"},
	{"prefix cut short", framed(IPv4PrefixNLRI, direct+local+"0109 0003 18 0a00"), "/24"},
	{"prefix padded", framed(IPv4PrefixNLRI, direct+local+"0109 0005 18 0a000000"), "/24"},
	{"types out of order", framed(LinkNLRI, direct+remote+local+ids), "out of order"},
	{"lengths out of order", framed(NodeNLRI, direct+local+"0bad 0002 0000 0bad 0001 01"), "out of order"},
	{"values out of order", framed(LinkNLRI, direct+local+remote+ids+"04a1 0001 02 04a1 0001 01"), "out of order"},
	{"sub-TLVs out of order", framed(NodeNLRI, direct+"0100 0010 0204 0004 c0000201 0200 0004 0000fde9"), "out of order"},
	{"sub-TLV repeated", framed(NodeNLRI, direct+"0100 0018 0200 0004 0000fde9 0200 0004 0000fdea 0204 0004 c0000201"), "repeats"},
	{"sub-TLV overruns", framed(NodeNLRI, direct+"0100 0006 0200 0004 0000"), "type 512 claims 4 octets, but 2 are left"},
	{"TLV overruns", framed(NodeNLRI, direct+"0100 0011 0200"), "type 256 claims 17"},
	{"stray octets", framed(NodeNLRI, direct+local+"00"), "too few"},
	{"no Identifier", framed(NodeNLRI, "04"), "too few"},
	{"more than one NLRI", framed(NodeNLRI, direct+local) + "00", "follow its end"},
	{"nothing", "", "too few"},
}

func TestMalformedNLRI(t *testing.T) {
	for _, c := range malformedNLRI {
		t.Run(c.name, func(t *testing.T) {
			n, err := ParseNLRI(unhex(c.encoded))
			if err == nil {
				err = n.Check()
			}
			wantError(t, err, c.cause)
		})
	}
}

var toleratedNLRI = []struct {
	name, encoded string
	incomplete    bool
	families      Families
}{
	{"unknown type", framed(99, "beef"), true, 0},
	{"no local node", framed(NodeNLRI, direct), true, 0},
	{"no AS", framed(NodeNLRI, direct+"0100 0008 0204 0004 c0000201"), true, 0},
	{"no router ID", framed(NodeNLRI, direct+"0100 0008 0200 0004 0000fde9"), true, 0},
	{"no remote node", framed(LinkNLRI, direct+local+ids), true, 0},
	{"no link descriptor", framed(LinkNLRI, direct+local+remote), true, 0},
	{"no neighbour address", framed(LinkNLRI, direct+local+remote+"0103 0004 0a000001"), true, 0},
	{"no prefix", framed(IPv4PrefixNLRI, direct+local), true, 0},
	{"prefix from OSPF with spare bits", framed(IPv4PrefixNLRI, "03 0000000000000001"+local+"0108 0001 01 0109 0002 07 0b"), false, 0},
	{"misplaced and unknown TLVs", framed(NodeNLRI, direct+local+"0102 0001 00 04a1 0001 00 0bad 0000"), false, 0},
	{"unassigned family", framed(LinkNLRI, direct+local+remote+ids+"04a1 0001 02 04a1 0001 03"), false, IPv6},
	{"repeated family", framed(LinkNLRI, direct+local+remote+ids+"04a1 0001 01 04a1 0001 01"), false, IPv4},
	{"family on a numbered link", framed(LinkNLRI, direct+local+remote+pair+"04a1 0001 02"), false, 0},
}

func TestToleratedNLRI(t *testing.T) {
	for _, c := range toleratedNLRI {
		t.Run(c.name, func(t *testing.T) {
			n := mustNLRI(t, c.encoded)
			if err := n.Check(); err != nil || n.Incomplete != c.incomplete || n.Link.Families != c.families || n.Prefix != n.Prefix.Masked() {
				t.Errorf("got %#v, %v", n, err)
			}
			sameBytes(t, n.Append(nil), c.encoded)
		})
	}
}

var malformedAttributes = []struct {
	name           string
	kind           NLRIType
	encoded, cause string
}{
	{"node without sequence", NodeNLRI, "", "1181) is missing"},
	{"link without sequence", LinkNLRI, metric, "1181) is missing"},
	{"prefix without sequence", IPv6PrefixNLRI, "0483 0004 00000000", "1181) is missing"},
	{"link without metric", LinkNLRI, "0483 0004 00000000" + sequence, "1095) is missing"},
	{"status 0", NodeNLRI, sequence + "04a0 0001 00", "reserved"},
	{"status 255", IPv4PrefixNLRI, sequence + "04a0 0001 ff", "reserved"},
	{"family 0", LinkNLRI, metric + sequence + "04a1 0001 00", "reserved"},
	{"family 255", LinkNLRI, metric + sequence + "04a1 0001 ff", "reserved"},
	{"status length", NodeNLRI, sequence + "04a0 0000", "TLV 1184 is 0 octets"},
	{"family length", LinkNLRI, metric + sequence + "04a1 0000", "TLV 1185 is 0 octets"},
	{"sequence length", NodeNLRI, "049d 0004 00000001", "TLV 1181 is 4 octets"},
	{"link metric empty", LinkNLRI, "0447 0000" + sequence, "TLV 1095 is 0 octets"},
	{"link metric long", LinkNLRI, "0447 0005 0000000001" + sequence, "TLV 1095 is 5 octets"},
	{"prefix metric length", IPv4PrefixNLRI, "0483 0003 000001" + sequence, "TLV 1155 is 3 octets"},
	{"bandwidth length", LinkNLRI, "0441 0001 00" + metric + sequence, "TLV 1089 is 1 octets"},
	{"SRLG length", LinkNLRI, metric + "0448 0001 00" + sequence, "TLV 1096 is 1 octets"},
	{"tag length", IPv4PrefixNLRI, "0481 0001 00" + sequence, "TLV 1153 is 1 octets"},
	{"name length", NodeNLRI, "0402 0100" + strings.Repeat("78", 256) + sequence, "TLV 1026 is 256 octets"},
	{"TLV overruns", NodeNLRI, sequence + "0bad 0002 00", "type 2989 claims 2 octets, but 1 are left"},
	{"stray octets", NodeNLRI, sequence + "0bad", "too few"},
}

func TestMalformedAttributes(t *testing.T) {
	for _, c := range malformedAttributes {
		t.Run(c.name, func(t *testing.T) {
			a, err := ParseAttribute(c.kind, unhex(c.encoded))
			if err == nil {
				err = a.Check(c.kind)
			}
			wantError(t, err, c.cause)
		})
	}
}

// Each gains a sequence number in front, and a link a metric behind.
var toleratedAttributes = []struct {
	name    string
	kind    NLRIType
	encoded string
	want    Attribute
	unknown int
}{
	{"prefix without metric", IPv4PrefixNLRI, "", Attribute{}, 0},
	{"no transit on a node", NodeNLRI, "04a0 0001 02", Attribute{Status: StatusNoTransit}, 0},
	{"no transit on a link", LinkNLRI, "04a0 0001 02", Attribute{}, 0},
	{"no transit on a prefix", IPv6PrefixNLRI, "04a0 0001 02", Attribute{}, 0},
	{"unassigned status first", NodeNLRI, "04a0 0001 03 04a0 0001 01", Attribute{}, 0},
	{"later copies", NodeNLRI, "04a0 0001 01 04a0 0001 00 049d 0001 09", Attribute{Status: StatusUnreachable}, 0},
	{"families unsorted", LinkNLRI, "04a1 0001 02 04a1 0001 09 04a1 0001 01", Attribute{Families: IPv4 | IPv6}, 1},
	{"misplaced TLVs of any length", NodeNLRI, "0447 0000 0483 0001 00 04a1 0001 00", Attribute{}, 3},
	{"deprecated TLV", NodeNLRI, "049c 0001 00", Attribute{}, 1},
	{"private TLV without an enterprise", NodeNLRI, "fde8 0001 00", Attribute{}, 1},
	{"bandwidth not a number", LinkNLRI, "0441 0004 7fc00001", Attribute{}, 0},
	{"bandwidth infinite", LinkNLRI, "0441 0004 7f800000", Attribute{}, 0},
	{"empty values", LinkNLRI, "0441 0004 00000000 0448 0000 044a 0000", Attribute{}, 0},
	{"unknown NLRI type", 99, "04a0 0001 00", Attribute{}, 1},
}

func TestToleratedAttributes(t *testing.T) {
	for _, c := range toleratedAttributes {
		t.Run(c.name, func(t *testing.T) {
			encoded, want := sequence+c.encoded, c.want
			want.Sequence, want.HasSequence = 1<<32|2, true
			if c.kind == LinkNLRI {
				encoded, want.Metric, want.HasMetric = encoded+metric, 10, true
			}
			a := mustAttribute(t, c.kind, encoded)
			if err := a.Check(c.kind); err != nil || len(a.Unknown()) != c.unknown {
				t.Errorf("Check() = %v, Unknown() = %v", err, a.Unknown())
			}
			sameBytes(t, a.Append(c.kind, nil), encoded)
			if a.form = nil; !reflect.DeepEqual(a, want) {
				t.Errorf("got %+v, want %+v", a, want)
			}
		})
	}
}

func TestUnknownNLRITypeNeedsNoSequence(t *testing.T) {
	if err := new(Attribute).Check(99); err != nil {
		t.Error(err)
	}
}
