package lsdb

import (
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

// version is one peer's copy of an NLRI.
type version struct {
	sequence uint64
	template uint32
	path     uint32 // 0 for our own
	peer     PeerID
	next     uint32
}

func (v *version) sameContent(other *version) bool {
	return v.sequence == other.sequence && v.template == other.template
}

// relayable is false for the absence of a copy, and for those that only SPF keeps.
func (v *version) relayable() bool { return v.peer == ownPeer || v.peer > lastPseudoPeer }

func (db *DB) path(v *version) update.Path {
	if v.path == 0 {
		return ""
	}
	return update.Path(db.paths.at(v.path).key)
}

// copyFrom returns a peer's copy, or nil.
func (db *DB) copyFrom(e *entry, from PeerID) *version {
	return db.findCopy(e, func(v *version) bool { return v.peer == from })
}

func (db *DB) findCopy(e *entry, matches func(*version) bool) *version {
	for at := e.copies; at != 0; {
		v := db.copies.At(at)
		if matches(v) {
			return v
		}
		at = v.next
	}
	return nil
}

// selection is an entry's selected copy as it was before an edit.
type selection struct {
	version
	pathLength int
}

// beginEdit must be followed by endEdit, with putCopy and removeCopies between.
func (db *DB) beginEdit(e *entry) selection {
	if e.copies == 0 {
		return selection{}
	}
	v := db.copies.At(e.copies)
	// Keep both numbers from being reused, as endEdit compares them.
	db.templates.hold(v.template)
	db.paths.hold(v.path)
	return selection{*v, db.path(v).Len()}
}

// putCopy adds a peer's copy or replaces it.
func (db *DB) putCopy(id uint32, e *entry, v version) {
	db.templates.hold(v.template)
	db.paths.hold(v.path)
	link := &e.copies
	for *link != 0 && db.copies.At(*link).peer != v.peer {
		link = &db.copies.At(*link).next
	}
	if *link == 0 {
		*link, _ = db.copies.New()
		db.peer(v.peer).copies.Add(id)
	}
	row := db.copies.At(*link)
	db.templates.release(row.template)
	db.paths.release(row.path)
	v.next = row.next
	*row = v
}

func (db *DB) removeCopies(id uint32, e *entry, matches func(*version) bool) {
	for link := &e.copies; *link != 0; {
		at := *link
		v := db.copies.At(at)
		if !matches(v) {
			link = &v.next
			continue
		}
		*link = v.next
		db.peer(v.peer).copies.Remove(id)
		db.templates.release(v.template)
		db.paths.release(v.path)
		db.copies.Free(at)
	}
}

// isDirect reports whether a copy is the originator's own, on a live session.
func (db *DB) isDirect(v *version, o *origin) bool {
	p := db.peer(v.peer)
	return p.live && p.Session.Remote == o.id
}

// prefers reports whether a is strictly better than b.
func (db *DB) prefers(a, b *version, o *origin) bool {
	if a.peer == ownPeer || b.peer == ownPeer {
		return a.peer == ownPeer
	}
	if direct := db.isDirect(a, o); direct != db.isDirect(b, o) {
		return direct
	}
	if a.sequence != b.sequence {
		return a.sequence > b.sequence
	}
	fromA, fromB := db.peer(a.peer), db.peer(b.peer)
	if a.template != b.template {
		if order := fromA.Session.Remote.Compare(fromB.Session.Remote); order != 0 {
			return order > 0
		}
		return fromA.Address.Less(fromB.Address)
	}
	// A down notice is withdrawn along the tree that carried it, so that tree stays.
	if db.template(a.template).isDownNotice() {
		return false
	}
	if lengthA, lengthB := db.path(a).Len(), db.path(b).Len(); lengthA != lengthB {
		return lengthA < lengthB
	}
	if fromA.live != fromB.live {
		return fromA.live
	}
	// A client that is never sent what it relays cannot tell that it may stop.
	return !fromA.Client && fromB.Client
}

// moveBestFirst selects a copy. Among equals the one that is first stays.
func (db *DB) moveBestFirst(e *entry, o *origin) {
	if e.copies == 0 {
		return
	}
	best := &e.copies
	for link := &db.copies.At(e.copies).next; *link != 0; link = &db.copies.At(*link).next {
		if db.prefers(db.copies.At(*link), db.copies.At(*best), o) {
			best = link
		}
	}
	if best != &e.copies {
		at := *best
		v := db.copies.At(at)
		*best, v.next, e.copies = v.next, e.copies, at
	}
}

// endEdit selects again, and tells peers and SPF what they need to know.
func (db *DB) endEdit(now time.Time, id uint32, e *entry, before selection) {
	o := db.originOf(e)
	if !db.pathHolds(id, e, o, &before) {
		db.moveBestFirst(e, o)
	}
	var after version
	if e.copies != 0 {
		after = *db.copies.At(e.copies)
	}
	db.trackLeftovers(now, id, o, before.peer, after.peer)
	// A new version of a withdrawn NLRI is no sign that others are on their way.
	if after.peer > lastPseudoPeer && (before.peer == stalePeer || before.peer == lingeringPeer && after.sameContent(&before.version)) {
		db.refreshed = now
	}

	switch {
	case !after.sameContent(&before.version):
		db.newVersion(id, e, &before.version, &after)
		db.rerouted.Remove(id)
	case after.relayable() != before.relayable():
		if after.relayable() && db.isForsaken(e) && !db.isDirect(&after, o) {
			db.muted.add(now, id)
		}
		if !after.relayable() {
			e.path = pathLonger
			db.hushed.add(now, id)
			db.rerouted.Add(id)
		}
		db.flood(id)
	case after.peer != before.peer || after.path != before.path:
		db.newPath(now, id, e, &before, &after)
	}
	db.followNode(id, e, o)
	if o.node == id {
		db.nodeEdits++
		db.checkForClash(now, o)
	}
	db.templates.release(before.template)
	db.paths.release(before.path)
	db.freeIfUnused(id)
}

func (db *DB) newVersion(id uint32, e *entry, before, after *version) {
	c := db.classOf(e)
	if before.peer == 0 {
		db.members.add(c, id)
		*db.counts.of(db.headOf(e).kind)++
		if c == topologyClass && db.linked != nil {
			db.noteLink(e)
		}
	} else if after.peer == 0 {
		db.members.remove(c, id)
		*db.counts.of(db.headOf(e).kind)--
	}
	if db.followed != nil && before.template != after.template {
		db.followed.add(c, id)
	}
	if db.usableTemplate(e) != e.reported {
		db.changed.add(c, id)
	}
	db.muted.remove(id)
	db.hushed.remove(id)
	db.flood(id)
	if db.headOf(e).kind == bgpls.KeyValueNLRI {
		db.newValue(id, e, before, after)
	}
	if db.Observe == nil {
		return
	}
	if after.peer == 0 {
		db.Observe(db.record(id, e, before), true)
	} else {
		db.Observe(db.record(id, e, after), false)
	}
}
