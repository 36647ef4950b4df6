package bgpls

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
)

const fixedLen = 1 + 8 // Protocol-ID and Identifier

var (
	errOrder          = errors.New("TLVs are out of order")
	errRepeatedSubTLV = errors.New("a node descriptor repeats a sub-TLV")
	errReservedFamily = errors.New("the address family (TLV 1185) has a reserved value")
)

// ParseNLRI decodes one whole NLRI, with its type and length. An unknown type
// is no error: it gives an Incomplete NLRI that Append reproduces.
func ParseNLRI(b []byte) (NLRI, error) {
	whole, rest, ok := cutTLV(b)
	if !ok {
		return NLRI{}, fmt.Errorf("NLRI: %w", overrunError(b))
	}
	n := NLRI{Type: NLRIType(whole.Type)}
	if len(rest) > 0 {
		return NLRI{}, fmt.Errorf("%v NLRI: %d octets follow its end", n.Type, len(rest))
	}
	if !n.Type.known() {
		if value, ours := parseKeyValue(whole); ours {
			return value, nil
		}
		n.Incomplete, n.form = true, &nlriForm{opaque: bytes.Clone(whole.Value)}
		return n, nil
	}
	if len(whole.Value) < fixedLen {
		return NLRI{}, fmt.Errorf("%v NLRI: %d octets are too few for a Protocol-ID and an Identifier", n.Type, len(whole.Value))
	}
	n.Protocol, n.Identifier = Protocol(whole.Value[0]), binary.BigEndian.Uint64(whole.Value[1:])

	var parser nlriParser
	err := parser.parse(&n, whole.Value[fixedLen:])
	if err == nil && parser.irregular {
		parser, n.Link = nlriParser{recorder: recorder{building: true}}, LinkDescriptor{}
		err = parser.parse(&n, whole.Value[fixedLen:])
		form := parser.form
		n.form = &form
	}
	if err != nil {
		return NLRI{}, fmt.Errorf("%v NLRI: %w", n.Type, err)
	}
	return n, nil
}

type nlriParser struct {
	recorder
	form nlriForm
	seen uint16 // a bit for each descriptor from tlvLocalNode to tlvPrefix
}

func (p *nlriParser) parse(n *NLRI, b []byte) error {
	p.form.local.absent, p.form.remote.absent = true, n.Type == LinkNLRI
	var previous TLV
	for len(b) > 0 {
		tlv, rest, ok := cutTLV(b)
		if !ok {
			return overrunError(b)
		}
		if previous.compare(tlv) > 0 {
			p.form.flaw = errOrder
		}
		as, err := p.descriptor(n, tlv)
		if err != nil {
			return err
		}
		p.note(tlv, as)
		previous, b = tlv, rest
	}
	p.form.layout = p.layout
	n.Incomplete = p.form.local.incomplete() || p.form.remote.incomplete() ||
		n.Type == LinkNLRI && !n.Link.complete() || n.Type.IsPrefix() && !n.Prefix.IsValid()
	p.irregular = p.irregular || n.Incomplete || p.form.flaw != nil
	return nil
}

func (f *nodeForm) incomplete() bool { return f.absent || f.noAS || f.noIdentifier }

func (t NLRIType) hasDescriptor(code uint16) bool {
	return code == tlvLocalNode ||
		t == LinkNLRI && code >= tlvRemoteNode && code <= tlvRemoteIPv6 ||
		t.IsPrefix() && code == tlvPrefix
}

