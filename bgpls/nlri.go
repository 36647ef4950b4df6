package bgpls

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// NLRI names a node, one direction of a link, or a prefix at a node.
//
// Its bytes are its identity. Two parsed NLRI that hold TLVs without a field
// differ under ==, even if their bytes are the same.
type NLRI struct {
	Type       NLRIType
	Protocol   Protocol
	Identifier uint64
	Local      NodeID
	Remote     NodeID         // links only
	Link       LinkDescriptor // links only
	Prefix     netip.Prefix   // prefixes only; masked

	// Incomplete is set by ParseNLRI when the type is unknown or a mandatory
	// descriptor is missing. Such an NLRI is flooded, but takes no part in SPF.
	Incomplete bool

	form *nlriForm // nil when the fields say everything
}

// LinkDescriptor tells a link from others between the same two nodes. A
// numbered link has addresses; an unnumbered one has IDs and Families.
type LinkDescriptor struct {
	HasIDs            bool
	LocalID, RemoteID uint32 // RemoteID is 0 if unknown

	LocalIPv4, RemoteIPv4 netip.Addr
	LocalIPv6, RemoteIPv6 netip.Addr

	// Families is left empty when a numbered link is parsed (RFC 9815 section 5.2.2.1).
	Families Families
}

// Numbered reports whether the link has an address.
func (l *LinkDescriptor) Numbered() bool {
	return l.LocalIPv4.IsValid() || l.RemoteIPv4.IsValid() || l.LocalIPv6.IsValid() || l.RemoteIPv6.IsValid()
}

func (l *LinkDescriptor) complete() bool {
	return l.HasIDs || l.LocalIPv4.IsValid() && l.RemoteIPv4.IsValid() || l.LocalIPv6.IsValid() && l.RemoteIPv6.IsValid()
}

// nlriForm is how a received NLRI departs from what its fields alone would
// give. Copies of the NLRI share it, so it is never changed.
type nlriForm struct {
	opaque        []byte // all of an NLRI of unknown type
	key           string // of a KeyValue
	layout        layout
	local, remote nodeForm
	prefix        netip.Prefix // the prefix that spareBits came with
	spareBits     byte
	flaw          error // for Check
}

type nodeForm struct {
	layout                     layout
	absent, noAS, noIdentifier bool
}

var regularNLRI nlriForm

func (n *NLRI) shape() *nlriForm {
	if n.form == nil {
		return &regularNLRI
	}
	return n.form
}

// Append adds the encoded NLRI, with its type and length, to dst.
func (n *NLRI) Append(dst []byte) []byte {
	form := n.shape()
	start := len(dst)
	dst = appendHeader(dst, uint16(n.Type), 0)
	if form.key != "" {
		return closeTLV(n.appendKeyValue(dst), start)
	}
	if !n.Type.known() {
		return closeTLV(append(dst, form.opaque...), start)
	}
	dst = binary.BigEndian.AppendUint64(append(dst, byte(n.Protocol)), n.Identifier)
	descriptors := len(dst)
	dst = form.local.append(dst, tlvLocalNode, n.Local)
	switch {
	case n.Type == LinkNLRI:
		dst = n.Link.append(form.remote.append(dst, tlvRemoteNode, n.Remote))
	case n.Type.IsPrefix() && n.Prefix.IsValid():
		dst = appendPrefix(dst, n.Prefix)
		if n.Prefix == form.prefix {
			dst[len(dst)-1] |= form.spareBits
		}
	}
	return closeTLV(form.layout.arrange(dst, descriptors, form.flaw == nil), start)
}

func (f *nodeForm) append(dst []byte, code uint16, id NodeID) []byte {
	if f.absent && id == (NodeID{}) {
		return dst
	}
	start := len(dst)
	dst = appendHeader(dst, code, 0)
	if !f.noAS || id.AS != 0 {
		dst = appendWords(dst, tlvAS, id.AS)
	}
	if !f.noIdentifier || id.RouterID != 0 {
		dst = appendWords(dst, tlvRouterID, uint32(id.RouterID))
	}
	return closeTLV(f.layout.arrange(dst, start+headerLen, false), start)
}

