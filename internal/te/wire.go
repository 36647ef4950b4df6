package te

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
)

const (
	tlvCapabilities = 1034 // RFC 9085 section 2.1.2
	tlvColors       = 1088 // RFC 9552 section 5.3.2
	tlvAdjacencySID = 1099 // RFC 9085 section 2.2.1
	tlvPrefixSID    = 1158 // RFC 9085 section 2.3.1
	tlvLabel        = 1161 // RFC 9085 section 2.1.1

	tlvFeatures = 65010
	tlvWeight   = 65011
	tlvGuide    = 65012
	tlvPath     = 65013

	flagWeighted = 1
	flagGuided   = 2
	flagStrict   = 1
)

// The range of labels that are not reserved (RFC 3032), and what a node may ask for.
const (
	MinLabel = 16
	MaxLabel = 1<<20 - 1
	// AdjacencyLabels is how many labels after a node's block are kept for its links.
	AdjacencyLabels = 8192
	// MaxStack is the deepest label stack.
	MaxStack = 16
	// MaxPathBytes keeps a Node NLRI with all its engineered paths within one UPDATE.
	MaxPathBytes = 3000
)

// Settings are what one node has switched on.
type Settings struct {
	Weighted bool
	Guided   bool
	Variance uint8 // above 1: use paths up to this many times as long as the shortest
	Block    Block // zero: no MPLS
	Paths    []Path
}

// Block is a range of labels. An index into it names a prefix.
type Block struct{ First, Size uint32 }

// Path steers a prefix. Each element of Via is a node's name, or NODE:PORT.
type Path struct {
	Prefix netip.Prefix
	Via    []string
}

// Link is what a half link announces.
type Link struct {
	Bandwidth float32 // bytes per second; 0 if unknown
	Colors    uint32  // a bit for each
	Label     uint32  // its adjacency SID; 0 if none
}

// Intent is what an originator asks for its prefix.
type Intent struct {
	Weight   uint32 // among the originators of an anycast prefix; 0 counts as 1
	Index    uint32 // its prefix SID
	HasIndex bool
	Guide
}

// Guide limits the links that a prefix's traffic may take.
type Guide struct {
	Use, Avoid uint32 // each link has a colour of Use, if there are any, and none of Avoid
	Strict     bool   // without such a path, discard
}

func (g Guide) limits() bool { return g.Use|g.Avoid != 0 }

// Discards reports whether traffic is discarded where no path has the colours.
func (g Guide) Discards() bool { return g.Strict && g.limits() }

// Admits reports whether traffic may take a link with these colours.
func (g Guide) Admits(colors uint32) bool {
	return colors&g.Avoid == 0 && (g.Use == 0 || colors&g.Use != 0)
}

// On reports whether any of the node's routes can differ from the plain ones.
func (s *Settings) On() bool { return s.Weighted || s.Guided || s.Variance > 1 || s.Block.Size > 0 }

// Equal reports whether two settings are the same.
func (s *Settings) Equal(o *Settings) bool {
	return s.Weighted == o.Weighted && s.Guided == o.Guided && s.Variance == o.Variance && s.Block == o.Block &&
		slices.EqualFunc(s.Paths, o.Paths, func(a, b Path) bool { return a.Prefix == b.Prefix && slices.Equal(a.Via, b.Via) })
}

// PathFor returns the waypoints of a prefix, or nil.
func (s *Settings) PathFor(prefix netip.Prefix) []string {
	for _, p := range s.Paths {
		if p.Prefix == prefix {
			return p.Via
		}
	}
	return nil
}

func addPrivate(a *bgpls.Attribute, code uint16, data []byte) {
	a.Private = append(a.Private, bgpls.PrivateTLV{Type: code, Enterprise: bgpls.Enterprise, Data: data})
}

