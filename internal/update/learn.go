package update

import (
	"encoding/binary"
	"math/bits"
)

// buildPath fills Path and Looped from the accepted attributes.
func (m *Message) buildPath(s *Session) {
	// An aggregator that knew nothing of four-octet AS numbers left the AS4
	// attributes out of date (RFC 6793 section 4.2.3).
	if m.kept.has(attrAS4Aggregator) && m.kept.has(attrAggregator) && half(m.value(attrAggregator)) != asTrans {
		m.kept.remove(attrAS4Path)
		m.kept.remove(attrAS4Aggregator)
	}
	path := m.Path[:0]
	path = append(path, localPath...)
	path[atFlags], path[atOrigin] = m.communityFlags(), m.value(attrOrigin)[0]
	if s.Internal() {
		path[atFlags] |= pathInternal
		binary.BigEndian.PutUint32(path[atOriginator:], uint32(s.Remote.RouterID))
		copy(path[atOriginator:], m.value(attrOriginatorID))
		copy(path[atLocalPref:], m.value(attrLocalPref))
	}

	asPath, as4Path := m.value(attrASPath), m.value(attrAS4Path)
	hops, wideHops := countHops(asPath, s.asWidth()), countHops(as4Path, 4)
	if wideHops > hops {
		wideHops = 0
	}
	binary.BigEndian.PutUint16(path[atHops:], uint16(hops))
	path = appendLeadingHops(path, asPath, s.asWidth(), hops-wideHops)
	path = appendLeadingHops(path, as4Path, 4, wideHops)
	m.Looped = containsAS(path[pathHeaderLen:], s.Local.AS) ||
		m.kept.has(attrOriginatorID) && word(m.value(attrOriginatorID)) == uint32(s.Local.RouterID) ||
		containsWord(m.value(attrClusterList), s.clusterID())

	binary.BigEndian.PutUint32(path[atClusterList:], uint32(len(path)))
	path = append(path, m.value(attrClusterList)...)
	binary.BigEndian.PutUint32(path[atOthers:], uint32(len(path)))
	for i, codes := range m.kept {
		for ; codes != 0; codes &= codes - 1 {
			path = m.appendIfRelayed(path, s, byte(64*i+bits.TrailingZeros64(codes)))
		}
	}
	m.Path = path
}

func (m *Message) communityFlags() (flags byte) {
	for list := m.value(attrCommunities); len(list) > 0; list = list[4:] {
		switch word(list) {
		case communityNoExport, communityNoExportSubconfed:
			flags |= pathNoExport
		case communityNoAdvertise:
			flags |= pathNoAdvertise
		}
	}
	return flags
}

// appendIfRelayed adds an accepted attribute if it is passed on as it came.
func (m *Message) appendIfRelayed(path []byte, s *Session, code byte) []byte {
	a := &m.attributes[code]
	switch code {
	case attrAtomicAggregate:
		return appendAttribute(path, wellKnown, code, a.value)
	case attrAggregator:
		if wide := m.value(attrAS4Aggregator); wide != nil {
			return appendAttribute(path, a.flags, code, wide)
		}
		path, start := openAttribute(path, a.flags, code)
		path = binary.BigEndian.AppendUint32(path, readAS(a.value, s.asWidth()))
		return closeAttribute(append(path, a.value[s.asWidth():]...), start)
	case attrCommunities, attrExtendedCommunities, attrIPv6Communities, attrLargeCommunities:
		return appendAttribute(path, a.flags, code, a.value)
	}
	if rules[code].flags == 0 {
		return appendAttribute(path, a.flags|flagPartial, code, a.value)
	}
	return path
}
