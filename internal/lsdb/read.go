package lsdb

import (
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

// Change tells SPF of an NLRI that came, went or differs in more than its
// sequence number. Two NLRI may name the same node, link or prefix.
type Change struct {
	// ID is dense, stable while the NLRI exists, and reused after New was nil.
	ID   uint32
	NLRI bgpls.NLRI
	// Old and New are shared and must not be changed; nil is absent from SPF.
	Old, New *bgpls.Attribute
}

// HasChanges reports whether TakeChanges may return something.
func (db *DB) HasChanges() bool { return db.changed.len() > 0 }

// TakeChanges appends up to limit changes that SPF has not seen, topology first.
func (db *DB) TakeChanges(dst []Change, limit int) []Change {
	for end := len(dst) + limit; len(dst) < end; {
		id := db.changed.pop()
		if id == 0 {
			break
		}
		e := db.entries.At(id)
		usable := db.usableTemplate(e)
		if usable == e.reported {
			continue
		}
		dst = append(dst, Change{id, db.nlriOf(e), db.parsedTemplate(e.reported), db.parsedTemplate(usable)})
		db.templates.hold(usable)
		db.templates.release(e.reported)
		e.reported = usable
		db.freeIfUnused(id)
	}
	return dst
}

func (db *DB) parsedTemplate(id uint32) *bgpls.Attribute {
	if id == 0 {
		return nil
	}
	return db.template(id).parsed
}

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

// Counts sizes the database.
type Counts struct {
	Nodes, Links, Prefixes, Other int
	// Stale NLRI have outlived their sessions and are no longer relayed.
	Stale int
	// Bytes is what counts against Settings.Bytes.
	Bytes int
	// Notices is indexed by NoticeKind.
	Notices [noticeKinds]uint64
}

// Total counts NLRI of all types.
func (c Counts) Total() int { return c.Nodes + c.Links + c.Prefixes + c.Other }

func (c *Counts) of(kind bgpls.NLRIType) *int {
	switch kind {
	case bgpls.NodeNLRI:
		return &c.Nodes
	case bgpls.LinkNLRI:
		return &c.Links
	case bgpls.IPv4PrefixNLRI, bgpls.IPv6PrefixNLRI:
		return &c.Prefixes
	default:
		return &c.Other
	}
}

// Counts returns the size of the database and its notices so far.
func (db *DB) Counts() Counts {
	counts := db.counts
	counts.Bytes = db.size()
	counts.Stale = db.peer(stalePeer).copies.Len()
	if db.fed.chosen == 0 {
		counts.Stale += db.peer(viewPeer).copies.Len()
	}
	return counts
}

// PeerStatus is the state of a live session.
type PeerStatus struct {
	ID PeerID
	PeerInfo
	PeerCounters
	Received, Sent, Owed      int // NLRI
	GotEndOfRIB, SentEndOfRIB bool
}

// Peer returns the state of a live session.
func (db *DB) Peer(id PeerID) PeerStatus {
	p := db.peer(id)
	return PeerStatus{id, p.PeerInfo, p.counters, p.copies.Len(), p.sent.Len(), p.owed.len(), p.gotEndOfRIB, p.sentEndOfRIB}
}

// Peers returns the state of all live sessions, oldest first.
func (db *DB) Peers() []PeerStatus {
	all := make([]PeerStatus, len(db.live))
	for i, id := range db.live {
		all[i] = db.Peer(id)
	}
	return all
}

// Progress returns whether a live session has sent its End-of-RIB, and when its
// table last grew.
func (db *DB) Progress(id PeerID) (endOfRIB bool, grewAt time.Time) {
	return db.peer(id).gotEndOfRIB, db.peer(id).grewAt
}

// Connected reports whether we hold a node's Node NLRI and SPF has not found it cut off.
func (db *DB) Connected(node bgpls.NodeID) bool {
	o := db.origins[node]
	return o != nil && o.node != 0 && !o.cutOff
}

// NodeEdits rises whenever an UPDATE or a timer may have changed what Heard reports.
func (db *DB) NodeEdits() uint64 { return db.nodeEdits }

// Heard reports whether a live session brings a node's Node NLRI.
func (db *DB) Heard(node bgpls.NodeID) bool {
	o := db.origins[node]
	return o != nil && o.node != 0 && db.findCopy(db.entries.At(o.node), func(v *version) bool { return db.peer(v.peer).live }) != nil
}
