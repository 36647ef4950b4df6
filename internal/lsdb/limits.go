package lsdb

import (
	"fmt"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/kv"
)

// A limit refuses NLRI one by one and never closes the session. A relay is not
// to blame for what it relays, and since all nodes have the same limits, one
// flood would close every session in the fabric.
type limit uint8

const (
	nodesLimit limit = iota
	peerLimit
	bytesLimit
	originatorLimit
	writerLimit
	valuesLimit
)

// isShared reports whether one originator can use up a limit for all.
func (l limit) isShared() bool { return l <= bytesLimit }

// reserve is by how many sixteenths an NLRI may pass a shared limit. It keeps
// the fabric's own changes flowing while a flood holds the database at a limit.
type reserve int

const (
	noReserve       reserve = 0
	forVersions     reserve = 1 // a new version of what we hold
	forCore         reserve = 3 // an NLRI of a linked node that has few
	forCoreVersions reserve = 4

	// fewNLRI is, for each class, more than a switch has unless it imports routes.
	fewNLRI = 1024
	// bulkySize is more than an NLRI of ours takes with its attribute and path.
	bulkySize = 2048
	// valueSlack multiplies the limits on writing, to leave room for down notices
	// and for writers that take the last places at the same time.
	valueSlack = 2
)

func (r reserve) above(most int) int { return most + most/16*int(r) }

// shortage is a limit, and whom it applies to if that is one originator.
type shortage struct {
	limit      limit
	class      class
	originator bgpls.NodeID
}

// refusal is the error for an NLRI that a limit keeps out.
type refusal struct {
	shortage
	most int
}

func (r refusal) Error() string {
	switch r.limit {
	case nodesLimit:
		return fmt.Sprintf("the database holds %d nodes (limits.nodes)", r.most)
	case peerLimit:
		return fmt.Sprintf("the peer has sent %d NLRI (limits.nlri-per-peer)", r.most)
	case bytesLimit:
		return fmt.Sprintf("the database takes %d bytes (limits.database-bytes)", r.most)
	case originatorLimit:
		return fmt.Sprintf("node %v has reached %d NLRI (limits.nlri-per-originator)", r.originator, r.most)
	case writerLimit:
		return fmt.Sprintf("%v: node %v has %d, with those just deleted", kv.ErrFull, r.originator, r.most)
	default:
		return fmt.Sprintf("%v: the database holds %d, with those just deleted", kv.ErrFull, r.most)
	}
}

func (r refusal) Is(target error) bool {
	return target == kv.ErrFull && (r.limit == writerLimit || r.limit == valuesLimit)
}

// usage returns how much of a limit is used, for NLRI that come from a peer.
func (db *DB) usage(from *peer, s shortage) (used, most int) {
	switch s.limit {
	case nodesLimit:
		return len(db.origins), db.settings.Nodes
	case peerLimit:
		return from.copies.Len(), db.settings.NLRIPerPeer
	case bytesLimit:
		return db.size(), db.settings.Bytes
	case valuesLimit:
		return db.values.Len(), valueSlack * kv.MaxInFabric
	}
	var o origin
	if known := db.origins[s.originator]; known != nil {
		o = *known
	}
	if s.limit == writerLimit {
		return o.values, valueSlack * kv.MaxPerWriter
	}
	return o.entries[s.class], db.settings.NLRIPerOriginator
}

// check refuses one more NLRI if a limit and its reserve are used up.
func (db *DB) check(from *peer, s shortage, r reserve) error {
	used, most := db.usage(from, s)
	if used < r.above(most) {
		return nil
	}
	db.noteShortage(from, s)
	return refusal{s, most}
}

