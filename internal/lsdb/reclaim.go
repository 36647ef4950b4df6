package lsdb

import (
	"time"

	"github.com/bgpspf/bgpspf/internal/deadline"
)

// reclaimWait lets the last UPDATEs of a twin that has gone reach everyone.
const reclaimWait = time.Second

// reclaimIfDue announces our links and prefixes anew once a twin has gone. Its
// neighbours took its withdrawals of them as the originator's last word, and
// dropped our copies, which nobody would send again.
func (db *DB) reclaimIfDue(now time.Time) {
	if !deadline.Reached(db.own.reclaimAt, now) {
		db.own.due = deadline.Earliest(db.own.due, db.own.reclaimAt)
		return
	}
	db.own.reclaimAt = time.Time{}
	if len(db.own.rivals) > 0 {
		return
	}
	for id := uint32(1); id <= db.entries.Last(); id++ {
		e := db.entries.At(id)
		if e.copies == 0 || db.originOf(e).id != db.self.ID || db.originOf(e).node == id {
			continue
		}
		if v := db.copyFrom(e, ownPeer); v != nil && !db.template(v.template).isDownNotice() {
			db.republish(now, id, *db.template(v.template).parsed)
		}
	}
}

// noticeAbove returns a relayed down notice that loses to the selected copy only
// because that is the originator's own; or nil.
func (db *DB) noticeAbove(e *entry) *version {
	if e.copies == 0 {
		return nil
	}
	selected := db.copies.At(e.copies)
	for at := selected.next; at != 0; at = db.copies.At(at).next {
		v := db.copies.At(at)
		if v.sequence >= selected.sequence && !v.sameContent(selected) && db.template(v.template).isDownNotice() &&
			db.peer(v.peer).live && db.isDirect(selected, db.originOf(e)) {
			return v
		}
	}
	return nil
}

// warnOriginator has such a notice sent to the originator, to be outbid. Further
// off it has won, and its withdrawal will take the older copies along for good.
// Known is the notice that was above before, which further relays only repeat.
func (db *DB) warnOriginator(id uint32, e *entry, known version) {
	notice := db.noticeAbove(e)
	if notice == nil {
		return
	}
	if p := db.peer(db.copies.At(e.copies).peer); !notice.sameContent(&known) || !p.sent.Has(id) {
		p.owe(db.classOf(e), id)
	}
}
