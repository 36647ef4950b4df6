package bgpls

import "strconv"

// The address family of BGP-LS and its two subsequent address families.
const (
	AFI     = 16388
	SAFILS  = 71
	SAFISPF = 80
)

// NLRIType says what an NLRI describes.
type NLRIType uint16

// The NLRI types of RFC 9552 section 5.2.
const (
	NodeNLRI       NLRIType = 1
	LinkNLRI       NLRIType = 2
	IPv4PrefixNLRI NLRIType = 3
	IPv6PrefixNLRI NLRIType = 4
)

// IsPrefix reports whether t is a Prefix NLRI of either family.
func (t NLRIType) IsPrefix() bool { return t == IPv4PrefixNLRI || t == IPv6PrefixNLRI }

func (t NLRIType) known() bool { return t >= NodeNLRI && t <= IPv6PrefixNLRI }

func (t NLRIType) String() string {
	switch t {
	case NodeNLRI:
		return "node"
	case LinkNLRI:
		return "link"
	case IPv4PrefixNLRI:
		return "ipv4-prefix"
	case IPv6PrefixNLRI:
		return "ipv6-prefix"
	}
	return "type-" + strconv.Itoa(int(t))
}

// Protocol is the Protocol-ID of an NLRI: where its information came from.
type Protocol uint8

// The sources that a BGP-LS-SPF speaker originates from.
const (
	Direct Protocol = 4
	Static Protocol = 5
	// BGP is that of a prefix that a node announces for another. It is not the
	// node's own, so the node still routes it.
	BGP Protocol = 7
)

// Families is a set of address families.
type Families uint8

// The members of Families. Each equals its value in the Address Family TLV.
const (
	IPv4 Families = 1
	IPv6 Families = 2
)

func (f Families) String() string {
	return [...]string{"none", "ipv4", "ipv6", "ipv4+ipv6"}[f&(IPv4|IPv6)]
}

// Status is the SPF status of a node, link or prefix.
type Status uint8

// The statuses of RFC 9815 section 5.2. StatusUp is sent by leaving the TLV
// out, and StatusNoTransit is for nodes only.
const (
	StatusUp          Status = 0
	StatusUnreachable Status = 1
	StatusNoTransit   Status = 2
)

func (s Status) String() string {
	switch s {
	case StatusUp:
		return "up"
	case StatusUnreachable:
		return "unreachable"
	case StatusNoTransit:
		return "no-transit"
	}
	return "status-" + strconv.Itoa(int(s))
}

const (
	tlvLocalNode    = 256
	tlvRemoteNode   = 257
	tlvLinkIDs      = 258
	tlvLocalIPv4    = 259
	tlvRemoteIPv4   = 260
	tlvLocalIPv6    = 261
	tlvRemoteIPv6   = 262
	tlvPrefix       = 265
	tlvAS           = 512
	tlvIGPRouterID  = 515
	tlvRouterID     = 516
	tlvNodeName     = 1026
	tlvBandwidth    = 1089
	tlvLinkMetric   = 1095
	tlvSRLGs        = 1096
	tlvLinkName     = 1098
	tlvTags         = 1153
	tlvPrefixMetric = 1155
	tlvSequence     = 1181
	tlvStatus       = 1184
	tlvFamily       = 1185
	tlvFirstPrivate = 65000
)

// reserved reports whether a status or family value makes its NLRI malformed.
func reserved(value byte) bool { return value == 0 || value == 255 }
