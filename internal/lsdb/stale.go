package lsdb

import (
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/kv"
)

// SetCutOff records whether SPF finds a node connected to the fabric.
func (db *DB) SetCutOff(now time.Time, node bgpls.NodeID, cutOff bool) {
	if db.cutOff[node] = cutOff; !cutOff {
		delete(db.cutOff, node)
	}
	o := db.origins[node]
	if o == nil || o.cutOff == cutOff || node == db.self.ID {
		return
	}
	if o.cutOff = cutOff; cutOff {
		o.disturbed = now
		db.scheduleSweep(now)
	} else if !db.muted.due.IsZero() {
		db.unmuteAt = now
	}
	if o.values > 0 && db.followed != nil {
		db.reviewValues(func(source kv.Source) bool { return source.Writer == node })
	}
}

// unmuteRejoined relays again the NLRI of originators that are connected again.
func (db *DB) unmuteRejoined() {
	db.unmuteAt = time.Time{}
	for id := range db.muted.all {
		e := db.entries.At(id)
		if e.copies != 0 && !db.originOf(e).cutOff && !db.template(db.copies.At(e.copies).template).isDownNotice() {
			db.muted.remove(id)
			db.flood(id)
		}
	}
}

// trackLeftovers follows an entry whose selected copy moves between peers.
func (db *DB) trackLeftovers(now time.Time, id uint32, o *origin, before, after PeerID) {
	if before == after {
		return
	}
	switch before {
	case lingeringPeer:
		db.lingering.remove(id)
	case stalePeer:
		o.stale--
	}
	switch after {
	case lingeringPeer:
		db.lingering.add(now, id)
	case stalePeer:
		if o.stale++; o.stale == 1 {
			o.staleSince = now
		}
		o.disturbed = now
		db.scheduleSweep(now)
	}
	if o.node == id && o.stale > 0 {
		o.disturbed = now
		db.scheduleSweep(now)
	}
}

// endLingering drops the NLRI that no other path has brought back. It waits
// while others are still coming back, and keeps as stale those whose whole
// originator is out of earshot.
func (db *DB) endLingering(now time.Time) {
	if !deadline.Reached(db.lingering.due, now) {
		return
	}
	if db.lingerEnd.IsZero() {
		db.lingerEnd = now.Add(lingerLimit)
	}
	if until := deadline.Earliest(db.refreshed.Add(pathHold), db.lingerEnd); now.Before(until) {
		db.lingering.due = until
		return
	}
	db.lingering.expire(now, func(id uint32) {
		var keepAs PeerID
		if o := db.originOf(db.entries.At(id)); db.peer(stalePeer).copies.Has(o.node) {
			keepAs = stalePeer
		}
		db.withdraw(now, id, lingeringPeer, keepAs)
	})
	if !deadline.Reached(db.lingering.due, now) {
		db.lingerEnd = time.Time{}
	}
}

func (db *DB) scheduleSweep(now time.Time) {
	db.sweepAt = deadline.Earliest(db.sweepAt, now.Add(settleTime))
}

// sweep drops the stale and retained copies that will not be refreshed.
func (db *DB) sweep(now time.Time) {
	db.sweepAt = time.Time{}
	// passed reports whether a time has come, and otherwise sweeps again then.
	passed := func(at time.Time) bool {
		if now.Before(at) {
			db.sweepAt = deadline.Earliest(db.sweepAt, later(at, now.Add(pathHold)))
			return false
		}
		return true
	}
	quietFrom := db.lastResync().Add(settleTime)

	doomed := map[*origin]bool{}
	for _, o := range db.origins {
		replaced := o.stale > 0 && o.node != 0 && db.hasLiveCopy(o.node, anyPeer)
		// A leaf with a view never hears most writers' Node NLRI; its feeder speaks for them.
		replaced = replaced || o.stale > 0 && o.values > 0 && db.fed.chosen != 0
		if (replaced || o.cutOff && (o.stale > 0 || len(db.closed) > 0)) && passed(later(quietFrom, o.disturbed.Add(settleTime))) ||
			o.stale > 0 && passed(o.staleSince.Add(db.settings.StaleTime)) {
			doomed[o] = true
		}
	}
	if len(doomed) == 0 {
		return
	}
	for _, from := range append([]PeerID{stalePeer}, db.closed...) {
		copies := &db.peer(from).copies
		for id := copies.After(0); id != 0; id = copies.After(id) {
			switch o := db.originOf(db.entries.At(id)); {
			case !doomed[o]:
			case from == stalePeer:
				db.discard(now, id, from)
			case o.cutOff:
				// A controller is always cut off, and its NLRI may yet come another way.
				db.withdraw(now, id, from, lingeringPeer)
			}
		}
	}
}

// lastResync returns when there was last a sign that copies are still arriving.
// End-of-RIB alone proves little: a restarted reflector sends it before its
// clients are back.
func (db *DB) lastResync() time.Time {
	last := db.refreshed
	for _, id := range db.live {
		if p := db.peer(id); !p.gotEndOfRIB {
			last = later(last, p.grewAt)
		}
	}
	return last
}

func anyPeer(PeerID) bool { return true }

func (db *DB) hasLiveCopy(id uint32, counts func(PeerID) bool) bool {
	return db.findCopy(db.entries.At(id), func(v *version) bool {
		return v.peer == ownPeer || db.peer(v.peer).live && counts(v.peer)
	}) != nil
}

// Covered reports whether the sessions that stay would still bring us the Node
// NLRI of every connected node that is heard now.
func (db *DB) Covered(stays func(PeerID) bool) bool {
	for _, o := range db.origins {
		if o.node != 0 && !o.cutOff && db.hasLiveCopy(o.node, anyPeer) && !db.hasLiveCopy(o.node, stays) {
			return false
		}
	}
	return true
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
