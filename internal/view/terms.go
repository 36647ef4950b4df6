package view

import (
	"encoding/binary"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
)

// A private-use TLV of the Node NLRI, under the enterprise number of RFC 5612:
// the metric, then for each aggregate its address size, address and length.
const (
	termsTLV = 65020
)

// Terms are what an upstream wants offered in its name, by whichever feeder.
type Terms struct {
	Metric     uint32
	Aggregates []netip.Prefix
}

// Append adds the TLV that announces the terms, unless they are the usual ones.
func (t Terms) Append(tlvs []bgpls.PrivateTLV) []bgpls.PrivateTLV {
	if t.Metric == 0 && len(t.Aggregates) == 0 {
		return tlvs
	}
	data := binary.BigEndian.AppendUint32(nil, t.Metric)
	for _, aggregate := range t.Aggregates {
		address := aggregate.Addr().AsSlice()
		data = append(append(append(data, byte(len(address))), address...), byte(aggregate.Bits()))
	}
	return append(tlvs, bgpls.PrivateTLV{Type: termsTLV, Enterprise: bgpls.Enterprise, Data: data})
}

// termsOf reads a Node NLRI's terms, as far as they are well formed.
func termsOf(attribute *bgpls.Attribute) (terms Terms) {
	for _, tlv := range attribute.Private {
		if tlv.Type != termsTLV || tlv.Enterprise != bgpls.Enterprise || len(tlv.Data) < 4 {
			continue
		}
		terms.Metric = binary.BigEndian.Uint32(tlv.Data)
		for rest := tlv.Data[4:]; len(rest) > 0 && len(rest) >= int(rest[0])+2 && len(terms.Aggregates) < config.MaxAggregates; {
			size := int(rest[0])
			address, _ := netip.AddrFromSlice(rest[1 : 1+size])
			if aggregate := netip.PrefixFrom(address, int(rest[1+size])); aggregate.Bits() > 0 {
				terms.Aggregates = append(terms.Aggregates, aggregate.Masked())
			}
			rest = rest[size+2:]
		}
		break
	}
	return terms
}
