package update

import (
	"encoding/binary"
	"math"
)

// AppendAttributes adds every path attribute but MP_REACH_NLRI, as the peer
// must get them for an NLRI with path p and the given BGP-LS attribute. A path
// learned by IBGP is reflected to an internal peer (RFC 4456): whether it should
// be is the caller's decision.
func (s *Session) AppendAttributes(dst []byte, p Path, attribute []byte, hasAttribute bool) []byte {
	p = p.orLocal()
	var prepended uint32
	if !s.Internal() {
		prepended = s.Local.AS
	}
	dst = append(dst, wellKnown, attrOrigin, 1, p[atOrigin])
	dst = appendASPath(dst, attrASPath, p.asPath(), prepended, s.asWidth())
	if s.Internal() {
		dst = appendAttribute(dst, wellKnown, attrLocalPref, p[atLocalPref:atLocalPref+4])
	}

	others := relay{session: s, rest: p.others()}
	dst = others.appendUpTo(dst, attrOriginatorID)
	if s.Internal() && p.has(pathInternal) {
		dst = s.appendReflection(dst, p)
	}
	dst = others.appendUpTo(dst, attrAS4Path)
	if s.TwoOctetAS && (prepended > math.MaxUint16 || needsFourOctets(p.asPath())) {
		dst = appendASPath(dst, attrAS4Path, p.asPath(), prepended, 4)
	}
	if others.as4Aggregator != "" {
		dst = appendAttribute(dst, optionalTransitive, attrAS4Aggregator, others.as4Aggregator)
	}
	dst = others.appendUpTo(dst, attrLinkState)
	if hasAttribute {
		dst = appendAttribute(dst, flagOptional, attrLinkState, attribute)
	}
	return others.appendUpTo(dst, math.MaxUint8)
}

func (s *Session) appendReflection(dst []byte, p Path) []byte {
	dst = appendAttribute(dst, flagOptional, attrOriginatorID, p[atOriginator:atOriginator+4])
	dst, start := openAttribute(dst, flagOptional, attrClusterList)
	dst = binary.BigEndian.AppendUint32(dst, s.clusterID())
	return closeAttribute(append(dst, p.clusterList()...), start)
}

// relay writes the other transitive attributes of a Path between ours.
type relay struct {
	session       *Session
	rest          string
	as4Aggregator string // owed to a two-octet peer
}

func (r *relay) appendUpTo(dst []byte, last byte) []byte {
	for {
		next, rest, ok := cutAttribute(r.rest)
		if !ok || next.code > last {
			return dst
		}
		r.rest = rest
		switch {
		case next.code == attrAggregator && r.session.TwoOctetAS:
			dst = r.appendNarrowAggregator(dst, next)
		case (next.code == attrExtendedCommunities || next.code == attrIPv6Communities) && !r.session.Internal():
			dst = appendTransitiveCommunities(dst, next)
		default:
			dst = appendAttribute(dst, next.flags, next.code, next.value)
		}
	}
}

func (r *relay) appendNarrowAggregator(dst []byte, a attribute[string]) []byte {
	if word(a.value) > math.MaxUint16 {
		r.as4Aggregator = a.value
	}
	dst, start := openAttribute(dst, a.flags, a.code)
	return closeAttribute(append(appendAS(dst, word(a.value), 2), a.value[4:]...), start)
}

// appendTransitiveCommunities leaves out the extended communities that must
// stay in their AS (RFC 4360 section 6).
func appendTransitiveCommunities(dst []byte, a attribute[string]) []byte {
	const nonTransitive = 0x40
	dst, start := openAttribute(dst, a.flags, a.code)
	empty := len(dst)
	for list, unit := a.value, rules[a.code].unit; len(list) > 0; list = list[unit:] {
		if list[0]&nonTransitive == 0 {
			dst = append(dst, list[:unit]...)
		}
	}
	if len(dst) == empty {
		return dst[:start]
	}
	return closeAttribute(dst, start)
}