func append24(b []byte, n uint32) []byte { return append(b, byte(n>>16), byte(n>>8), byte(n)) }
func read24(b []byte) uint32             { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func flagIf(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

// Announce adds the settings to a node's attribute.
func (s *Settings) Announce(a *bgpls.Attribute) {
	if s.Weighted || s.Guided || s.Variance > 1 {
		addPrivate(a, tlvFeatures, []byte{flagIf(s.Weighted, flagWeighted) | flagIf(s.Guided, flagGuided), s.Variance})
	}
	if s.Block.Size == 0 {
		return
	}
	first := bgpls.TLV{Type: tlvLabel, Value: append24(nil, s.Block.First)}
	a.AddUnknown(bgpls.TLV{Type: tlvCapabilities, Value: first.Append(append24([]byte{0, 0}, s.Block.Size))})
	for _, p := range s.Paths {
		addPrivate(a, tlvPath, p.encode())
	}
}

// SettingsOf reads a node's attribute. What is malformed counts as absent. Of
// several label ranges, only the first is used.
func SettingsOf(a *bgpls.Attribute) (s Settings) {
	for _, tlv := range a.Unknown() {
		v := tlv.Value
		if tlv.Type != tlvCapabilities || len(v) < 12 || binary.BigEndian.Uint32(v[5:]) != tlvLabel<<16|3 {
			continue
		}
		if b := (Block{read24(v[9:]) & MaxLabel, read24(v[2:])}); b.First >= MinLabel && b.Size > 0 && b.First+b.Size-1 <= MaxLabel {
			s.Block = b
		}
		break
	}
	for _, tlv := range a.Private {
		switch {
		case tlv.Enterprise != bgpls.Enterprise:
		case tlv.Type == tlvFeatures && len(tlv.Data) >= 2:
			s.Weighted, s.Guided, s.Variance = tlv.Data[0]&flagWeighted != 0, tlv.Data[0]&flagGuided != 0, tlv.Data[1]
		case tlv.Type == tlvPath && s.Block.Size > 0:
			if p, ok := decodePath(tlv.Data); ok {
				s.Paths = append(s.Paths, p)
			}
		}
	}
	return s
}

// encode gives the prefix and then each waypoint, as text after a length octet.
func (p Path) encode() (data []byte) {
	for _, word := range append([]string{p.Prefix.String()}, p.Via...) {
		data = append(append(data, byte(len(word))), word...)
	}
	return data
}

func decodePath(data []byte) (Path, bool) {
	var words []string
	for len(data) > 0 && int(data[0]) < len(data) {
		end := 1 + int(data[0])
		words, data = append(words, string(data[1:end])), data[end:]
	}
	if len(data) > 0 || len(words) < 2 || len(words) > 1+MaxStack {
		return Path{}, false
	}
	prefix, err := netip.ParsePrefix(words[0])
	return Path{prefix.Masked(), words[1:]}, err == nil
}

// Announce adds the colours and the label to a link's attribute.
func (l Link) Announce(a *bgpls.Attribute) {
	if l.Colors != 0 {
		a.AddUnknown(bgpls.TLV{Type: tlvColors, Value: binary.BigEndian.AppendUint32(nil, l.Colors)})
	}
	if l.Label != 0 {
		a.AddUnknown(bgpls.TLV{Type: tlvAdjacencySID, Value: append24(make([]byte, 4), l.Label)})
	}
}

// LinkOf reads a link's attribute.
func LinkOf(a *bgpls.Attribute) Link {
	l := Link{Bandwidth: a.Bandwidth}
	for _, tlv := range a.Unknown() {
		switch v := tlv.Value; {
		case tlv.Type == tlvColors && len(v) == 4:
			l.Colors = binary.BigEndian.Uint32(v)
		case tlv.Type == tlvAdjacencySID && len(v) == 7 && l.Label == 0 && read24(v[4:])&MaxLabel >= MinLabel:
			l.Label = read24(v[4:]) & MaxLabel
		}
	}
	return l
}

// Announce adds the intent to a prefix's attribute.
func (i Intent) Announce(a *bgpls.Attribute) {
	if i.HasIndex {
		a.AddUnknown(bgpls.TLV{Type: tlvPrefixSID, Value: binary.BigEndian.AppendUint32(make([]byte, 4), i.Index)})
	}
	if i.Weight != 0 {
		addPrivate(a, tlvWeight, binary.BigEndian.AppendUint32(nil, i.Weight))
	}
	if i.limits() {
		colors := binary.BigEndian.AppendUint64(nil, uint64(i.Use)<<32|uint64(i.Avoid))
		addPrivate(a, tlvGuide, append(colors, flagIf(i.Strict, flagStrict)))
	}
}

// IntentOf reads a prefix's attribute. Only a SID of algorithm 0 counts.
func IntentOf(a *bgpls.Attribute) (i Intent) {
	for _, tlv := range a.Unknown() {
		if v := tlv.Value; tlv.Type == tlvPrefixSID && len(v) == 8 && v[1] == 0 && !i.HasIndex {
			i.Index, i.HasIndex = binary.BigEndian.Uint32(v[4:]), true
		}
	}
	for _, tlv := range a.Private {
		switch v := tlv.Data; {
		case tlv.Enterprise != bgpls.Enterprise:
		case tlv.Type == tlvWeight && len(v) == 4:
			i.Weight = binary.BigEndian.Uint32(v)
		case tlv.Type == tlvGuide && len(v) >= 9 && binary.BigEndian.Uint64(v) != 0:
			i.Guide = Guide{binary.BigEndian.Uint32(v), binary.BigEndian.Uint32(v[4:]), v[8]&flagStrict != 0}
		}
	}
	return i
}

// Unite merges the intents of two NLRI of one node for one prefix, in either order.
func (i Intent) Unite(o Intent) Intent {
	return Intent{max(i.Weight, o.Weight), max(i.Index, o.Index), i.HasIndex || o.HasIndex, i.unite(o.Guide)}
}

func (g Guide) unite(o Guide) Guide {
	return Guide{g.Use | o.Use, g.Avoid | o.Avoid, g.Strict || o.Strict}
}
