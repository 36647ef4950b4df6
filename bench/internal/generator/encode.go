package generator

import (
	"encoding/binary"
	"fmt"

	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

// Path attributes, each with its flags, type and length.
const (
	originIGP       = "\x40\x01\x01\x00"
	emptyASPath     = "\x40\x02\x00"
	localPreference = "\x40\x05\x04\x00\x00\x00\x64"
	originatorID    = "\x80\x09\x04"
	clusterList     = "\x80\x0a\x04"
	linkState       = "\x90\x1d" // its length takes two octets

	linkBandwidth = 100e9 / 8
)

// Encoder writes UPDATEs as one reflector relays them.
type Encoder struct {
	fabric     *Fabric
	session    update.Session
	out        []byte
	attributes []byte
	nlris      []byte
}

// Encoder returns an encoder for a reflector.
func (f *Fabric) Encoder(reflector bgpls.NodeID) *Encoder {
	return &Encoder{fabric: f, session: update.Session{Local: reflector}}
}

// NextVersion raises the sequence number of all that is encoded from now on,
// and returns the octets by which those UPDATEs can be told.
func (f *Fabric) NextVersion() []byte {
	f.sequence += 1<<40 + 1
	return binary.BigEndian.AppendUint64(nil, f.sequence)
}

// Database returns every NLRI but the root's, topology first, and End-of-RIB.
func (e *Encoder) Database(family kernel.Family, routes int) []byte {
	f := e.fabric
	for node := range f.Nodes() {
		if node != f.Root {
			e.begin(node, bgpls.NodeNLRI, bgpls.Attribute{Name: fmt.Sprint("switch", node)})
			e.add(bgpls.NLRI{Type: bgpls.NodeNLRI, Local: ID(node)})
		}
	}
	for half, l := range f.network.Links {
		if numberOf(l.From) != f.Root {
			e.addLink(half, bgpls.StatusUp)
		}
	}
	return e.session.AppendEndOfRIB(e.Prefixes(family, routes))
}

// Prefixes returns every Prefix NLRI but the root's. As with this daemon, one
// node's prefixes have one sequence number and so share UPDATEs.
func (e *Encoder) Prefixes(family kernel.Family, routes int) []byte {
	for node := range e.fabric.Nodes() {
		if node == e.fabric.Root {
			continue
		}
		e.beginPrefixes(node, family, bgpls.StatusUp)
		e.addPrefix(node, family, node)
		for i, end := e.fabric.block(node, routes); i < end; i++ {
			e.addPrefix(node, family, i)
		}
	}
	return e.take()
}

// Prefix returns a node's announcement of one prefix with a status. Status
// unreachable is how a withdrawal begins (RFC 9815 section 6.5.1).
func (e *Encoder) Prefix(node int, family kernel.Family, number int, status bgpls.Status) []byte {
	e.beginPrefixes(node, family, status)
	e.addPrefix(node, family, number)
	return e.take()
}

// Links returns the announcements of a failure's links with a status.
func (e *Encoder) Links(failure Failure, status bgpls.Status) []byte {
	for _, half := range failure.halves {
		e.addLink(half, status)
	}
	return e.take()
}

func (e *Encoder) addLink(half int, status bgpls.Status) {
	l := e.fabric.network.Links[half]
	if numberOf(l.To) == e.fabric.Root {
		l.Descriptor.RemoteID = 0 // the daemon picks its own, and 0 matches any
	}
	e.begin(numberOf(l.From), bgpls.LinkNLRI, bgpls.Attribute{
		Name: fmt.Sprint("swp", numberOf(l.To)%(podLeaves+podSpines)), Status: status, Metric: l.Metric, HasMetric: true, Bandwidth: linkBandwidth,
	})
	e.add(bgpls.NLRI{Type: bgpls.LinkNLRI, Local: inAS(l.From), Remote: inAS(l.To), Link: l.Descriptor})
}

func prefixType(family kernel.Family) bgpls.NLRIType {
	if family == kernel.IPv6 {
		return bgpls.IPv6PrefixNLRI
	}
	return bgpls.IPv4PrefixNLRI
}

func (e *Encoder) beginPrefixes(node int, family kernel.Family, status bgpls.Status) {
	e.begin(node, prefixType(family), bgpls.Attribute{HasMetric: true, Status: status})
}

func (e *Encoder) addPrefix(node int, family kernel.Family, number int) {
	e.add(bgpls.NLRI{Type: prefixType(family), Local: ID(node), Prefix: family.Prefix(number)})
}

// begin sets the attributes of the NLRI that follow.
func (e *Encoder) begin(originator int, kind bgpls.NLRIType, attribute bgpls.Attribute) {
	e.flush()
	attribute.Sequence, attribute.HasSequence = e.fabric.sequence, true
	b := e.attributes[:0]
	b = append(b, originIGP+emptyASPath+localPreference+originatorID...)
	b = append(binary.BigEndian.AppendUint32(b, uint32(ID(originator).RouterID)), clusterList...)
	b = append(binary.BigEndian.AppendUint32(b, uint32(e.session.Local.RouterID)), linkState+"\x00\x00"...)
	e.attributes = attribute.Append(kind, b)
	binary.BigEndian.PutUint16(e.attributes[len(b)-2:], uint16(len(e.attributes)-len(b)))
}

func (e *Encoder) add(nlri bgpls.NLRI) {
	const longestNLRI = 128
	if len(e.nlris)+longestNLRI > e.session.Room(len(e.attributes)) {
		e.flush()
	}
	nlri.Protocol = bgpls.Direct
	e.nlris = nlri.Append(e.nlris)
}

func (e *Encoder) flush() {
	if len(e.nlris) > 0 {
		e.out, e.nlris = e.session.AppendReach(e.out, e.attributes, e.nlris), e.nlris[:0]
	}
}

func (e *Encoder) take() []byte {
	e.flush()
	out := e.out
	e.out = nil
	return out
}
