package project

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

var (
	leaf  = bgpls.NodeID{AS: 65001, RouterID: 0xc0000201}
	spine = bgpls.NodeID{AS: 65001, RouterID: 0xc0000202}
)

// asGoBGPReads describes a projection in the words of GoBGP's decoder.
func asGoBGPReads(t *testing.T, nlri, attribute []byte) string {
	t.Helper()
	var words []string
	for len(nlri) > 0 {
		one := nlri[:4+binary.BigEndian.Uint16(nlri[2:])]
		nlri = nlri[len(one):]
		var decoded bgp.LsAddrPrefix
		if err := decoded.DecodeFromBytes(one); err != nil {
			t.Fatalf("NLRI %x: %v", one, err)
		}
		if again, err := decoded.Serialize(); err != nil || !bytes.Equal(again, one) {
			t.Fatalf("GoBGP would relay %x as %x, %v", one, again, err)
		}
		if _, err := json.Marshal(&decoded); err != nil {
			t.Fatal(err)
		}
		words = append(words, decoded.String())
	}
	var decoded bgp.PathAttributeLs
	if err := decoded.DecodeFromBytes(slices.Concat(binary.BigEndian.AppendUint16([]byte{0x90, 29}, uint16(len(attribute))), attribute)); err != nil {
		t.Fatalf("attribute %x: %v", attribute, err)
	}
	if _, err := json.Marshal(&decoded); err != nil {
		t.Fatal(err)
	}
	return strings.Join(append(words, decoded.String()), " ")
}

func prefixNLRI(written string) bgpls.NLRI {
	n := bgpls.NLRI{Type: bgpls.IPv6PrefixNLRI, Protocol: bgpls.Direct, Local: leaf, Prefix: netip.MustParsePrefix(written)}
	if n.Prefix.Addr().Is4() {
		n.Type = bgpls.IPv4PrefixNLRI
	}
	return n
}

var (
	node = bgpls.NLRI{Type: bgpls.NodeNLRI, Protocol: bgpls.Direct, Local: leaf}
	link = bgpls.NLRI{
		Type: bgpls.LinkNLRI, Protocol: bgpls.Direct, Local: leaf, Remote: spine,
		Link: bgpls.LinkDescriptor{HasIDs: true, LocalID: 7, RemoteID: 9, Families: bgpls.IPv4 | bgpls.IPv6},
	}
	cases = []struct {
		nlri      bgpls.NLRI
		attribute bgpls.Attribute
		want      []string // nothing: not projected
	}{
		{node, bgpls.Attribute{Name: "leaf1", Status: bgpls.StatusNoTransit}, []string{"AS:65001", "192.0.2.1", "{Node Name: leaf1}"}},
		{node, bgpls.Attribute{Name: strings.Repeat("\x1b", 255)}, []string{`{Node Name: \x1b\x1b`}},
		{link, bgpls.Attribute{HasMetric: true, Metric: 10, Bandwidth: 1000, SRLGs: []uint32{7}}, []string{"192.0.2.1 REMOTE_NODE: 192.0.2.2 LINK: 7->9", "metric: 10}", "BW: 1000}", "[7]"}},
		{link, bgpls.Attribute{HasMetric: true, Metric: math.MaxUint32, Bandwidth: float32(math.Inf(1))}, []string{"{LsAttributes: {IGP metric: 16777215} }"}},
		{link, bgpls.Attribute{HasMetric: true, Status: bgpls.StatusUnreachable}, nil},
		{prefixNLRI("198.51.100.0/24"), bgpls.Attribute{HasMetric: true}, []string{"[198.51.100.0/24]"}},
		{prefixNLRI("0.0.0.0/0"), bgpls.Attribute{HasMetric: true}, []string{"[0.0.0.0/1]", "[128.0.0.0/1]"}},
		{prefixNLRI("::/0"), bgpls.Attribute{HasMetric: true}, []string{"[::/1]", "[8000::/1]"}},
		{prefixNLRI("::ffff:0:0/96"), bgpls.Attribute{HasMetric: true}, []string{"PREFIXv6"}},
		{bgpls.NLRI{Type: 77}, bgpls.Attribute{}, nil},
	}
)

func TestRecord(t *testing.T) {
	for _, c := range cases {
		c.attribute.HasSequence = true
		source := c.nlri.Append(nil)
		nlri, attribute, ok := Record(source, c.attribute.Append(c.nlri.Type, nil))
		if ok != (c.want != nil) {
			t.Fatalf("%v: ok is %v", c.nlri, ok)
		}
		if !ok {
			continue
		}
		got := asGoBGPReads(t, nlri, attribute)
		for _, words := range c.want {
			if !strings.Contains(got, words) {
				t.Errorf("%v: no %q in %q", c.nlri, words, got)
			}
		}
		if withdrawn, _, _ := Record(source, nil); !bytes.Equal(withdrawn, nlri) {
			t.Errorf("%v: announced as %x but withdrawn as %x", c.nlri, nlri, withdrawn)
		}
	}
}

func FuzzRecord(f *testing.F) {
	for _, c := range cases {
		f.Add(c.nlri.Append(nil), c.attribute.Append(c.nlri.Type, nil))
	}
	f.Fuzz(func(t *testing.T, nlri, attribute []byte) {
		testenv.LimitAllocation(t, len(nlri)+len(attribute))
		if nlri, attribute, ok := Record(nlri, attribute[:min(len(attribute), 60000)]); ok {
			if words := asGoBGPReads(t, nlri, attribute); strings.ContainsAny(words, "\x1b\n\r") {
				t.Fatalf("control characters in %q", words)
			}
		}
	})
}
