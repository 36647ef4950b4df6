package bgpls

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
)

// ParseAttribute decodes the value of a BGP-LS attribute that came with an
// NLRI of type t. Only TLVs that fill a field must have the right length.
func ParseAttribute(t NLRIType, b []byte) (Attribute, error) {
	var a Attribute
	var parser attributeParser
	err := parser.parse(&a, t, b)
	if err == nil && parser.irregular {
		parser, a = attributeParser{recorder: recorder{building: true}}, Attribute{}
		err = parser.parse(&a, t, b)
		form := parser.form
		a.form = &form
	}
	if err != nil {
		return Attribute{}, fmt.Errorf("%v attribute: %w", t, err)
	}
	return a, nil
}

// attributeField is a field of Attribute that only one TLV can fill.
type attributeField uint8

const (
	noField attributeField = iota
	sequenceField
	statusField
	nameField
	linkMetricField
	prefixMetricField
	bandwidthField
	srlgField
	tagField
	attributeFields
)

func (t NLRIType) fieldOf(code uint16) attributeField {
	switch {
	case code == tlvSequence:
		return sequenceField
	case code == tlvStatus && (t.known() || t == KeyValueNLRI):
		return statusField
	case code == tlvPrefixMetric && t.IsPrefix():
		return prefixMetricField
	case code == tlvTags && t.IsPrefix():
		return tagField
	case code == tlvLinkMetric && t == LinkNLRI:
		return linkMetricField
	case code == tlvBandwidth && t == LinkNLRI:
		return bandwidthField
	case code == tlvSRLGs && t == LinkNLRI:
		return srlgField
	case code == tlvNodeName && t == NodeNLRI, code == tlvLinkName && t == LinkNLRI:
		return nameField
	}
	return noField
}

type attributeParser struct {
	recorder
	form attributeForm
	// later is the role of further TLVs for a field: field until one was seen.
	later [attributeFields]role
}

func (p *attributeParser) parse(a *Attribute, t NLRIType, b []byte) error {
	for len(b) > 0 {
		tlv, rest, ok := cutTLV(b)
		if !ok {
			return overrunError(b)
		}
		as, err := p.element(a, t, tlv)
		if err != nil {
			return err
		}
		p.note(tlv, as)
		b = rest
	}
	p.form.layout = p.layout
	return nil
}

func (p *attributeParser) element(a *Attribute, t NLRIType, tlv TLV) (role, error) {
	target := t.fieldOf(tlv.Type)
	switch {
	case tlv.Type == tlvFamily && t == LinkNLRI:
		as, err := a.Families.parseTLV(tlv)
		if err == nil && reserved(tlv.Value[0]) {
			p.form.reservedFamily = true
		}
		return as, err
	case tlv.Type >= tlvFirstPrivate && len(tlv.Value) >= 4:
		a.Private = append(a.Private, PrivateTLV{tlv.Type, binary.BigEndian.Uint32(tlv.Value), bytes.Clone(tlv.Value[4:])})
		return field, nil
	case target == noField, target == statusField && !t.known() && len(tlv.Value) != 1:
		return foreign, nil
	case p.later[target] != field:
		return p.later[target], nil
	}
	filled, err := p.fill(a, t, target, tlv)
	if !filled {
		p.later[target] = unusable
		return unusable, err
	}
	p.later[target] = repeated
	return field, err
}

// fill reports whether the TLV gave the field a value that Append will write.
func (p *attributeParser) fill(a *Attribute, t NLRIType, target attributeField, tlv TLV) (filled bool, err error) {
	switch value := tlv.Value; target {
	case sequenceField:
		if len(value) != 8 {
			return false, lengthError(tlv, "8")
		}
		a.Sequence, a.HasSequence = binary.BigEndian.Uint64(value), true
	case statusField:
		if len(value) != 1 {
			return false, lengthError(tlv, "1")
		}
		p.form.reservedStatus = reserved(value[0])
		if status := Status(value[0]); status == StatusUnreachable || status == StatusNoTransit && t == NodeNLRI {
			a.Status = status
		}
		return a.Status != StatusUp, nil
	case nameField:
		if len(value) > MaxNameLen {
			return false, lengthError(tlv, "255 or fewer")
		}
		a.Name = string(value)
		return a.Name != "", nil
	case linkMetricField:
		return true, p.linkMetric(a, tlv)
	case prefixMetricField:
		if len(value) != 4 {
			return false, lengthError(tlv, "4")
		}
		a.Metric, a.HasMetric = binary.BigEndian.Uint32(value), true
	case bandwidthField:
		if len(value) != 4 {
			return false, lengthError(tlv, "4")
		}
		// Keeps NaN, infinities and negative numbers out of callers' arithmetic.
		if rate := math.Float32frombits(binary.BigEndian.Uint32(value)); rate > 0 && rate <= math.MaxFloat32 {
			a.Bandwidth = rate
		}
		return a.Bandwidth != 0, nil
	case srlgField:
		a.SRLGs, err = parseWords(tlv)
		return len(a.SRLGs) > 0, err
	case tagField:
		a.Tags, err = parseWords(tlv)
		return len(a.Tags) > 0, err
	}
	return true, nil
}

// linkMetric accepts the four octets of RFC 9815 and the one to three of RFC 9552.
func (p *attributeParser) linkMetric(a *Attribute, tlv TLV) error {
	size := len(tlv.Value)
	if size < 1 || size > 4 {
		return lengthError(tlv, "1 to 4")
	}
	a.HasMetric = true
	for _, octet := range tlv.Value {
		a.Metric = a.Metric<<8 | uint32(octet)
	}
	if size < 4 {
		p.irregular, p.form.metricLen = true, size
	}
	if size == 1 {
		p.form.spareBits = tlv.Value[0] &^ smallMetricMask
		a.Metric &= smallMetricMask
	}
	return nil
}
