package lsdb

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/deadline"
)

// A Node NLRI carries its originator's fingerprint in a private-use TLV, under
// the enterprise number that RFC 5612 sets aside.
const (
	fingerprintTLV   = 65000
	enterpriseNumber = bgpls.Enterprise
)

// FingerprintTLV returns the TLV that announces a fingerprint.
func FingerprintTLV(fingerprint uint64) bgpls.PrivateTLV {
	return bgpls.PrivateTLV{Type: fingerprintTLV, Enterprise: enterpriseNumber, Data: binary.BigEndian.AppendUint64(nil, fingerprint)}
}

// FingerprintOf returns the fingerprint in a Node NLRI's attribute; 0 if another implementation sent it.
func FingerprintOf(attribute *bgpls.Attribute) uint64 {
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

// claim is the newest Node NLRI of one fingerprint.
type claim struct {
	fingerprint uint64
	sequence    uint64
	name        string
}

// suspicion is two fingerprints under one ID. A node that lost its state looks
// like that too, until its old copies are gone. But only two live nodes both
// make new versions, as each outbids the other.
type suspicion struct {
	Duplicate
	since     time.Time
	newest    map[uint64]uint64 // sequence numbers, by fingerprint
	alive     map[uint64]bool
	rivalled  bool // both are announced now
	confirmed bool
	due       time.Time // to confirm it, or to forget it
}

const (
	// suspicionMemory spans the moments in which one claimant has outbid the other everywhere.
	suspicionMemory = 30 * time.Second
	maxClaimants    = 16
)

// Duplicates lists the confirmed clashes that still hold.
func (db *DB) Duplicates() []Duplicate {
	var found []Duplicate
	for _, suspect := range db.suspects {
		if suspect.confirmed && suspect.rivalled {
			found = append(found, suspect.Duplicate)
		}
	}
	slices.SortFunc(found, func(a, b Duplicate) int { return a.ID.Compare(b.ID) })
	return found
}

// InClash reports whether another live node is confirmed to use our ID.
func (db *DB) InClash() bool {
	suspect := db.suspects[db.origins[db.self.ID]]
	return suspect != nil && suspect.confirmed && suspect.rivalled
}

// RivalLives reports whether a node with our ID and this fingerprint has made a
// new version since we first saw it. It need not be in sight now: of two
// claimants, the one with the higher sequence number may not see the other.
func (db *DB) RivalLives(fingerprint uint64) bool {
	suspect := db.suspects[db.origins[db.self.ID]]
	return suspect != nil && suspect.alive[fingerprint]
}

// HasTwin reports whether another live node seems to use our ID. It says so
// seconds before the clash is confirmed and reported.
func (db *DB) HasTwin() bool {
	suspect := db.suspects[db.origins[db.self.ID]]
	return suspect != nil && suspect.rivalled && (suspect.confirmed || !suspect.due.IsZero())
}

// rivalOf returns the newest live copy of a Node NLRI whose fingerprint differs
// from that of a peer's copy, or nil.
func (db *DB) rivalOf(e *entry, from PeerID) (rival *version) {
	v := db.copyFrom(e, from)
	if v == nil || db.template(v.template).fingerprint == 0 {
		return nil
	}
	for at := e.copies; at != 0; at = db.copies.At(at).next {
		other := db.copies.At(at)
		fingerprint := db.template(other.template).fingerprint
		if db.peer(other.peer).live && fingerprint != 0 && fingerprint != db.template(v.template).fingerprint &&
			(rival == nil || other.sequence > rival.sequence) {
			rival = other
		}
	}
	return rival
}

func (db *DB) claimOf(v *version) claim {
	if v == nil || db.template(v.template).fingerprint == 0 {
		return claim{}
	}
	t := db.template(v.template)
	return claim{t.fingerprint, v.sequence, t.parsed.Name}
}

// setRival records what a peer says of another node with our ID; the zero claim is nothing.
func (db *DB) setRival(now time.Time, from PeerID, rival claim) {
	if rival.fingerprint == db.self.Fingerprint {
		rival = claim{}
	}
	if db.own.rivals[from] == rival {
		return
	}
	if db.own.rivals[from] = rival; rival.fingerprint == 0 {
		delete(db.own.rivals, from)
		db.own.reclaimAt = now.Add(reclaimWait)
		db.own.due = deadline.Earliest(db.own.due, db.own.reclaimAt)
	}
	if o := db.origins[db.self.ID]; o != nil && o.node != 0 {
		db.checkForClash(now, o)
	}
}

// claimsOn returns the selected Node NLRI of an originator, and its rival or the zero claim.
func (db *DB) claimsOn(o *origin) (selected, rival claim) {
	e := db.entries.At(o.node)
	if e.copies == 0 {
		return selected, rival
	}
	v := db.copies.At(e.copies)
	if o.id != db.self.ID {
		return db.claimOf(v), db.claimOf(db.rivalOf(e, v.peer))
	}
	for _, other := range db.own.rivals {
		if cmp.Or(cmp.Compare(other.sequence, rival.sequence), cmp.Compare(other.fingerprint, rival.fingerprint)) > 0 {
			rival = other
		}
	}
	return db.claimOf(v), rival
}

func (db *DB) checkForClash(now time.Time, o *origin) {
	selected, rival := db.claimsOn(o)
	suspect := db.suspects[o]
	if rival.fingerprint == 0 && (suspect == nil || !suspect.rivalled) {
		return
	}
	// Each claimant is shown the other's NLRI, whichever is selected.
	for _, id := range db.live {
		if p := db.peer(id); p.Session.Remote == o.id {
			p.owe(topologyClass, o.node)
		}
	}
	if rival.fingerprint == 0 {
		suspect.rivalled, suspect.due = false, now.Add(suspicionMemory)
		return
	}
	if suspect == nil || len(suspect.newest) > maxClaimants {
		suspect = &suspicion{since: now, newest: map[uint64]uint64{}, alive: map[uint64]bool{}}
		db.suspects[o] = suspect
	}
	suspect.Duplicate, suspect.rivalled, suspect.due = Duplicate{o.id, [2]string{selected.name, rival.name}}, true, time.Time{}
	// A rival that has restarted must see us make a new version, or it never finds out.
	if o.id == db.self.ID && rival.sequence>>32 > suspect.newest[rival.fingerprint]>>32 {
		suspect.since, suspect.confirmed = now, false
	}
	suspect.observe(selected, rival)
	if !suspect.confirmed && suspect.alive[rival.fingerprint] && (suspect.alive[selected.fingerprint] || o.id == db.self.ID) {
		// Not before each has had its second turn, so that both find out.
		suspect.due = later(now.Add(settleTime), suspect.since.Add(db.settings.SelfReadvertiseDelay+settleTime))
	}
}

func (s *suspicion) observe(claims ...claim) {
	known := len(s.newest)
	for _, c := range claims {
		newest, seen := s.newest[c.fingerprint]
		if seen && c.sequence > newest {
			s.alive[c.fingerprint] = true
		}
		s.newest[c.fingerprint] = max(newest, c.sequence)
	}
	// A newcomer may be one of the others, which has lost its state once more.
	if len(s.newest) > known && !s.confirmed {
		clear(s.alive)
	}
}

func (db *DB) confirmClashes(now time.Time) {
	for o, suspect := range db.suspects {
		switch {
		case !deadline.Reached(suspect.due, now):
		case suspect.rivalled:
			suspect.due, suspect.confirmed = time.Time{}, true
			db.notify(Clash, nil, errors.New(suspect.String()))
		default:
			delete(db.suspects, o)
		}
	}
}