func (p *nlriParser) descriptor(n *NLRI, tlv TLV) (role, error) {
	if n.Type == LinkNLRI && tlv.Type == tlvFamily {
		return p.family(&n.Link, tlv)
	}
	if !n.Type.hasDescriptor(tlv.Type) {
		return foreign, nil
	}
	bit := uint16(1) << (tlv.Type - tlvLocalNode)
	if p.seen&bit != 0 {
		return repeated, nil
	}
	p.seen |= bit

	var err error
	switch link := &n.Link; tlv.Type {
	case tlvLocalNode:
		n.Local, p.form.local, err = p.node(tlv.Value)
	case tlvRemoteNode:
		n.Remote, p.form.remote, err = p.node(tlv.Value)
	case tlvLinkIDs:
		if len(tlv.Value) != 8 {
			return field, lengthError(tlv, "8")
		}
		link.HasIDs = true
		link.LocalID, link.RemoteID = binary.BigEndian.Uint32(tlv.Value), binary.BigEndian.Uint32(tlv.Value[4:])
	case tlvLocalIPv4:
		link.LocalIPv4, err = parseAddress(tlv, 4)
	case tlvRemoteIPv4:
		link.RemoteIPv4, err = parseAddress(tlv, 4)
	case tlvLocalIPv6:
		link.LocalIPv6, err = parseAddress(tlv, 16)
	case tlvRemoteIPv6:
		link.RemoteIPv6, err = parseAddress(tlv, 16)
	case tlvPrefix:
		n.Prefix, err = p.prefix(n.Type, tlv)
	}
	return field, err
}

func (p *nlriParser) family(link *LinkDescriptor, tlv TLV) (role, error) {
	families := link.Families
	as, err := families.parseTLV(tlv)
	if err != nil {
		return as, err
	}
	if reserved(tlv.Value[0]) {
		p.form.flaw = errReservedFamily
	}
	if link.Numbered() && as == field {
		return unusable, nil
	}
	link.Families = families
	return as, nil
}

func (p *nlriParser) node(b []byte) (NodeID, nodeForm, error) {
	var id NodeID
	form := nodeForm{noAS: true, noIdentifier: true}
	inner := recorder{building: p.building}
	for previous := -1; len(b) > 0; {
		tlv, rest, ok := cutTLV(b)
		if !ok {
			return id, form, fmt.Errorf("node descriptor: %w", overrunError(b))
		}
		// A repeat that is not adjacent is also out of order.
		if code := int(tlv.Type); code == previous {
			p.form.flaw = errRepeatedSubTLV
		} else if code < previous {
			p.form.flaw = errOrder
		}
		as := field
		switch {
		case tlv.Type != tlvAS && tlv.Type != tlvRouterID:
			as = foreign
		case len(tlv.Value) != 4:
			return id, form, lengthError(tlv, "4")
		case tlv.Type == tlvAS && form.noAS:
			id.AS, form.noAS = binary.BigEndian.Uint32(tlv.Value), false
		case tlv.Type == tlvRouterID && form.noIdentifier:
			id.RouterID, form.noIdentifier = RouterID(binary.BigEndian.Uint32(tlv.Value)), false
		default:
			as = repeated
		}
		inner.note(tlv, as)
		previous, b = int(tlv.Type), rest
	}
	form.layout = inner.layout
	p.irregular = p.irregular || inner.irregular
	return id, form, nil
}

func parseAddress(tlv TLV, size int) (netip.Addr, error) {
	if len(tlv.Value) != size {
		return netip.Addr{}, lengthError(tlv, strconv.Itoa(size))
	}
	address, _ := netip.AddrFromSlice(tlv.Value)
	return address, nil
}

func (p *nlriParser) prefix(t NLRIType, tlv TLV) (netip.Prefix, error) {
	if len(tlv.Value) == 0 {
		return netip.Prefix{}, lengthError(tlv, "1 or more")
	}
	bits, given := int(tlv.Value[0]), tlv.Value[1:]
	var octets [16]byte
	copy(octets[:], given)
	address := netip.AddrFrom16(octets)
	if t == IPv4PrefixNLRI {
		address = netip.AddrFrom4([4]byte(octets[:4]))
	}
	if bits > address.BitLen() {
		return netip.Prefix{}, fmt.Errorf("prefix length %d exceeds %d", bits, address.BitLen())
	}
	if size := (bits + 7) / 8; len(given) != size {
		return netip.Prefix{}, lengthError(tlv, fmt.Sprintf("%d as a /%d needs", 1+size, bits))
	}
	prefix := netip.PrefixFrom(address, bits)
	if masked := prefix.Masked(); masked != prefix {
		p.irregular = true
		p.form.prefix, p.form.spareBits = masked, given[len(given)-1]&(0xff>>(bits%8))
		return masked, nil
	}
	return prefix, nil
}
