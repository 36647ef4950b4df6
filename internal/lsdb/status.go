package lsdb

import (
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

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
