package bgpls

import (
	"bytes"
	"slices"
)

// role says how a received TLV relates to the fields of what holds it.
type role uint8

const (
	field    role = iota // its value is in a field, and is written from there
	foreign              // it has no field, and is always written
	repeated             // a later copy of a field's TLV; it goes if the field is cleared
	unusable             // its value left its field empty; it goes if the field is set
)

// slot is a place in a received list of TLVs.
type slot struct {
	role role
	key  uint32
	tlv  TLV // empty for a field
}

// layout is what the fields cannot tell about a received list of TLVs: their
// order, and those without a field. It is never changed once built.
type layout []slot

// keyOf names the field of a TLV. Keys ascend in the order that fields are written.
func keyOf(tlv TLV) uint32 {
	key := uint32(tlv.Type) << 8
	if tlv.Type == tlvFamily && len(tlv.Value) == 1 {
		key |= uint32(tlv.Value[0])
	}
	return key
}

// recorder follows a parser. The first pass only finds out whether the fields
// alone reproduce the input; if not, a second pass builds the layout.
type recorder struct {
	building  bool
	irregular bool
	lastKey   uint32
	layout    layout
}

func (r *recorder) note(tlv TLV, as role) {
	key := keyOf(tlv)
	r.irregular = r.irregular || as != field || key < r.lastKey
	r.lastKey = key
	if !r.building {
		return
	}
	place := slot{role: as, key: key}
	if as != field {
		place.tlv = TLV{tlv.Type, bytes.Clone(tlv.Value)}
	}
	r.layout = append(r.layout, place)
}

// arrange puts the fields' TLVs, which run in key order from start to the end
// of dst, into their received places among the others. A TLV with no such
// place goes before the first one with a higher key. With keepSorted, a repeat
// is dropped if an edit has made it sort before its field's TLV.
func (l layout) arrange(dst []byte, start int, keepSorted bool) []byte {
	if len(l) == 0 {
		return dst
	}
	places := map[uint32]int{}
	for _, place := range l {
		if place.role == field {
			places[place.key]++
		}
	}
	current := map[uint32]TLV{}
	placed := map[uint32][]TLV{}
	var added []TLV
	for tlv, rest, ok := cutTLV(bytes.Clone(dst[start:])); ok; tlv, rest, ok = cutTLV(rest) {
		key := keyOf(tlv)
		current[key] = tlv
		if len(placed[key]) < places[key] {
			placed[key] = append(placed[key], tlv)
		} else {
			added = append(added, tlv)
		}
	}

	dst = dst[:start]
	for _, place := range l {
		for len(added) > 0 && keyOf(added[0]) < place.key {
			dst, added = added[0].Append(dst), added[1:]
		}
		tlv, isSet := current[place.key]
		switch {
		case place.role == field:
			if queue := placed[place.key]; len(queue) > 0 {
				dst, placed[place.key] = queue[0].Append(dst), queue[1:]
			}
		case place.role == foreign,
			place.role == unusable && !isSet,
			place.role == repeated && isSet && (!keepSorted || tlv.compare(place.tlv) <= 0):
			dst = place.tlv.Append(dst)
		}
	}
	for _, tlv := range added {
		dst = tlv.Append(dst)
	}
	return dst
}

// with returns a layout that has a TLV of this type: l, or a copy with tlv added.
func (l layout) with(tlv TLV) layout {
	key := keyOf(tlv)
	if slices.ContainsFunc(l, func(place slot) bool { return place.key == key }) {
		return l
	}
	at := slices.IndexFunc(l, func(place slot) bool { return place.key > key })
	if at < 0 {
		at = len(l)
	}
	return slices.Insert(slices.Clone(l), at, slot{foreign, key, tlv})
}

// foreignTLVs returns copies of the TLVs that have no field.
func (l layout) foreignTLVs() []TLV {
	var tlvs []TLV
	for _, place := range l {
		if place.role == foreign {
			tlvs = append(tlvs, TLV{place.tlv.Type, bytes.Clone(place.tlv.Value)})
		}
	}
	return tlvs
}
