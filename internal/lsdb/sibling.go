package lsdb

import (
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

// wayOutIdentifier keeps a gateway's default routes apart from any that it
// announces to the whole fabric. It spells "gate".
const wayOutIdentifier = 0x67617465 << 32

// WayOut is what a gateway of last resort tells its sibling alone, with
// NO_ADVERTISE, so that the sibling routes through it and nobody else does.
type WayOut struct {
	// Transit: our Node NLRI goes out without the no-transit status. Being the
	// originator's own copy, it wins over those that others relay.
	Transit bool
	// DefaultMetric, unless it is 0, is that of a default route in each family.
	DefaultMetric uint32
}

type wayOut struct {
	WayOut
	defaultsOwed bool
	sequence     uint64
}

// SetWayOut changes what a peer is told of the way through us.
func (db *DB) SetWayOut(id PeerID, way WayOut) {
	p := db.peer(id)
	before := p.wayOut.WayOut
	p.wayOut.WayOut = way
	if o := db.origins[db.self.ID]; way.Transit != before.Transit && o != nil && o.node != 0 {
		p.owe(topologyClass, o.node)
	}
	if way.DefaultMetric != before.DefaultMetric {
		p.wayOut.defaultsOwed = true
		p.Wake()
	}
}

// packAsTransit packs our Node NLRI for a sibling, and reports whether it could.
func (db *DB) packAsTransit(v *version, nlri []byte) bool {
	attribute := *db.template(v.template).parsed
	if attribute.Sequence = v.sequence; attribute.Status == bgpls.StatusNoTransit {
		attribute.Status = bgpls.StatusUp
	}
	db.scratch.attribute = attribute.Append(bgpls.NodeNLRI, db.scratch.attribute[:0])
	db.packer.setAttributes(update.NoAdvertisePath, db.scratch.attribute, true)
	db.packer.version = version{}
	return db.packer.announce(nlri)
}

// packWayOut announces or withdraws a sibling's default routes, if they have changed.
func (db *DB) packWayOut(p *peer) {
	way := &p.wayOut
	if !way.defaultsOwed {
		return
	}
	way.defaultsOwed, way.sequence = false, max(way.sequence+1, db.own.sequence)
	for _, unspecified := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		nlri := bgpls.NLRI{Type: bgpls.IPv6PrefixNLRI, Protocol: bgpls.BGP, Identifier: wayOutIdentifier, Local: db.self.ID, Prefix: netip.PrefixFrom(unspecified, 0)}
		if unspecified.Is4() {
			nlri.Type = bgpls.IPv4PrefixNLRI
		}
		if way.DefaultMetric == 0 {
			db.packer.withdraw(nlri.Append(nil))
			continue
		}
		attribute := bgpls.Attribute{Sequence: way.sequence, HasSequence: true, Metric: way.DefaultMetric, HasMetric: true}
		db.packer.setAttributes(update.NoAdvertisePath, attribute.Append(nlri.Type, nil), true)
		db.packer.announce(nlri.Append(nil))
	}
}

// PrefixesOf returns a node's Prefix NLRI as TakeChanges has told them so far.
func (db *DB) PrefixesOf(node bgpls.NodeID) []Change {
	var all []Change
	o := db.origins[node]
	for id := uint32(1); o != nil && id <= db.entries.Last(); id++ {
		if e := db.entries.At(id); e.reported != 0 && db.originOf(e) == o && db.headOf(e).kind.IsPrefix() {
			// These bytes were parsed when the entry was created.
			nlri, _ := bgpls.ParseNLRI(db.bytesOf(e))
			all = append(all, Change{ID: id, NLRI: nlri, New: db.parsedTemplate(e.reported)})
		}
	}
	return all
}
