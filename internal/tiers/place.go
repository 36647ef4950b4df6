package tiers

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Max is the highest tier that can be pinned or accepted.
const Max = 24

// A place travels in a private-use TLV, under the enterprise number of RFC 5612.
const (
	placeTLV  = 65002
	placeSize = 1 + 1 + 2
)

// Source says how a node came by the tier that it states.
type Source uint8

// The sources. A tier from any but Unstated is fixed.
const (
	Unstated Source = iota
	Role            // it is a leaf, and no more is said
	Pinned
	Accepted
)

// Place is what a node says of its position. The zero Place says nothing.
type Place struct {
	Source Source
	Leaf   bool
	Tier   uint8
	Pod    uint16 // 0: none, as at the top
}

const leafFlag = 0x80

// Fixed reports whether the tier is stated.
func (p Place) Fixed() bool { return p.Source != Unstated }

// Encode returns the place as hellos and NLRI carry it; nil for the zero Place.
func (p Place) Encode() []byte {
	if p == (Place{}) {
		return nil
	}
	flags := byte(p.Source)
	if p.Leaf {
		flags |= leafFlag
	}
	return binary.BigEndian.AppendUint16([]byte{flags, p.Tier}, p.Pod)
}

// Decode reads what Encode wrote, and ignores what a later release adds.
func Decode(b []byte) Place {
	if len(b) < placeSize || b[1] > Max {
		return Place{}
	}
	return Place{Source(b[0] & 3), b[0]&leafFlag != 0, b[1], binary.BigEndian.Uint16(b[2:])}
}

// TLVs returns the place as part of a BGP-LS attribute.
func (p Place) TLVs() []bgpls.PrivateTLV {
	if p == (Place{}) {
		return nil
	}
	return []bgpls.PrivateTLV{{Type: placeTLV, Enterprise: bgpls.Enterprise, Data: p.Encode()}}
}

// PlaceOf finds the place in a node's attribute.
func PlaceOf(attribute *bgpls.Attribute) Place {
	for _, tlv := range attribute.Private {
		if tlv.Type == placeTLV && tlv.Enterprise == bgpls.Enterprise {
			return Decode(tlv.Data)
		}
	}
	return Place{}
}

// End is one end of a cable.
type End struct {
	Node, Port string
	Tier       int // Unknown if it has none
	Pod        uint16
	MTU        int // 0: unknown
}

// Fault names both ports of a cable and the rules that it breaks, or returns "".
func Fault(a, b End) string {
	var rules []string
	if a.Tier != Unknown && b.Tier != Unknown && max(a.Tier-b.Tier, b.Tier-a.Tier) > 1 {
		rules = append(rules, fmt.Sprintf("skips a tier (%d to %d)", a.Tier, b.Tier))
	}
	if a.Pod != 0 && b.Pod != 0 && a.Pod != b.Pod {
		rules = append(rules, fmt.Sprintf("joins two pods below the top (%d and %d)", a.Pod, b.Pod))
	}
	if a.MTU != 0 && b.MTU != 0 && a.MTU != b.MTU {
		rules = append(rules, fmt.Sprintf("has unequal MTUs (%d and %d)", a.MTU, b.MTU))
	}
	if len(rules) == 0 {
		return ""
	}
	return fmt.Sprintf("the cable from %s port %s to %s port %s %s", a.Node, a.Port, b.Node, b.Port, strings.Join(rules, " and "))
}

// Refused starts the reason of a link that its faults keep down.
const Refused = "refused: "

// Enforced reports whether a faulty cable between two places is refused: both
// tiers are fixed, and at least one is pinned or accepted.
func Enforced(a, b Place) bool {
	return a.Fixed() && b.Fixed() && max(a.Source, b.Source) >= Pinned
}
