package lsdb

import "time"

// pathChange is how an entry's path differs from the one that peers were sent.
type pathChange uint8

const (
	pathKept     pathChange = iota // the same, or a shorter one
	pathReplaced                   // lost, with another as short
	pathLonger                     // lost, with none as short
)

// pathHolds reports whether the selected copy stays, since it has come through an
// edit unharmed and no other beats it but by a shorter path. That goes for steady
// paths, and for one that was sent after a failure: nodes find new paths in no
// order, and to pass on each better one would be path hunting in reverse.
func (db *DB) pathHolds(id uint32, e *entry, o *origin, before *selection) bool {
	if e.copies == 0 || !db.settings.SteadyPaths && (e.sentTo == 0 || !db.rerouted.Has(id)) {
		return false
	}
	first := db.copies.At(e.copies)
	if first.peer != before.peer || !db.peer(first.peer).live || !first.sameContent(&before.version) || db.path(first).Len() > before.pathLength {
		return false
	}
	return db.findCopy(e, func(v *version) bool {
		return db.prefers(v, first, o) && (!v.sameContent(first) || v.peer == ownPeer || db.isDirect(v, o) ||
			!areEqualNeighbors(db.peer(v.peer), db.peer(first.peer)))
	}) == nil
}

// areEqualNeighbors reports whether it makes no difference to others which of two
// peers a copy came from. A reflector's clients never are: each must come to be
// sent what it only relays.
func areEqualNeighbors(a, b *peer) bool {
	return a.Lingers && b.Lingers && a.Role == b.Role &&
		a.Session.Internal() == b.Session.Internal() && (a.offering == nil) == (b.offering == nil)
}

// newPath handles a version that stays the same but now comes another way.
//
// After a failure the other copies may lead through the same dead place, and
// relaying each in turn is path hunting. So a longer path is first withdrawn
// from the peers that can bear it, which flushes those copies at the speed of
// the network, and is announced once that has passed.
func (db *DB) newPath(now time.Time, id uint32, e *entry, before *selection, after *version) {
	o := db.originOf(e)
	down := db.template(after.template).isDownNotice()
	change, direct := pathKept, db.isDirect(after, o)
	if direct {
		db.muted.remove(id)
	} else if length := db.path(after).Len(); length > before.pathLength {
		change = pathLonger
	} else if length == before.pathLength {
		change = pathReplaced
	}
	if down && !direct || change != pathKept && db.isForsaken(e) {
		db.mute(now, id)
		return
	}

	e.path = max(e.path, change)
	if change != pathKept {
		db.hushed.add(now, id)
		db.rerouted.Add(id)
	}
	if !down && e.sentTo != 0 {
		db.held.add(now, id)
	}
	for _, to := range db.live {
		if p := db.peer(to); p.sent.Has(id) {
			p.oldPath.Add(id)
		}
	}
	// A peer that has no copy from us may have none at all, and cannot wait.
	db.oweTo(id, func(p *peer) bool { return !p.sent.Has(id) || db.isHushed(p, id) })
}

// isHushed reports whether a peer is to hold no copy from us for the moment.
func (db *DB) isHushed(p *peer, id uint32) bool {
	return p.Lingers && db.hushed.has(id) && (!p.sent.Has(id) || db.entries.At(id).path == pathLonger)
}

func (db *DB) releaseHushed(now time.Time, id uint32) {
	if e := db.entries.At(id); e.path == pathLonger {
		db.releaseHeld(now, id)
	} else {
		db.oweTo(id, func(p *peer) bool { return !p.sent.Has(id) })
	}
}

func (db *DB) releaseHeld(now time.Time, id uint32) {
	e := db.entries.At(id)
	switch {
	case e.path != pathKept && db.isForsaken(e) && e.copies != 0 && !db.isDirect(db.copies.At(e.copies), db.originOf(e)):
		db.mute(now, id)
	case db.hushed.has(id):
		db.held.add(now, id)
	default:
		db.floodTo(id, func(p *peer) bool { return !p.sent.Has(id) || p.oldPath.Has(id) })
	}
}

// mute withdraws an NLRI from every peer for a while, though we have a copy.
func (db *DB) mute(now time.Time, id uint32) {
	db.muted.add(now, id)
	db.flood(id)
}

// flood owes an entry, as it is by then, to every peer.
func (db *DB) flood(id uint32) { db.floodTo(id, func(*peer) bool { return true }) }

func (db *DB) floodTo(id uint32, behind func(*peer) bool) {
	e := db.entries.At(id)
	if !db.hushed.has(id) {
		db.held.remove(id)
		e.path = pathKept
	}
	var source *peer
	if e.copies != 0 {
		source = db.peer(db.copies.At(e.copies).peer)
	}
	db.oweTo(id, func(p *peer) bool { return (source != nil && p != source || p.sent.Has(id)) && behind(p) })
}

func (db *DB) oweTo(id uint32, owed func(*peer) bool) {
	c := db.classOf(db.entries.At(id))
	for _, to := range db.live {
		if p := db.peer(to); owed(p) && (db.inScope(p, id) || p.sent.Has(id)) {
			p.owe(c, id)
		}
	}
}