func (l *LinkDescriptor) append(dst []byte) []byte {
	if l.HasIDs {
		dst = appendWords(dst, tlvLinkIDs, l.LocalID, l.RemoteID)
	}
	dst = appendAddress(dst, tlvLocalIPv4, l.LocalIPv4.Unmap())
	dst = appendAddress(dst, tlvRemoteIPv4, l.RemoteIPv4.Unmap())
	dst = appendAddress(dst, tlvLocalIPv6, l.LocalIPv6)
	dst = appendAddress(dst, tlvRemoteIPv6, l.RemoteIPv6)
	return l.Families.appendTLVs(dst)
}

func appendAddress(dst []byte, code uint16, address netip.Addr) []byte {
	if !address.IsValid() {
		return dst
	}
	size := address.BitLen() / 8
	return appendOctets(appendHeader(dst, code, size), address, size)
}

func appendPrefix(dst []byte, prefix netip.Prefix) []byte {
	size := (prefix.Bits() + 7) / 8
	dst = append(appendHeader(dst, tlvPrefix, 1+size), byte(prefix.Bits()))
	return appendOctets(dst, prefix.Masked().Addr(), size)
}

// appendOctets adds the leading octets of an address.
func appendOctets(dst []byte, address netip.Addr, count int) []byte {
	octets := address.As16()
	return append(dst, octets[len(octets)-address.BitLen()/8:][:count]...)
}

// Check applies the rules of RFC 9815 section 7.1 that go beyond syntax. It
// also catches fields that Append cannot encode.
func (n *NLRI) Check() error {
	link := &n.Link
	switch {
	case n.shape().flaw != nil:
		return fmt.Errorf("%v NLRI: %w", n.Type, n.form.flaw)
	case (n.Type == NodeNLRI || n.Type == LinkNLRI) && n.Protocol != Direct:
		return fmt.Errorf("%v NLRI: Protocol-ID is %d, not %d (Direct)", n.Type, n.Protocol, Direct)
	case n.Type.IsPrefix() && n.Prefix.IsValid() && n.Prefix.Addr().Is4() != (n.Type == IPv4PrefixNLRI):
		return fmt.Errorf("%v NLRI: %v is of the other family", n.Type, n.Prefix)
	case n.Type == LinkNLRI && (link.LocalIPv4.Unmap().Is6() || link.RemoteIPv4.Unmap().Is6() || link.LocalIPv6.Is4() || link.RemoteIPv6.Is4()):
		return errors.New("link NLRI: an address is in the field of the other family")
	}
	return nil
}

// AddIGPRouterIDs gives each node descriptor that lacks one an IGP Router-ID
// equal to its BGP Router-ID. Plain BGP-LS demands it of the Direct and Static
// protocols (RFC 9552 section 5.2.1.4), and its receivers tell nodes apart by it.
func (n *NLRI) AddIGPRouterIDs() {
	form := *n.shape()
	form.local.addIGPRouterID(n.Local.RouterID)
	form.remote.addIGPRouterID(n.Remote.RouterID)
	n.form = &form
}

func (f *nodeForm) addIGPRouterID(id RouterID) {
	if id != 0 {
		f.layout = f.layout.with(TLV{tlvIGPRouterID, id.Addr().AsSlice()})
	}
}

// String describes the NLRI for a log line.
func (n NLRI) String() string {
	switch {
	case n.Type == NodeNLRI:
		return "node " + n.Local.String()
	case n.Type == LinkNLRI:
		return fmt.Sprintf("link %v -> %v (%v)", n.Local, n.Remote, n.Link)
	case n.Type.IsPrefix():
		return fmt.Sprintf("prefix %v at %v", n.Prefix, n.Local)
	case n.Key() != "":
		return fmt.Sprintf("key %q of %v", n.Key(), n.Local)
	}
	return fmt.Sprintf("NLRI of type %d", uint16(n.Type))
}

// String gives what identifies the link: its two addresses, or else its two IDs.
func (l LinkDescriptor) String() string {
	switch {
	case l.LocalIPv4.IsValid():
		return fmt.Sprintf("%v -> %v", l.LocalIPv4, l.RemoteIPv4)
	case l.LocalIPv6.IsValid():
		return fmt.Sprintf("%v -> %v", l.LocalIPv6, l.RemoteIPv6)
	}
	return fmt.Sprintf("ID %d -> %d", l.LocalID, l.RemoteID)
}
