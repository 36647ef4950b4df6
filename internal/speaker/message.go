package speaker

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"unicode/utf8"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	markerSize   = 16
	headerSize   = 19
	standardSize = 4096
	extendedSize = 65535 // RFC 8654
)

var (
	marker    = bytes.Repeat([]byte{0xff}, markerSize)
	keepalive = newMessage(bgp.BGP_MSG_KEEPALIVE, nil)
)

// family is an AFI and a SAFI as they stand in an MP_REACH_NLRI attribute.
type family [3]byte

var (
	familySPF = family{0x40, 0x04, 80}
	familyLS  = family{0x40, 0x04, 71}
)

// padded is the form of capabilities and ROUTE-REFRESH, with a reserved octet.
func (f family) padded() []byte { return []byte{f[0], f[1], 0, f[2]} }

func paddedFamily(b []byte) family { return family{b[0], b[1], b[3]} }

func newMessage(kind uint8, body []byte) []byte {
	message := append(make([]byte, 0, headerSize+len(body)), marker...)
	message = binary.BigEndian.AppendUint16(message, uint16(headerSize+len(body)))
	return append(append(message, kind), body...)
}

func messageLength(message []byte) int { return int(binary.BigEndian.Uint16(message[markerSize:])) }
func messageType(message []byte) uint8 { return message[headerSize-1] }

// notification is the content of a NOTIFICATION, and why we send it.
type notification struct {
	code, subcode uint8
	data          []byte
	reason        string
}

func parseNotification(message []byte) *notification {
	body := message[headerSize:]
	return &notification{code: body[0], subcode: body[1], data: body[2:]}
}

func cease(subcode uint8, reason string) *notification {
	n := &notification{code: bgp.BGP_ERROR_CEASE, subcode: subcode, reason: reason}
	if n.carriesText() && len(reason) <= 128 {
		n.data = append([]byte{byte(len(reason))}, reason...)
	}
	return n
}

// carriesText reports whether the data is a shutdown communication (RFC 9003).
func (n *notification) carriesText() bool {
	return n.code == bgp.BGP_ERROR_CEASE &&
		(n.subcode == bgp.BGP_ERROR_SUB_ADMINISTRATIVE_SHUTDOWN || n.subcode == bgp.BGP_ERROR_SUB_ADMINISTRATIVE_RESET)
}

func (n *notification) message() []byte {
	data := n.data[:min(len(n.data), standardSize-headerSize-2)]
	return newMessage(bgp.BGP_MSG_NOTIFICATION, append([]byte{n.code, n.subcode}, data...))
}

var notificationNames = map[[2]uint8]string{
	{1, 0}: "bad message header", {1, 1}: "bad marker", {1, 2}: "bad message length", {1, 3}: "bad message type",
	{2, 0}: "bad OPEN", {2, 1}: "unsupported BGP version", {2, 2}: "wrong AS number", {2, 3}: "bad or duplicate router ID",
	{2, 4}: "unsupported optional parameter", {2, 6}: "unacceptable hold time", {2, 7}: "a required capability is missing",
	{3, 0}: "bad UPDATE", {4, 0}: "hold timer expired", {5, 0}: "unexpected message",
	{6, 0}: "cease", {6, 1}: "too many prefixes", {6, 2}: "shut down", {6, 3}: "peer removed", {6, 4}: "reset by the operator",
	{6, 5}: "connection rejected", {6, 6}: "configuration changed", {6, 7}: "connection collision", {6, 8}: "out of resources",
	{7, 0}: "bad ROUTE-REFRESH", {8, 0}: "send hold timer expired", {9, 0}: "link-state databases out of step",
}

func (n *notification) String() string {
	words := fmt.Sprintf("NOTIFICATION %d/%d", n.code, n.subcode)
	name, known := notificationNames[[2]uint8{n.code, n.subcode}]
	if !known {
		name, known = notificationNames[[2]uint8{n.code, 0}]
	}
	if known {
		words += " (" + name + ")"
	}
	if n.reason != "" {
		return words + ": " + n.reason
	}
	if n.carriesText() && len(n.data) > 1 && int(n.data[0]) == len(n.data)-1 && utf8.Valid(n.data[1:]) {
		return words + ": " + text.Clean(string(n.data[1:]))
	}
	return words
}

// frame returns the message at the start of b, or nil if it is not whole yet.
// It makes the checks of RFC 4271 section 6.1.
func frame(b []byte, maxSize int) ([]byte, *notification) {
	if len(b) < headerSize {
		return nil, nil
	}
	if !bytes.Equal(b[:markerSize], marker) {
		return nil, &notification{code: bgp.BGP_ERROR_MESSAGE_HEADER_ERROR, subcode: bgp.BGP_ERROR_SUB_CONNECTION_NOT_SYNCHRONIZED}
	}
	length, kind := messageLength(b), messageType(b)
	var least int
	switch kind {
	case bgp.BGP_MSG_UPDATE, bgp.BGP_MSG_ROUTE_REFRESH:
		least = headerSize + 4
	case bgp.BGP_MSG_NOTIFICATION:
		least = headerSize + 2
	case bgp.BGP_MSG_OPEN:
		least, maxSize = headerSize+openFixedSize+1, standardSize
	case bgp.BGP_MSG_KEEPALIVE:
		least, maxSize = headerSize, headerSize
	default:
		return nil, &notification{code: bgp.BGP_ERROR_MESSAGE_HEADER_ERROR, subcode: bgp.BGP_ERROR_SUB_BAD_MESSAGE_TYPE, data: []byte{kind}}
	}
	if length < least || length > maxSize {
		return nil, &notification{
			code: bgp.BGP_ERROR_MESSAGE_HEADER_ERROR, subcode: bgp.BGP_ERROR_SUB_BAD_MESSAGE_LENGTH,
			data:   bytes.Clone(b[markerSize : markerSize+2]),
			reason: fmt.Sprintf("%d octets in a message of type %d", length, kind),
		}
	}
	if len(b) < length {
		return nil, nil
	}
	return b[:length:length], nil
}

// updateKind says whose business an UPDATE is.
type updateKind uint8

const (
	updateOther updateKind = iota
	updateSPF
	updateLS
	updateUnreadable // its lengths overrun before a family is named
)

// classify finds the family of an UPDATE body of at least four octets.
func classify(body []byte) updateKind {
	start := 2 + int(binary.BigEndian.Uint16(body)) + 2
	if start > len(body) {
		return updateUnreadable
	}
	end := start + int(binary.BigEndian.Uint16(body[start-2:]))
	if end > len(body) {
		return updateUnreadable
	}
	kind := updateOther
	for rest := body[start:end]; len(rest) > 0; {
		head := 3
		if bgp.BGPAttrFlag(rest[0])&bgp.BGP_ATTR_FLAG_EXTENDED_LENGTH != 0 {
			head = 4
		}
		if len(rest) < head {
			return updateUnreadable
		}
		length := int(rest[head-1])
		if head == 4 {
			length |= int(rest[2]) << 8
		}
		if code := bgp.BGPAttrType(rest[1]); code == bgp.BGP_ATTR_TYPE_MP_REACH_NLRI || code == bgp.BGP_ATTR_TYPE_MP_UNREACH_NLRI {
			if min(length, len(rest)-head) < len(family{}) {
				return updateUnreadable
			}
			switch family(rest[head:]) {
			case familySPF:
				return updateSPF
			case familyLS:
				kind = updateLS
			}
		}
		if head+length > len(rest) {
			return updateUnreadable
		}
		rest = rest[head+length:]
	}
	return kind
}
