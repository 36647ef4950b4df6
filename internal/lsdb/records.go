package lsdb

import (
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

// Record is a copy of an NLRI, with bytes of its own.
type Record struct {
	ID              uint32
	NLRI, Attribute []byte
	HasAttribute    bool
	Sequence        uint64
	Path            update.Path
	From            PeerID // 0 unless a session, live or retained, brought it
	FromNode        bgpls.NodeID
	Own             bool
	Stale           bool // no live session vouches for it
	Copies          int
}

func (db *DB) record(id uint32, e *entry, v *version) Record {
	attribute, present := db.attributeOf(v)
	r := Record{
		ID: id, NLRI: db.appendNLRI(nil, e), Attribute: slices.Clone(attribute), HasAttribute: present,
		Sequence: v.sequence, Path: db.path(v), Own: v.peer == ownPeer, Stale: v.peer != ownPeer,
	}
	if v.peer == viewPeer && db.fed.chosen != 0 {
		r.From, r.FromNode, r.Stale = db.fed.chosen, db.peer(db.fed.chosen).Session.Remote, false
	}
	if v.peer > lastPseudoPeer {
		r.From, r.FromNode = v.peer, db.peer(v.peer).Session.Remote
	}
	for at := e.copies; at != 0; at = db.copies.At(at).next {
		r.Copies++
		if other := db.copies.At(at); db.peer(other.peer).live && other.sameContent(v) {
			r.Stale = false
		}
	}
	return r
}

// page is records that take no more than about pageBytes, whatever their number.
type page struct {
	records []Record
	bytes   int
}

const pageBytes = 1 << 20

func (p *page) hasRoom(limit int) bool { return len(p.records) < limit && p.bytes < pageBytes }

func (p *page) add(r Record) {
	p.records = append(p.records, r)
	// Only bulky records count, so that one call can still list a small database.
	p.bytes += max(0, len(r.NLRI)+len(r.Attribute)-bulkySize)
}

// Records returns up to limit selected copies with an ID above after, in order.
// A page of bulky ones is shorter; only an empty page is the last.
func (db *DB) Records(after uint32, limit int) []Record {
	return db.page(after, limit, func(_ uint32, e *entry) *version { return db.copies.At(e.copies) })
}

// TopologyRecords is Records for Node and Link NLRI alone. Its cost does not
// depend on the number of prefixes.
func (db *DB) TopologyRecords(after uint32, limit int) []Record {
	var found page
	set := &db.members.sets[topologyClass]
	for id := set.After(after); id != 0 && found.hasRoom(limit); id = set.After(id) {
		e := db.entries.At(id)
		found.add(db.record(id, e, db.copies.At(e.copies)))
	}
	return found.records
}

// RecordsFrom is Records for the copies that a peer sent.
func (db *DB) RecordsFrom(from PeerID, after uint32, limit int) []Record {
	return db.page(after, limit, func(_ uint32, e *entry) *version { return db.copyFrom(e, from) })
}

// RecordsTo is Records for the copies that a peer has or is owed.
func (db *DB) RecordsTo(to PeerID, after uint32, limit int) []Record {
	return db.page(after, limit, func(id uint32, e *entry) *version { return db.offer(to, id, e) })
}

func (db *DB) page(after uint32, limit int, pick func(uint32, *entry) *version) []Record {
	var found page
	for id := after + 1; id <= db.entries.Last() && found.hasRoom(limit); id++ {
		if e := db.entries.At(id); e.copies != 0 {
			if v := pick(id, e); v != nil {
				found.add(db.record(id, e, v))
			}
		}
	}
	return found.records
}