// admit applies the limits on the number of entries. The classes count apart,
// so that too many prefixes never cost a link.
func (db *DB) admit(from *peer, nlri *bgpls.NLRI) error {
	id, c := nlri.Local, classOfKind(nlri.Type)
	switch o := db.origins[id]; {
	case o == nil && len(db.origins) >= db.settings.Nodes && id != db.self.ID:
		if err := db.check(from, shortage{limit: nodesLimit}, db.reserveOf(from, id, c, false)); err != nil {
			return err
		}
	case o != nil && o.entries[c] >= db.settings.NLRIPerOriginator:
		return db.check(from, shortage{originatorLimit, c, id}, noReserve)
	}
	if nlri.Key() == "" {
		return nil
	}
	if err := db.check(from, shortage{writerLimit, c, id}, noReserve); err != nil {
		return err
	}
	return db.check(from, shortage{limit: valuesLimit}, noReserve)
}

// admitOwn is admit, and the limit on bytes, for an NLRI that we originate.
func (db *DB) admitOwn(nlri *bgpls.NLRI) error {
	own := db.peer(ownPeer)
	if err := db.admit(own, nlri); err != nil || !db.isFull() {
		return err
	}
	return db.check(own, shortage{limit: bytesLimit}, db.reserveOf(own, nlri.Local, classOfKind(nlri.Type), false))
}

// needsCheck reports whether admitCopy may refuse any of a peer's next NLRI. It
// is asked once for each UPDATE, so that far from the limits they cost nothing.
func (db *DB) needsCheck(from *peer, count int) bool {
	return from.copies.Len()+count > db.settings.NLRIPerPeer || db.isFull() || from.origins != nil
}

// admitCopy reports whether a received copy may be stored. If not, the peer's
// earlier one goes as well, since it is no longer true.
func (db *DB) admitCopy(id uint32, v *version, nlri []byte) bool {
	from, e := db.peer(v.peer), db.entries.At(id)
	if db.bar(from, e, v, nlri) {
		return false
	}
	originator, held := db.originOf(e).id, db.copyFrom(e, v.peer)
	if originator == db.self.ID && e.copies != 0 || held != nil && held.template == v.template && held.path == v.path {
		return true // it takes no more room
	}
	tooMany := held == nil && from.copies.Len() >= db.settings.NLRIPerPeer
	if !tooMany && !db.isFull() {
		return true
	}

	r := noReserve
	if len(nlri)+len(db.templates.at(v.template).key)+len(db.path(v)) <= bulkySize {
		// A copy that takes over from a closed session's is no addition either.
		isVersion := held != nil || e.copies != 0 && !db.peer(db.copies.At(e.copies).peer).live
		r = db.reserveOf(from, originator, db.classOf(e), isVersion)
	}
	err := db.check(from, shortage{limit: bytesLimit}, r)
	if err == nil && tooMany {
		err = db.check(from, shortage{limit: peerLimit}, r)
	}
	if err != nil {
		db.notify(OverLimit, from, err)
	}
	return err == nil
}

func (db *DB) reserveOf(from *peer, originator bgpls.NodeID, c class, isVersion bool) reserve {
	o := db.origins[originator]
	isCore := db.isLinked(originator) || originator == db.self.ID || originator == from.Session.Remote && from.live
	isCore = isCore && (o == nil || o.entries[c] <= fewNLRI)
	switch {
	case isCore && isVersion:
		return forCoreVersions
	case isCore:
		return forCore
	case isVersion:
		return forVersions
	}
	return noReserve
}

// isLinked reports whether some Link NLRI leads to a node. Unlike SPF's verdict
// this is known before the node's own NLRI are let in.
func (db *DB) isLinked(node bgpls.NodeID) bool {
	if db.linked == nil {
		db.findLinked()
	}
	return db.linked[node]
}

func (db *DB) findLinked() {
	db.linked = map[bgpls.NodeID]bool{}
	set := &db.members.sets[topologyClass]
	for id := set.After(0); id != 0; id = set.After(id) {
		db.addLinked(db.entries.At(id))
	}
}

// addLinked reports whether an entry is the first link to its far end.
func (db *DB) addLinked(e *entry) bool {
	if db.headOf(e).kind != bgpls.LinkNLRI {
		return false
	}
	remote := db.nlriOf(e).Remote
	known := db.linked[remote]
	db.linked[remote] = true
	return !known
}
