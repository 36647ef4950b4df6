package update

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
)

const (
	marker   = "ffffffffffffffffffffffffffffffff "
	nodeNLRI = "0001 001d 04 0000000000000000 0100 0010 0200 0004 0000fde9 0204 0004 c0000201 "
	reach    = "900e 002a 4004 50 04 c0000201 00" + nodeNLRI
	unreach  = "800f 24 4004 50" + nodeNLRI
	origin   = "4001 01 00 "
	asPath   = "4002 06 02 01 0000fde9 "
	valid    = reach + origin + asPath
)

var (
	leaf     = bgpls.NodeID{AS: 65001, RouterID: 0xc0000201}
	spine    = bgpls.NodeID{AS: 65002, RouterID: 0xc0000202}
	sibling  = bgpls.NodeID{AS: 65002, RouterID: 0xc0000203}
	external = Session{Local: spine, Remote: leaf}
	internal = Session{Local: spine, Remote: sibling}
	narrow   = Session{Local: spine, Remote: leaf, TwoOctetAS: true}
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// holding returns the body of an UPDATE with these path attributes.
func holding(attributes string) string {
	return fmt.Sprintf("0000 %04x %s", len(unhex(attributes)), attributes)
}

func sameBytes(t *testing.T, got []byte, want string) {
	t.Helper()
	if !bytes.Equal(got, unhex(want)) {
		t.Errorf("got\n%x, want\n%x", got, unhex(want))
	}
}

func mustParse(t *testing.T, s Session, body []byte) *Message {
	t.Helper()
	m := new(Message)
	if err := m.Parse(&s, body); err != nil || m.TreatAsWithdraw != nil {
		t.Fatalf("%x: %v, %v", body, err, m.TreatAsWithdraw)
	}
	return m
}

func TestWholeMessages(t *testing.T) {
	const local = "04 0000000000000000 0100 0010 0200 0004 0000fde9 0204 0004 c0000201"
	sender := Session{Local: leaf, Remote: spine, NextHop: netip.MustParseAddr("192.0.2.1"), SAFI: 80, MaxSize: 4096}
	for _, c := range []struct{ head, nlri, attributeHead, attribute string }{
		{"006a 02 0000 0053 900e 002a", nodeNLRI, "801d 15", "0402 0005 6c65616631 049d 0008 00000001 00000001"},
		{"0093 02 0000 007c 900e 0054",
			"0002 0047" + local + "0101 0010 0200 0004 0000fdea 0204 0004 c0000202 0102 0008 00000007 00000009 04a1 0001 01 04a1 0001 02",
			"801d 14", "0447 0004 0000000a 049d 0008 00000001 00000002"},
		{"0071 02 0000 005a 900e 0032", "0003 0025" + local + "0109 0004 18 c63364", "801d 14", "0483 0004 00000000 049d 0008 00000001 00000003"},
	} {
		want := marker + c.head + "4004 50 04 c0000201 00" + c.nlri + origin + asPath + c.attributeHead + c.attribute
		attributes := sender.AppendAttributes(nil, "", unhex(c.attribute), true)
		sameBytes(t, sender.AppendReach([]byte{0xee}, attributes, unhex(c.nlri)), "ee"+want)

		m := mustParse(t, external, unhex(want)[headerLen:])
		sameBytes(t, bytes.Join(m.Reach, []byte{0xee}), c.nlri)
		sameBytes(t, m.Attribute, c.attribute)
	}
	sameBytes(t, sender.AppendEndOfRIB(nil), marker+"001d 02 0000 0006 800f 03 4004 50")
	sameBytes(t, sender.AppendUnreach(nil, unhex(nodeNLRI)), marker+"003f 02 0000 0028 900f 0024 4004 50"+nodeNLRI)
	sameBytes(t, sender.AppendUnreach(nil, nil), "")
}

func TestNextHopAndRoom(t *testing.T) {
	for address, want := range map[netip.Addr]string{
		{}:                                     "04 c0000202",
		netip.MustParseAddr("::ffff:10.0.0.1"): "04 0a000001",
		netip.MustParseAddr("2001:db8::1"):     "10 20010db8000000000000000000000001",
		netip.MustParseAddr("fe80::1%eth0"):    "20 00000000000000000000000000000000 fe800000000000000000000000000001",
	} {
		for _, size := range []int{4096, 65535} {
			s := Session{Local: spine, Remote: leaf, NextHop: address, MaxSize: size}
			attributes := s.AppendAttributes(nil, "", make([]byte, 300), true)
			nlri := bgpls.TLV{Type: 99, Value: make([]byte, s.Room(len(attributes))-4)}.Append(nil)
			message := s.AppendReach(nil, attributes, nlri)
			sameBytes(t, message[30:][:len(unhex(want))], want)
			if m := mustParse(t, external, message[headerLen:]); len(message) != size || len(m.Reach) != 1 || len(m.Attribute) != 300 {
				t.Errorf("%v: a full message has %d octets of %d, and %d NLRI", address, len(message), size, len(m.Reach))
			}
			if got := len(s.AppendUnreach(nil, make([]byte, s.Room(0)))); got > size {
				t.Errorf("%v: a full withdrawal has %d octets of %d", address, got, size)
			}
		}
	}
}

// The outcomes of RFC 7606 and RFC 9815 section 7.1.
var outcomes = []struct {
	name    string
	session Session
	body    string
	want    string
}{
	{"any order", external, holding(asPath + "801d 00" + origin + reach), "reach 1, attribute"},
	{"no BGP-LS attribute", external, holding(valid), "reach 1"},
	{"many NLRI, one of unknown type", external, holding("800e 2e 4004 50 04 c0000201 00 0063 0000" + nodeNLRI + origin + asPath), "reach 2"},
	{"withdrawal", external, holding(unreach), "unreach 1"},
	{"both", external, holding(unreach + valid), "reach 1, unreach 1"},
	{"End-of-RIB", external, holding("800f 03 4004 50"), "end"},
	{"End-of-RIB with extended length", external, holding("900f 0003 4004 50"), "end"},
	{"empty withdrawal beside an announcement", external, holding("800f 03 4004 50" + valid), "reach 1"},
	{"End-of-RIB of another family", external, holding("800f 03 4004 47"), ""},
	{"End-of-RIB of IPv4", external, holding(""), ""},
	{"another family beside ours", external, holding("800f 05 0001 01 08 0a" + valid), "reach 1"},
	{"internal without LOCAL_PREF", internal, holding(reach + origin + "4002 00"), "reach 1"},

	{"own AS", external, holding(reach + origin + "4002 0a 02 02 0000fde9 0000fdea"), "reach 1, looped"},
	{"own AS in a set", external, holding(reach + origin + "4002 0c 02 01 0000fde9 01 01 0000fdea"), "reach 1, looped"},
	{"own originator", internal, holding(valid + "8009 04 c0000202"), "reach 1, looped"},
	{"own cluster", internal, holding(valid + "800a 08 00000001 c0000202"), "reach 1, looped"},
	{"configured cluster", Session{Local: spine, Remote: sibling, ClusterID: 1}, holding(valid + "800a 04 00000001"), "reach 1, looped"},

	{"empty body", external, "", "reset 3/1"},
	{"withdrawn length overruns", external, "0005 0000", "reset 3/1"},
	{"attribute length overruns", external, "0000 0005" + origin, "reset 3/1"},
	{"MP_REACH repeated", external, holding(reach + valid), "reset 3/1"},
	{"MP_UNREACH repeated", external, holding(unreach + unreach), "reset 3/1"},
	{"MP_REACH overruns", external, holding(origin + "900e 0100 4004 50"), "reset 3/1"},
	{"MP_UNREACH overruns", external, holding(valid + "800f 09 4004 50"), "reset 3/1"},
	{"MP_REACH transitive", external, holding("d" + valid[1:]), "reset 3/4"},
	{"MP_UNREACH not optional", external, holding("0" + unreach[1:]), "reset 3/4"},
	{"MP_REACH short", external, holding("800e 04 4004 50 00"), "reset 3/9"},
	{"MP_UNREACH short", external, holding("800f 02 4004"), "reset 3/9"},
	{"next hop overruns", external, holding("800e 06 4004 50 10 0000"), "reset 3/9"},
	{"next hop of 5", external, holding("800e 2b 4004 50 05 c000020100 00" + nodeNLRI + origin + asPath), "reset 3/9"},
	{"announced NLRI overruns", external, holding("800e 0e 4004 50 04 c0000201 00 0001 0002 04" + origin + asPath), "reset 3/9 or disable"},
	{"withdrawn NLRI overruns", external, holding("800f 05 4004 50 0001"), "reset 3/9 or disable"},
	{"unknown well-known attribute", external, holding(valid + "4063 00"), "reset 3/2"},
	{"overrun hides the NLRI", external, holding("4001 ff 00" + reach), "reset 3/1"},
	{"fault with nothing announced", external, holding(unreach + "4001 01 09"), "reset 3/1"},

	{"last attribute overruns", external, holding(valid + "801d 09 00"), "reach 1, withdraw"},
	{"stray octet", external, holding(valid + "80"), "reach 1, withdraw"},
	{"ORIGIN missing", external, holding(reach + asPath), "reach 1, withdraw"},
	{"ORIGIN undefined", external, holding(reach + "4001 01 03" + asPath), "reach 1, withdraw"},
	{"ORIGIN length", external, holding(reach + "4001 00" + asPath), "reach 1, withdraw"},
	{"ORIGIN optional", external, holding(reach + "c001 01 00" + asPath), "reach 1, withdraw"},
	{"AS_PATH missing", external, holding(reach + origin), "reach 1, withdraw"},
	{"AS_PATH overruns", external, holding(reach + origin + "4002 06 02 02 0000fde9"), "reach 1, withdraw"},
	{"AS_PATH stray octet", external, holding(reach + origin + "4002 07 02 01 0000fde9 02"), "reach 1, withdraw"},
	{"AS_PATH empty segment", external, holding(reach + origin + "4002 02 02 00"), "reach 1, withdraw"},
	{"AS_PATH segment type", external, holding(reach + origin + "4002 06 05 01 0000fde9"), "reach 1, withdraw"},
	{"AS_PATH confederation", external, holding(reach + origin + "4002 06 03 01 0000fde9"), "reach 1, withdraw"},
	{"AS_PATH with AS 0", external, holding(reach + origin + "4002 06 02 01 00000000"), "reach 1, withdraw"},
	{"BGP-LS attribute transitive", external, holding(valid + "c01d 00"), "reach 1, withdraw"},
	{"MED length", external, holding(valid + "8004 01 00"), "reach 1, withdraw"},
	{"communities empty", external, holding(valid + "c008 00"), "reach 1, withdraw"},
	{"extended communities length", external, holding(valid + "c010 04 00000000"), "reach 1, withdraw"},
	{"large communities length", external, holding(valid + "c020 04 00000000"), "reach 1, withdraw"},
	{"internal LOCAL_PREF length", internal, holding(valid + "4005 01 00"), "reach 1, withdraw"},
	{"internal ORIGINATOR_ID length", internal, holding(valid + "8009 01 00"), "reach 1, withdraw"},
	{"internal CLUSTER_LIST length", internal, holding(valid + "800a 05 0000000000"), "reach 1, withdraw"},
	{"withdraw outranks discard", external, holding(valid + origin + "8004 00"), "reach 1, withdraw, discard"},

	{"external LOCAL_PREF", external, holding(valid + "4005 01 00"), "reach 1, discard"},
	{"external ORIGINATOR_ID", external, holding(valid + "8009 04 c0000202"), "reach 1, discard"},
	{"external CLUSTER_LIST", external, holding(valid + "800a 04 c0000202"), "reach 1, discard"},
	{"second AS_PATH", external, holding(valid + "4002 06 02 01 0000fdea"), "reach 1, discard"},
	{"second BGP-LS attribute", external, holding(valid + "801d 00 c01d 01 00"), "reach 1, attribute, discard"},
	{"ATOMIC_AGGREGATE length", external, holding(valid + "4006 01 00"), "reach 1, discard"},
	{"AGGREGATOR length", external, holding(valid + "c007 06 fde9 c0000201"), "reach 1, discard"},
	{"AS4_PATH from a four-octet peer", external, holding(valid + "c011 06 02 01 0000fdea"), "reach 1, discard"},
	{"AS4_PATH malformed", narrow, holding(reach + origin + "4002 04 02 01 fde9 c011 02 02 01"), "reach 1, discard"},
}

func summarize(m *Message, err error) string {
	var parts []string
	add := func(condition bool, part string) {
		if condition {
			parts = append(parts, part)
		}
	}
	if reset, ok := errors.AsType[*Error](err); ok {
		add(!reset.FamilyOnly, fmt.Sprintf("reset %d/%d", reset.Code, reset.Subcode))
		add(reset.FamilyOnly, fmt.Sprintf("reset %d/%d or disable", reset.Code, reset.Subcode))
	}
	add(len(m.Reach) > 0, fmt.Sprint("reach ", len(m.Reach)))
	add(len(m.Unreach) > 0, fmt.Sprint("unreach ", len(m.Unreach)))
	add(m.HasAttribute, "attribute")
	add(m.EndOfRIB, "end")
	add(m.Looped, "looped")
	add(m.TreatAsWithdraw != nil, "withdraw")
	add(m.Discarded != nil, "discard")
	return strings.Join(parts, ", ")
}

func TestOutcomes(t *testing.T) {
	var m Message // shared, to show that nothing carries over
	for _, c := range outcomes {
		err := m.Parse(&c.session, unhex(c.body))
		if got := summarize(&m, err); got != c.want {
			t.Errorf("%s: %q, want %q (%v; %v; %v)", c.name, got, c.want, err, m.TreatAsWithdraw, m.Discarded)
		}
	}
}

func relayOnce(m *Message, p Path, body, attributes, out []byte) {
	_ = m.Parse(&internal, body)
	if !internal.WouldLoop(p) && !narrow.WouldLoop(p) {
		internal.AppendReach(out, internal.AppendAttributes(attributes, p, m.Attribute, true), m.Reach[0])
		narrow.AppendAttributes(attributes, p, m.Attribute, narrow.Room(0) > 0)
	}
}

const reflected = reach + origin + "4002 06 02 01 fa56ea00 4005 04 00000064 c008 04 00010002 8009 04 00000001 800a 04 00000002" +
	"801d 0c 049d 0008 00000001 00000001"

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	body, attributes, out := unhex(holding(reflected)), make([]byte, 0, 512), make([]byte, 0, 512)
	m := mustParse(t, internal, body)
	p := Path(m.Path)
	if allocations := testing.AllocsPerRun(10, func() { relayOnce(m, p, body, attributes, out) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
	if out[:1][0] != 0xff {
		t.Error("nothing was written")
	}
}

func BenchmarkParse(b *testing.B) {
	var m Message
	body := unhex(holding(reflected))
	for b.Loop() {
		_ = m.Parse(&internal, body)
	}
}

func BenchmarkAppendAttributes(b *testing.B) {
	var m Message
	_ = m.Parse(&internal, unhex(holding(reflected)))
	p, buffer := Path(m.Path), []byte(nil)
	for b.Loop() {
		buffer = internal.AppendAttributes(buffer[:0], p, m.Attribute, true)
	}
}
