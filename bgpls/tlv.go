package bgpls

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
)

const headerLen = 4 // type and length, of a TLV and of an NLRI

// TLV is one element of an NLRI, a node descriptor or an attribute.
type TLV struct {
	Type  uint16
	Value []byte // at most 65,535 octets
}

// ParseTLVs splits b into TLVs, whose values alias b.
func ParseTLVs(b []byte) ([]TLV, error) {
	var tlvs []TLV
	for len(b) > 0 {
		tlv, rest, ok := cutTLV(b)
		if !ok {
			return nil, overrunError(b)
		}
		tlvs, b = append(tlvs, tlv), rest
	}
	return tlvs, nil
}

// Append adds the encoded TLV to dst.
func (t TLV) Append(dst []byte) []byte {
	return append(appendHeader(dst, t.Type, len(t.Value)), t.Value...)
}

// compare is the order that RFC 9552 section 5.1 demands inside an NLRI.
func (t TLV) compare(other TLV) int {
	if t.Type != other.Type {
		return cmp.Compare(t.Type, other.Type)
	}
	return cmp.Or(cmp.Compare(len(t.Value), len(other.Value)), bytes.Compare(t.Value, other.Value))
}

func cutTLV(b []byte) (tlv TLV, rest []byte, ok bool) {
	if len(b) < headerLen {
		return TLV{}, nil, false
	}
	end := headerLen + int(binary.BigEndian.Uint16(b[2:]))
	if end > len(b) {
		return TLV{}, nil, false
	}
	return TLV{binary.BigEndian.Uint16(b), b[headerLen:end:end]}, b[end:], true
}

// overrunError explains why cutTLV refused b.
func overrunError(b []byte) error {
	if len(b) < headerLen {
		return fmt.Errorf("%d octets are left, too few for a type and a length", len(b))
	}
	return fmt.Errorf("type %d claims %d octets, but %d are left",
		binary.BigEndian.Uint16(b), binary.BigEndian.Uint16(b[2:]), len(b)-headerLen)
}

func lengthError(tlv TLV, want string) error {
	return fmt.Errorf("TLV %d is %d octets long, not %s", tlv.Type, len(tlv.Value), want)
}

func appendHeader(dst []byte, code uint16, length int) []byte {
	return append(dst, byte(code>>8), byte(code), byte(length>>8), byte(length))
}

// closeTLV fills in the length of the TLV that runs from start to the end of dst.
func closeTLV(dst []byte, start int) []byte {
	binary.BigEndian.PutUint16(dst[start+2:], uint16(len(dst)-start-headerLen))
	return dst
}

func appendWords(dst []byte, code uint16, words ...uint32) []byte {
	if len(words) == 0 {
		return dst
	}
	dst = appendHeader(dst, code, 4*len(words))
	for _, word := range words {
		dst = binary.BigEndian.AppendUint32(dst, word)
	}
	return dst
}

func parseWords(tlv TLV) ([]uint32, error) {
	if len(tlv.Value)%4 != 0 {
		return nil, lengthError(tlv, "a multiple of 4")
	}
	if len(tlv.Value) == 0 {
		return nil, nil
	}
	words := make([]uint32, len(tlv.Value)/4)
	for i := range words {
		words[i] = binary.BigEndian.Uint32(tlv.Value[4*i:])
	}
	return words, nil
}

func (f Families) appendTLVs(dst []byte) []byte {
	for family := IPv4; family <= IPv6; family++ {
		if f&family != 0 {
			dst = append(appendHeader(dst, tlvFamily, 1), byte(family))
		}
	}
	return dst
}

// parseTLV adds the family that an Address Family TLV names.
func (f *Families) parseTLV(tlv TLV) (role, error) {
	if len(tlv.Value) != 1 {
		return foreign, lengthError(tlv, "1")
	}
	family := Families(tlv.Value[0])
	switch {
	case family != IPv4 && family != IPv6:
		return foreign, nil
	case *f&family != 0:
		return repeated, nil
	}
	*f |= family
	return field, nil
}
