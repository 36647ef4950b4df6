package bgpls

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"strconv"
)

// RouterID is a BGP identifier.
type RouterID uint32

// RouterIDFrom converts an IPv4 address. Any other address gives 0.
func RouterIDFrom(address netip.Addr) RouterID {
	if address = address.Unmap(); !address.Is4() {
		return 0
	}
	octets := address.As4()
	return RouterID(binary.BigEndian.Uint32(octets[:]))
}

// Addr returns the identifier as an IPv4 address.
func (id RouterID) Addr() netip.Addr {
	var octets [4]byte
	binary.BigEndian.PutUint32(octets[:], uint32(id))
	return netip.AddrFrom4(octets)
}

func (id RouterID) String() string { return id.Addr().String() }

// NodeID identifies a node (RFC 9815 section 5.2).
type NodeID struct {
	AS       uint32
	RouterID RouterID
}

// String gives the form "65001/192.0.2.1".
func (id NodeID) String() string {
	return strconv.FormatUint(uint64(id.AS), 10) + "/" + id.RouterID.String()
}

// Compare orders by router ID, then by AS.
func (id NodeID) Compare(other NodeID) int {
	return cmp.Or(cmp.Compare(id.RouterID, other.RouterID), cmp.Compare(id.AS, other.AS))
}
