package e2e

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/lab"
)

// These bytes are built from RFC 4271, 9552 and 9815 alone, so that a mistake
// in package bgpls cannot cancel itself out.

const (
	messageOpen         = 1
	messageUpdate       = 2
	messageNotification = 3
	messageKeepalive    = 4
	messageRefresh      = 5

	pathOrigin       = 1
	pathASPath       = 2
	pathLocalPref    = 5
	pathOriginatorID = 9
	pathClusterList  = 10
	pathReach        = 14
	pathUnreach      = 15
	pathLinkState    = 29

	flagsWellKnown = 0x40
	flagsOptional  = 0x80
	flagExtended   = 0x10

	tlvNodeName     = 1026
	tlvLinkMetric   = 1095
	tlvPrefixMetric = 1155
	tlvSequence     = 1181
	tlvStatus       = 1184
	tlvFingerprint  = 65000

	sourceDirect = 4
	sourceStatic = 5
)

// spfFamily is AFI 16388 and SAFI 80.
var spfFamily = []byte{0x40, 0x04, 80}

func be16(v int) []byte    { return binary.BigEndian.AppendUint16(nil, uint16(v)) }
func be32(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) }

func bgpMessage(kind byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(bytes.Repeat([]byte{0xff}, 16), be16(19+len(body)), []byte{kind}, body)
}

func updateMessage(attributes ...[]byte) []byte {
	all := slices.Concat(attributes...)
	return bgpMessage(messageUpdate, be16(0), be16(len(all)), all)
}

func pathAttribute(flags, kind byte, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	return slices.Concat([]byte{flags | flagExtended, kind}, be16(len(value)), value)
}

func tlv(kind int, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	return slices.Concat(be16(kind), be16(len(value)), value)
}

func sequenceTLV(sequence uint64) []byte {
	return tlv(tlvSequence, binary.BigEndian.AppendUint64(nil, sequence))
}

func nodeDescriptor(kind int, n *lab.Node) []byte {
	return tlv(kind, tlv(512, be32(n.AS)), tlv(516, n.IPv4.AsSlice()))
}

func rawNLRI(kind int, source byte, n *lab.Node, descriptors ...[]byte) []byte {
	return tlv(kind, []byte{source}, make([]byte, 8), nodeDescriptor(256, n), slices.Concat(descriptors...))
}

func nodeNLRI(n *lab.Node) []byte { return rawNLRI(1, sourceDirect, n) }

func unnumberedNLRI(p *lab.Port, localID, remoteID uint32) []byte {
	return rawNLRI(2, sourceDirect, p.Node, nodeDescriptor(257, p.Peer.Node),
		tlv(258, be32(localID), be32(remoteID)), tlv(1185, []byte{1}), tlv(1185, []byte{2}))
}

func numberedNLRI(p *lab.Port) []byte {
	return rawNLRI(2, sourceDirect, p.Node, nodeDescriptor(257, p.Peer.Node),
		tlv(259, p.IPv4.Addr().AsSlice()), tlv(260, p.Peer.IPv4.Addr().AsSlice()),
		tlv(261, p.IPv6.Addr().AsSlice()), tlv(262, p.Peer.IPv6.Addr().AsSlice()))
}

func prefixNLRI(n *lab.Node, source byte, prefix netip.Prefix) []byte {
	kind := 3
	if prefix.Addr().Is6() {
		kind = 4
	}
	return rawNLRI(kind, source, n, tlv(265, []byte{byte(prefix.Bits())}, prefix.Addr().AsSlice()[:(prefix.Bits()+7)/8]))
}

// splitTLVs cuts a run of TLVs, or of NLRI, into whole ones.
func splitTLVs(b []byte) [][]byte {
	var all [][]byte
	for len(b) > 0 {
		size := 4 + int(binary.BigEndian.Uint16(b[2:]))
		all, b = append(all, b[:size]), b[size:]
	}
	return all
}

// findTLV returns the value of the first TLV of a kind, or nil.
func findTLV(b []byte, kind int) []byte {
	for _, one := range splitTLVs(b) {
		if int(binary.BigEndian.Uint16(one)) == kind {
			return one[4:]
		}
	}
	return nil
}

// pathAttributesOf returns the values in an UPDATE's body by type.
func pathAttributesOf(body []byte) map[byte][]byte {
	b := body[4+binary.BigEndian.Uint16(body):]
	all := make(map[byte][]byte)
	for len(b) > 0 {
		header, size := 3, int(b[2])
		if b[0]&flagExtended != 0 {
			header, size = 4, int(binary.BigEndian.Uint16(b[2:]))
		}
		all[b[1]], b = b[header:header+size], b[header+size:]
	}
	return all
}
