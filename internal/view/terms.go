package view

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
)

// Private-use TLVs of the Node NLRI, under the enterprise number of RFC 5612.
// A prefix in them is its address size, address and length.
const (
	termsTLV = 65020 // the metric, then the aggregates
	poolsTLV = 65021
)

// Terms are what a node wants of whichever feeder.
type Terms struct {
	// Metric and Aggregates are to be offered in an upstream's name.
	Metric     uint32
	Aggregates []netip.Prefix
	// Pools are those from which a leaf lacks an address, at most one of a family.
	Pools []netip.Prefix
}

// Append adds the TLVs that announce the terms, unless they are the usual ones.
func (t Terms) Append(tlvs []bgpls.PrivateTLV) []bgpls.PrivateTLV {
	if t.Metric != 0 || len(t.Aggregates) > 0 {
		data := appendPrefixes(binary.BigEndian.AppendUint32(nil, t.Metric), t.Aggregates)
		tlvs = append(tlvs, bgpls.PrivateTLV{Type: termsTLV, Enterprise: bgpls.Enterprise, Data: data})
	}
	if len(t.Pools) > 0 {
		tlvs = append(tlvs, bgpls.PrivateTLV{Type: poolsTLV, Enterprise: bgpls.Enterprise, Data: appendPrefixes(nil, t.Pools)})
	}
	return tlvs
}

// TermsOf reads a Node NLRI's terms, as far as they are well formed.
func TermsOf(attribute *bgpls.Attribute) (terms Terms) {
	for _, tlv := range attribute.Private {
		switch {
		case tlv.Enterprise != bgpls.Enterprise:
		case tlv.Type == termsTLV && len(tlv.Data) >= 4:
			terms.Metric, terms.Aggregates = binary.BigEndian.Uint32(tlv.Data), readPrefixes(tlv.Data[4:], config.MaxAggregates)
		case tlv.Type == poolsTLV:
			terms.Pools = slices.CompactFunc(readPrefixes(tlv.Data, 2), func(a, b netip.Prefix) bool { return a.Addr().Is4() == b.Addr().Is4() })
		}
	}
	return terms
}

func appendPrefixes(data []byte, prefixes []netip.Prefix) []byte {
	for _, prefix := range prefixes {
		address := prefix.Addr().AsSlice()
		data = append(append(append(data, byte(len(address))), address...), byte(prefix.Bits()))
	}
	return data
}

func readPrefixes(data []byte, limit int) (prefixes []netip.Prefix) {
	for len(data) > 0 && len(data) >= int(data[0])+2 && len(prefixes) < limit {
		size := int(data[0])
		address, _ := netip.AddrFromSlice(data[1 : 1+size])
		if prefix := netip.PrefixFrom(address, int(data[1+size])); prefix.Bits() > 0 {
			prefixes = append(prefixes, prefix.Masked())
		}
		data = data[size+2:]
	}
	return prefixes
}
