package lsdb

import "github.com/bgpspf/bgpspf/bgpls"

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

// RankOf orders the Node NLRI that name one node by their status. One that is being
// withdrawn yields to any other, and a refusal of transit is always honoured.
func RankOf(status bgpls.Status) int {
	switch status {
	case bgpls.StatusUnreachable:
		return 0
	case bgpls.StatusNoTransit:
		return 2
	default:
		return 1
	}
}
