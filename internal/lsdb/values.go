package lsdb

import (
	"fmt"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/kv"
)

const (
	// keyAt is where the key starts in a key-value NLRI; all before it is the head.
	keyAt = nlriHeaderSize + 12
	// valueSlack multiplies the limits on writing, to leave room for down notices
	// and for writers that take the last places at the same time.
	valueSlack = 2
)

// admitValue says which limit one more key-value NLRI of this writer would pass.
func (db *DB) admitValue(writer bgpls.NodeID) error {
	if o := db.origins[writer]; o != nil && o.values >= valueSlack*kv.MaxPerWriter {
		return fmt.Errorf("%w: node %v has %d, with those just deleted", kv.ErrFull, writer, o.values)
	}
	if db.values >= valueSlack*kv.MaxInFabric {
		return fmt.Errorf("%w: the database holds %d, with those just deleted", kv.ErrFull, db.values)
	}
	return nil
}

// newValue counts and reports a new version of an NLRI of the key-value type.
func (db *DB) newValue(e *entry, before, after *version) {
	// These bytes were parsed when the entry was created.
	nlri, _ := bgpls.ParseNLRI(db.bytesOf(e))
	if nlri.Key() == "" {
		return
	}
	if o := db.originOf(e); before.peer == 0 {
		o.values, db.values = o.values+1, db.values+1
	} else if after.peer == 0 {
		o.values, db.values = o.values-1, db.values-1
	}
	var value *kv.Value
	if after.peer != 0 && !db.template(after.template).isDownNotice() {
		// What cannot be read is relayed all the same, and counts as no value.
		value, _ = kv.Decode(&nlri, db.template(after.template).parsed)
	}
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
	return !kv.ByController(db.template(db.copies.At(e.copies).template).parsed)
}

// Leaves returns the nodes that say they are leaves, in no order.
func (db *DB) Leaves() []bgpls.NodeID {
	var leaves []bgpls.NodeID
	for id, o := range db.origins {
		if o.node == 0 {
			continue
		}
		if attribute := db.parsedTemplate(db.usableTemplate(db.entries.At(o.node))); attribute != nil && kv.IsLeaf(attribute) {
			leaves = append(leaves, id)
		}
	}
	return leaves
}
