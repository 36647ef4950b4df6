package update

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
)

const (
	headerLen      = 19
	typeUpdate     = 2
	defaultMaxSize = 4096
	familyLen      = 3 // AFI and SAFI
)

// Session is what the encoding of an UPDATE depends on.
type Session struct {
	Local, Remote bgpls.NodeID
	ClusterID     bgpls.RouterID // 0: the local router ID
	NextHop       netip.Addr     // invalid: the local router ID
	SAFI          uint8          // 0: BGP-LS-SPF
	TwoOctetAS    bool           // the peer lacks the capability of RFC 6793
	MaxSize       int            // of a whole message; 0: 4096
}

// Internal reports whether the session is IBGP.
func (s *Session) Internal() bool { return s.Local.AS == s.Remote.AS }

func (s *Session) clusterID() uint32 { return uint32(cmp.Or(s.ClusterID, s.Local.RouterID)) }

func (s *Session) safi() uint8 { return cmp.Or(s.SAFI, bgpls.SAFISPF) }

// WouldLoop reports whether p must not, or need not, be sent to the peer: a
// community forbids it, or the peer would find itself in it and drop it.
func (s *Session) WouldLoop(p Path) bool {
	switch {
	case p == "":
		return false
	case p.NoAdvertise():
		return true
	case !s.Internal():
		return p.has(pathNoExport) || containsAS(p.asPath(), s.Remote.AS)
	}
	peer := uint32(s.Remote.RouterID)
	return p.has(pathInternal) && (p.originator() == peer || containsWord(p.clusterList(), peer))
}

// Room returns how many octets of NLRI fit in one UPDATE beside attributes of
// the given length. It is not positive when those alone are too long.
func (s *Session) Room(attributesLen int) int {
	var nextHop [1 + 32]byte
	const fixed = headerLen + 2 + 2 + 4 + familyLen + 1
	return cmp.Or(s.MaxSize, defaultMaxSize) - fixed - len(s.appendNextHop(nextHop[:0])) - attributesLen
}

// AppendReach adds a whole UPDATE that announces nlris, which must fit in
// Room. The attributes come from AppendAttributes.
func (s *Session) AppendReach(dst, attributes, nlris []byte) []byte {
	start := len(dst)
	dst = append(appendUpdateHeader(dst), flagOptional|flagExtended, attrReach, 0, 0)
	value := len(dst)
	dst = append(s.appendNextHop(s.appendFamily(dst)), 0)
	dst = append(dst, nlris...)
	binary.BigEndian.PutUint16(dst[value-2:], uint16(len(dst)-value))
	return closeUpdate(append(dst, attributes...), start)
}

// AppendUnreach adds a whole UPDATE that withdraws nlris, which must fit in
// Room. It adds nothing for none, because that would read as End-of-RIB.
func (s *Session) AppendUnreach(dst, nlris []byte) []byte {
	if len(nlris) == 0 {
		return dst
	}
	start := len(dst)
	dst = append(appendUpdateHeader(dst), flagOptional|flagExtended, attrUnreach)
	dst = binary.BigEndian.AppendUint16(dst, uint16(familyLen+len(nlris)))
	return closeUpdate(append(s.appendFamily(dst), nlris...), start)
}

// AppendEndOfRIB adds the marker of RFC 4724 section 2.
func (s *Session) AppendEndOfRIB(dst []byte) []byte {
	start := len(dst)
	dst = append(appendUpdateHeader(dst), flagOptional, attrUnreach, familyLen)
	return closeUpdate(s.appendFamily(dst), start)
}

func (s *Session) appendFamily(dst []byte) []byte {
	return append(binary.BigEndian.AppendUint16(dst, bgpls.AFI), s.safi())
}

func (s *Session) ownsFamily(value []byte) bool {
	return binary.BigEndian.Uint16(value) == bgpls.AFI && value[2] == s.safi()
}

// appendNextHop adds the next hop with its length. A link-local address has
// no place but the second, so the unspecified address stands in the first.
func (s *Session) appendNextHop(dst []byte) []byte {
	address := s.NextHop.Unmap()
	if !address.IsValid() {
		address = s.Local.RouterID.Addr()
	}
	octets := address.As16()
	switch {
	case address.Is4():
		return append(append(dst, 4), octets[12:]...)
	case address.IsLinkLocalUnicast():
		var unspecified [16]byte
		return append(append(append(dst, 32), unspecified[:]...), octets[:]...)
	}
	return append(append(dst, 16), octets[:]...)
}

// appendUpdateHeader adds all that comes before the first attribute.
func appendUpdateHeader(dst []byte) []byte {
	const marker = "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"
	return append(append(dst, marker...), 0, 0, typeUpdate, 0, 0, 0, 0)
}

func closeUpdate(dst []byte, start int) []byte {
	message := dst[start:]
	binary.BigEndian.PutUint16(message[16:], uint16(len(message)))
	binary.BigEndian.PutUint16(message[headerLen+2:], uint16(len(message)-headerLen-4))
	return dst
}
