package update

import (
	"encoding/binary"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Path is all that is relayed with an NLRI, apart from its BGP-LS attribute.
// It is empty for NLRI originated here; any other comes from Message.Path.
//
// A fixed header is followed by the AS path in four-octet form, the cluster
// list, and the other transitive attributes as on the wire, in ascending order.
// The form is never stored or sent.
type Path string

// The header of a Path.
const (
	atFlags       = 0
	atOrigin      = 1
	atHops        = 2
	atLocalPref   = 4
	atOriginator  = 8
	atClusterList = 12 // where the cluster list starts
	atOthers      = 16 // where the other attributes start
	pathHeaderLen = 20
)

const (
	pathInternal = 1 << iota // learned by IBGP
	pathNoExport
	pathNoAdvertise
)

const (
	originIGP        = 0
	originIncomplete = 2
	defaultLocalPref = 100

	communityNoExport          = 0xffffff01
	communityNoAdvertise       = 0xffffff02
	communityNoExportSubconfed = 0xffffff03
)

// localPath is what the empty Path stands for.
var localPath = func() Path {
	header := make([]byte, pathHeaderLen)
	header[atOrigin] = originIGP
	binary.BigEndian.PutUint32(header[atLocalPref:], defaultLocalPref)
	binary.BigEndian.PutUint32(header[atClusterList:], pathHeaderLen)
	binary.BigEndian.PutUint32(header[atOthers:], pathHeaderLen)
	return Path(header)
}()

func (p Path) orLocal() Path {
	if p == "" {
		return localPath
	}
	return p
}

func (p Path) has(flag byte) bool  { return p[atFlags]&flag != 0 }
func (p Path) originator() uint32  { return word(p[atOriginator:]) }
func (p Path) asPath() string      { return string(p[pathHeaderLen:word(p[atClusterList:])]) }
func (p Path) clusterList() string { return string(p[word(p[atClusterList:]):word(p[atOthers:])]) }
func (p Path) others() string      { return string(p[word(p[atOthers:]):]) }

// Len orders paths by AS hops (above bit 16), then by reflection hops: none if
// the path was learned by EBGP, else one and one more for each reflector.
func (p Path) Len() int {
	p = p.orLocal()
	length := half(p[atHops:]) << 16
	if p.has(pathInternal) {
		length |= 1 + len(p.clusterList())/4
	}
	return length
}

// StartsAt reports whether the peer that sent a path brought its NLRI into BGP.
// Within an external peer's own AS a path cannot tell, and this says no.
func (p Path) StartsAt(peer bgpls.NodeID, originatorAS uint32) bool {
	if p = p.orLocal(); p.has(pathInternal) {
		return p.asPath() == "" && p.originator() == uint32(peer.RouterID)
	}
	for path := p.asPath(); len(path) > 0; {
		_, members, rest := cutSegment(path, 4)
		for ; len(members) > 0; members = members[4:] {
			if word(members) != peer.AS {
				return false
			}
		}
		path = rest
	}
	return originatorAS != peer.AS
}

// NoAdvertise reports whether the path has the community NO_ADVERTISE.
func (p Path) NoAdvertise() bool { return p.orLocal().has(pathNoAdvertise) }

// Description is a Path for people to read.
type Description struct {
	ASPath       []uint32       // nearest first; the members of a set are listed in line
	OriginatorID bgpls.RouterID // 0 unless the path was learned by IBGP
	ClusterList  []bgpls.RouterID
}

// Describe unpacks the path.
func (p Path) Describe() Description {
	p = p.orLocal()
	description := Description{OriginatorID: bgpls.RouterID(p.originator())}
	for path := p.asPath(); len(path) > 0; {
		_, members, rest := cutSegment(path, 4)
		for ; len(members) > 0; members = members[4:] {
			description.ASPath = append(description.ASPath, word(members))
		}
		path = rest
	}
	for list := p.clusterList(); len(list) > 0; list = list[4:] {
		description.ClusterList = append(description.ClusterList, bgpls.RouterID(word(list)))
	}
	return description
}
