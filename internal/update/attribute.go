package update

import "math"

const (
	flagOptional   = 0x80
	flagTransitive = 0x40
	flagPartial    = 0x20
	flagExtended   = 0x10

	wellKnown          = flagTransitive
	optionalTransitive = flagOptional | flagTransitive
)

const (
	attrOrigin              = 1
	attrASPath              = 2
	attrNextHop             = 3
	attrMED                 = 4
	attrLocalPref           = 5
	attrAtomicAggregate     = 6
	attrAggregator          = 7
	attrCommunities         = 8
	attrOriginatorID        = 9
	attrClusterList         = 10
	attrReach               = 14
	attrUnreach             = 15
	attrExtendedCommunities = 16
	attrAS4Path             = 17
	attrAS4Aggregator       = 18
	attrIPv6Communities     = 25
	attrLinkState           = 29
	attrLargeCommunities    = 32
)

// rule is what RFC 7606 section 7 demands of a recognised attribute.
type rule struct {
	name         string
	flags        byte // the optional and transitive bits
	size         int  // the exact length, if not 0
	unit         int  // the length is a positive multiple of this, if not 0
	internalOnly bool // discarded when it comes from another AS
}

var rules = [256]rule{
	attrOrigin:              {name: "ORIGIN", flags: wellKnown, size: 1},
	attrASPath:              {name: "AS_PATH", flags: wellKnown},
	attrNextHop:             {name: "NEXT_HOP", flags: wellKnown, size: 4},
	attrMED:                 {name: "MULTI_EXIT_DISC", flags: flagOptional, size: 4},
	attrLocalPref:           {name: "LOCAL_PREF", flags: wellKnown, size: 4, internalOnly: true},
	attrAtomicAggregate:     {name: "ATOMIC_AGGREGATE", flags: wellKnown},
	attrAggregator:          {name: "AGGREGATOR", flags: optionalTransitive},
	attrCommunities:         {name: "COMMUNITIES", flags: optionalTransitive, unit: 4},
	attrOriginatorID:        {name: "ORIGINATOR_ID", flags: flagOptional, size: 4, internalOnly: true},
	attrClusterList:         {name: "CLUSTER_LIST", flags: flagOptional, unit: 4, internalOnly: true},
	attrReach:               {name: "MP_REACH_NLRI", flags: flagOptional},
	attrUnreach:             {name: "MP_UNREACH_NLRI", flags: flagOptional},
	attrExtendedCommunities: {name: "EXTENDED_COMMUNITIES", flags: optionalTransitive, unit: 8},
	attrAS4Path:             {name: "AS4_PATH", flags: optionalTransitive},
	attrAS4Aggregator:       {name: "AS4_AGGREGATOR", flags: optionalTransitive},
	attrIPv6Communities:     {name: "IPV6_EXTENDED_COMMUNITIES", flags: optionalTransitive, unit: 20},
	attrLinkState:           {name: "BGP-LS", flags: flagOptional},
	attrLargeCommunities:    {name: "LARGE_COMMUNITY", flags: optionalTransitive, unit: 12},
}

// octets lets one function read both a message and a stored Path.
type octets interface{ ~string | ~[]byte }

func half[T octets](b T) int { return int(b[0])<<8 | int(b[1]) }

func word[T octets](b T) uint32 {
	return uint32(b[0])<<24 | uint32(b[1])<<16 | uint32(b[2])<<8 | uint32(b[3])
}

func containsWord[T octets](list T, wanted uint32) bool {
	for ; len(list) >= 4; list = list[4:] {
		if word(list) == wanted {
			return true
		}
	}
	return false
}

// attribute is one path attribute.
type attribute[T octets] struct {
	flags, code byte
	value       T
}

func cutAttribute[T octets](b T) (a attribute[T], rest T, ok bool) {
	if len(b) < 3 {
		return a, b, false
	}
	start, size := 3, int(b[2])
	if b[0]&flagExtended != 0 {
		if len(b) < 4 {
			return a, b, false
		}
		start, size = 4, half(b[2:])
	}
	if start+size > len(b) {
		return a, b, false
	}
	return attribute[T]{b[0], b[1], b[start : start+size]}, b[start+size:], true
}

func appendAttribute[T octets](dst []byte, flags, code byte, value T) []byte {
	dst, start := openAttribute(dst, flags, code)
	return closeAttribute(append(dst, value...), start)
}

// openAttribute adds a header, for closeAttribute to finish after the value.
func openAttribute(dst []byte, flags, code byte) (extended []byte, start int) {
	return append(dst, flags&(optionalTransitive|flagPartial), code, 0), len(dst)
}

func closeAttribute(dst []byte, start int) []byte {
	size := len(dst) - start - 3
	if size <= math.MaxUint8 {
		dst[start+2] = byte(size)
		return dst
	}
	dst = append(dst, 0)
	copy(dst[start+4:], dst[start+3:])
	dst[start] |= flagExtended
	dst[start+2], dst[start+3] = byte(size>>8), byte(size)
	return dst
}
