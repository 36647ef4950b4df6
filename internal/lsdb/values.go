package lsdb

import (
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// keyAt is where the key starts in a key-value NLRI; all before it is the head.
const keyAt = nlriHeaderSize + 12

// newValue counts and reports a new version of an NLRI of the key-value type.
func (db *DB) newValue(id uint32, e *entry, before, after *version) {
	nlri := db.nlriOf(e)
	if nlri.Key() == "" {
		return
	}
	if o := db.originOf(e); before.peer == 0 {
		o.values++
		db.values.Add(id)
	} else if after.peer == 0 {
		o.values--
		db.values.Remove(id)
	}
	var value *kv.Value
	if after.peer != 0 && !db.template(after.template).isDownNotice() {
		// What cannot be read is relayed all the same, and counts as no value.
		value, _ = kv.Decode(&nlri, db.template(after.template).parsed)
	}
	// Only now is it known as a value, which a leaf with a view may be owed.
	db.oweValueToLeaves(id)
	if db.ObserveValue != nil {
		db.ObserveValue(nlri.Local, nlri.Key(), value)
	}
}

// isForsaken reports whether an NLRI is not worth relaying along another path,
// since its originator is cut off. A controller always is, yet its values count.
func (db *DB) isForsaken(e *entry) bool {
	if h := db.headOf(e); !h.origin.cutOff || h.kind != bgpls.KeyValueNLRI || e.copies == 0 {
		return h.origin.cutOff
	}
	return !db.sourceOf(e).Controller
}

func (db *DB) sourceOf(e *entry) kv.Source {
	return kv.SourceOf(db.originOf(e).id, db.template(db.copies.At(e.copies).template).parsed)
}

// valueCounts reports whether a value counts on a peer that has a view. Such a
// leaf cannot tell, so it is sent no others.
func (db *DB) valueCounts(p *peer, e *entry) bool {
	source := db.sourceOf(e)
	if p.Scope == OwnOnly {
		// We hold only what counts here, and may be all that our sibling has.
		return source.Scope == kv.Fabric && !p.unlinked || source.Controller
	}
	if db.isForsaken(e) && source.Writer != db.self.ID {
		return false
	}
	// A reflector hears both sides of a split fabric.
	if !source.Controller && db.islands[source.Writer] != db.islands[p.Session.Remote] {
		return false
	}
	return source.Scope == kv.Fabric || source.Controller || db.north[p.Session.Remote][source.Writer]
}

func (db *DB) oweValueToLeaves(id uint32) {
	db.oweTo(id, func(p *peer) bool { return p.Scope != Everything && db.inScope(p, id) != p.sent.Has(id) })
}

// reviewValues sends or withdraws those of some values that now count on a leaf, or no longer do.
func (db *DB) reviewValues(among func(kv.Source) bool) {
	for id := db.values.After(0); id != 0; id = db.values.After(id) {
		if among(db.sourceOf(db.entries.At(id))) {
			db.oweValueToLeaves(id)
		}
	}
}

// SetLinked says whether a link that works joins us to a peer of scope OwnOnly.
func (db *DB) SetLinked(id PeerID, linked bool) {
	if p := db.peer(id); p.unlinked == linked {
		p.unlinked = !linked
		db.reviewValues(func(kv.Source) bool { return true })
	}
}

// SetPlace says which nodes are north of each leaf that we give a view, and joined to it.
func (db *DB) SetPlace(place kv.Place) {
	if len(db.north)+len(place.Fed) > 0 {
		db.north, db.islands = place.Fed, place.Islands
		db.reviewValues(func(kv.Source) bool { return true })
	}
}

// StatedTiers returns the tier of each node whose Node NLRI states one.
func (db *DB) StatedTiers() map[bgpls.NodeID]int {
	stated := make(map[bgpls.NodeID]int, len(db.origins))
	for id, o := range db.origins {
		if o.node == 0 {
			continue
		}
		if attribute := db.parsedTemplate(db.usableTemplate(db.entries.At(o.node))); attribute != nil {
			if place := tiers.PlaceOf(attribute); place.Fixed() {
				stated[id] = int(place.Tier)
			}
		}
	}
	return stated
}
