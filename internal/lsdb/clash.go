package lsdb

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

// A Node NLRI carries its originator's fingerprint in a private-use TLV, under
// the enterprise number that RFC 5612 sets aside.
const (
	fingerprintTLV   = 65000
	enterpriseNumber = 32473
)

// FingerprintTLV returns the TLV that announces a fingerprint.
func FingerprintTLV(fingerprint uint64) bgpls.PrivateTLV {
	return bgpls.PrivateTLV{Type: fingerprintTLV, Enterprise: enterpriseNumber, Data: binary.BigEndian.AppendUint64(nil, fingerprint)}
}

func fingerprintOf(attribute *bgpls.Attribute) uint64 {
	for _, tlv := range attribute.Private {
		if tlv.Type == fingerprintTLV && tlv.Enterprise == enterpriseNumber && len(tlv.Data) == 8 {
			return binary.BigEndian.Uint64(tlv.Data)
		}
	}
	return 0
}

// Duplicate is an AS and router ID that two nodes use.
type Duplicate struct {
	ID    bgpls.NodeID
	Names [2]string
}

func (d Duplicate) String() string {
	return fmt.Sprintf("duplicate router ID %v: used by both %q and %q; give one of them another router-id", d.ID, d.Names[0], d.Names[1])
}

// suspicion is two fingerprints under one ID. A node that lost its state looks
// like that too, until its old copies are gone.
type suspicion struct {
	Duplicate
	due time.Time // zero once confirmed
}

// Duplicates lists the confirmed clashes that still hold.
func (db *DB) Duplicates() []Duplicate {
	var found []Duplicate
	for _, suspect := range db.suspects {
		if suspect.due.IsZero() {
			found = append(found, suspect.Duplicate)
		}
	}
	slices.SortFunc(found, func(a, b Duplicate) int { return a.ID.Compare(b.ID) })
	return found
}

func (db *DB) inClash() bool {
	suspect := db.suspects[db.origins[db.self.ID]]
	return suspect != nil && suspect.due.IsZero()
}

// rivalOf returns a live copy of a Node NLRI whose fingerprint differs from
// that of a peer's copy, or nil.
func (db *DB) rivalOf(e *entry, from PeerID) *version {
	v := db.copyFrom(e, from)
	if v == nil || db.template(v.template).fingerprint == 0 {
		return nil
	}
	return db.findCopy(e, func(other *version) bool {
		fingerprint := db.template(other.template).fingerprint
		return db.peer(other.peer).live && fingerprint != 0 && fingerprint != db.template(v.template).fingerprint
	})
}

// setRival records what a peer says of another node with our ID; nil is nothing.
func (db *DB) setRival(now time.Time, from PeerID, rival *bgpls.Attribute) {
	if db.own.rivals[from] == rival {
		return
	}
	if db.own.rivals[from] = rival; rival == nil {
		delete(db.own.rivals, from)
	}
	if o := db.origins[db.self.ID]; o != nil && o.node != 0 {
		db.checkForClash(now, o)
	}
}

func (db *DB) checkForClash(now time.Time, o *origin) {
	e := db.entries.At(o.node)
	var rival *bgpls.Attribute
	if e.copies != 0 {
		if other := db.rivalOf(e, db.copies.At(e.copies).peer); other != nil {
			rival = db.template(other.template).parsed
		} else if o.id == db.self.ID && len(db.own.rivals) > 0 {
			rival = db.own.rivals[slices.Min(slices.Collect(maps.Keys(db.own.rivals)))]
		}
	}
	suspect := db.suspects[o]
	if rival == nil && suspect == nil {
		return
	}
	// Both claimants are shown the other's NLRI, whichever is selected.
	for _, id := range db.live {
		if p := db.peer(id); p.Session.Remote == o.id {
			p.owe(topologyClass, o.node)
		}
	}
	if rival == nil {
		delete(db.suspects, o)
		return
	}
	if suspect == nil {
		selected := db.template(db.copies.At(e.copies).template).parsed
		db.suspects[o] = &suspicion{Duplicate{o.id, [2]string{selected.Name, rival.Name}}, now.Add(settleTime)}
	}
}

func (db *DB) confirmClashes(now time.Time) {
	for _, suspect := range db.suspects {
		if isDue(suspect.due, now) {
			suspect.due = time.Time{}
			db.notify(Clash, nil, fmt.Errorf("%v", suspect.Duplicate))
		}
	}
}
