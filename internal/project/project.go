// Package project turns BGP-LS-SPF NLRI into plain BGP-LS (RFC 9552), for
// controllers and for the gobgp command. It is pure and keeps no state.
//
// Those readers are stricter than we are, and some crash on what they cannot
// read. So nothing is passed through: the result is built afresh from the
// fields that we understand, each checked.
package project

import (
	"math"
	"net/netip"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Record returns the plain form of an NLRI and its attribute, which may be nil.
// It returns two NLRI, one after the other, for a default route. It is not ok
// if plain BGP-LS has no way to say the same, as for a link that is down.
func Record(nlri, attribute []byte) (plainNLRI, plainAttribute []byte, ok bool) {
	list, plainAttribute := Split(nlri, attribute)
	for i := range list {
		plainNLRI = list[i].Append(plainNLRI)
	}
	return plainNLRI, plainAttribute, len(list) > 0
}

// Split is Record with the NLRI apart and not yet encoded.
func Split(nlri, attribute []byte) ([]bgpls.NLRI, []byte) {
	source, err := bgpls.ParseNLRI(nlri)
	if err != nil || source.Incomplete || source.Check() != nil {
		return nil, nil
	}
	parsed, err := bgpls.ParseAttribute(source.Type, attribute)
	if err != nil || parsed.Status == bgpls.StatusUnreachable {
		return nil, nil
	}
	return plainNLRI(&source), plainAttribute(source.Type, &parsed)
}

func plainNLRI(source *bgpls.NLRI) []bgpls.NLRI {
	n := bgpls.NLRI{
		Type: source.Type, Protocol: source.Protocol, Identifier: source.Identifier,
		Local: source.Local, Remote: source.Remote, Link: source.Link, Prefix: source.Prefix,
	}
	n.Link.Families = 0
	n.AddIGPRouterIDs()
	if !n.Type.IsPrefix() || n.Prefix.Bits() > 0 {
		return []bgpls.NLRI{n}
	}
	// GoBGP takes a /0 for a malformed message. Its halves cover the same addresses.
	octets := n.Prefix.Addr().AsSlice()
	octets[0] = 0x80
	upper, _ := netip.AddrFromSlice(octets)
	halves := []bgpls.NLRI{n, n}
	halves[0].Prefix, halves[1].Prefix = netip.PrefixFrom(n.Prefix.Addr(), 1), netip.PrefixFrom(upper, 1)
	return halves
}

func plainAttribute(kind bgpls.NLRIType, source *bgpls.Attribute) []byte {
	a := bgpls.Attribute{Metric: source.Metric, HasMetric: source.HasMetric, SRLGs: source.SRLGs, Tags: source.Tags}
	// The name is printed as it is by whoever gets it.
	name := text.Clean(source.Name)
	a.Name = strings.ToValidUTF8(name[:min(len(name), bgpls.MaxNameLen)], "")
	if source.Bandwidth > 0 && source.Bandwidth <= math.MaxFloat32 {
		a.Bandwidth = source.Bandwidth
	}
	if kind == bgpls.LinkNLRI {
		a.ShortenMetric()
	}
	return a.Append(kind, nil)
}
