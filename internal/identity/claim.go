package identity

import (
	"cmp"
	"encoding/binary"

	"github.com/bgpspf/bgpspf/bgpls"
)

// The four-octet private AS numbers of RFC 6996, from which an AS is derived.
const (
	FirstDerivedAS = 4_200_000_000
	LastDerivedAS  = 4_294_967_294
)

// A claim travels in a private-use TLV, under the enterprise number of RFC 5612.
const (
	claimTLV  = 65001
	claimSize = 1 + 8 + 8
)

// Parts is a set of the values that a node can derive.
type Parts uint8

// The values that a node can derive.
const (
	AS Parts = 1 << iota
	RouterID
	Loopback
)

// Claim says what a node has derived, and since when. The zero Claim is that
// of a router that says nothing, which never yields.
type Claim struct {
	Derived     Parts
	Born        uint64 // Unix milliseconds
	Fingerprint uint64
}

// Encode returns the claim as hellos and NLRI carry it; nil if nothing is derived.
func (c Claim) Encode() []byte {
	if c.Derived == 0 {
		return nil
	}
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{byte(c.Derived)}, c.Born), c.Fingerprint)
}

// Decode reads what Encode wrote, and ignores what a later release appends.
func Decode(b []byte) Claim {
	if len(b) < claimSize {
		return Claim{}
	}
	return Claim{Parts(b[0]), binary.BigEndian.Uint64(b[1:]), binary.BigEndian.Uint64(b[9:])}
}

// TLVs returns the claim as part of a BGP-LS attribute.
func (c Claim) TLVs() []bgpls.PrivateTLV {
	if c.Derived == 0 {
		return nil
	}
	return []bgpls.PrivateTLV{{Type: claimTLV, Enterprise: bgpls.Enterprise, Data: c.Encode()}}
}

// ClaimOf finds the claim in an attribute.
func ClaimOf(attribute *bgpls.Attribute) Claim {
	for _, tlv := range attribute.Private {
		if tlv.Type == claimTLV && tlv.Enterprise == bgpls.Enterprise {
			return Decode(tlv.Data)
		}
	}
	return Claim{}
}

// Yields reports whether c gives up a part that it shares with other. A node
// does not yield to what is left of its own earlier identity.
func (c Claim) Yields(part Parts, other Claim) bool {
	switch {
	case c.Derived&part == 0 || c.Fingerprint == other.Fingerprint:
		return false
	case other.Derived&part == 0:
		return true
	}
	return cmp.Or(cmp.Compare(c.Born, other.Born), cmp.Compare(c.Fingerprint, other.Fingerprint)) > 0
}

// Rival is another node, with its claim.
type Rival struct {
	ID    bgpls.NodeID
	Name  string
	Claim Claim
}

// Loses names what the node self must give up to a rival, or returns "".
func (c Claim) Loses(self bgpls.NodeID, rival Rival) string {
	switch {
	case self.RouterID == rival.ID.RouterID && c.Yields(RouterID, rival.Claim):
		return "router ID"
	case self.AS == rival.ID.AS && c.Yields(AS, rival.Claim):
		return "AS"
	}
	return ""
}
