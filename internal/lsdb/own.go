package lsdb

import (
	"fmt"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/flat"
)

const (
	// echoMemory is how long a withdrawn NLRI's sequence number is remembered.
	echoMemory = 10 * time.Second
	// ownTimerGrain gathers timers, so that churn does not cost a scan each.
	ownTimerGrain = 20 * time.Millisecond
	// sequenceCeiling keeps one absurd number, received for one NLRI, from
	// taking all the others to the edge of the range.
	sequenceCeiling = 0xffff_0000 << 32
)

// ownState is what the DB knows of the NLRI that it originates.
type ownState struct {
	// sequence is shared by versions made together, so that they pack into one
	// UPDATE. No NLRI's next version is below it.
	sequence  uint64
	settled   bool
	pending   map[uint32]*pending
	timed     flat.Bitset // the keys of pending, in order
	due       time.Time
	rivals    map[PeerID]claim // Node NLRI with our ID and another fingerprint
	reclaimAt time.Time
}

// pending is an NLRI of ours that waits for a timer.
type pending struct {
	highest    uint64 // the highest sequence number that we used or answer
	withdrawAt time.Time
	forgetAt   time.Time

	challenged bool // a received copy must be outbid
	answerFrom time.Time
}

// Sequence returns the number that new versions start from. Its high half must
// be stored, and the next start must use a higher Epoch.
func (db *DB) Sequence() uint64 { return db.own.sequence }

// Settle says that all NLRI that this node starts with are originated. Peers
// now get End-of-RIB, and what an earlier run left behind is withdrawn.
func (db *DB) Settle(now time.Time) {
	db.own.settled, db.own.due = true, now
	for _, id := range db.live {
		db.peer(id).Wake()
	}
}

// Originate announces an NLRI, or a new version if its attribute has changed.
// The sequence number is filled in. The NLRI may name another originator.
func (db *DB) Originate(now time.Time, nlri *bgpls.NLRI, attribute *bgpls.Attribute) error {
	wire := nlri.Append(nil)
	id := db.find(wire)
	if id == 0 {
		err := db.admitOwn(nlri)
		if db.watchRoom(now); err != nil {
			return err
		}
		id = db.create(wire, nlri)
	}
	if waiting := db.own.pending[id]; waiting != nil {
		waiting.withdrawAt = time.Time{}
	}
	return db.publish(now, id, *attribute, false)
}

// Retract announces an NLRI as unreachable, and withdraws it a little later.
func (db *DB) Retract(now time.Time, nlri *bgpls.NLRI) {
	id := db.find(nlri.Append(nil))
	if id == 0 {
		return
	}
	if v := db.copyFrom(db.entries.At(id), ownPeer); v != nil && !db.template(v.template).isDownNotice() {
		db.publishDownNotice(now, id, *db.template(v.template).parsed)
	}
}

func (db *DB) publishDownNotice(now time.Time, id uint32, attribute bgpls.Attribute) {
	delay := db.settings.PrefixDownAdvertise
	if db.classOf(db.entries.At(id)) == topologyClass {
		delay = db.settings.LinkDownAdvertise
	}
	waiting := db.pendingFor(now, id)
	waiting.withdrawAt = now.Add(delay)
	db.own.due = deadline.Earliest(db.own.due, waiting.withdrawAt)
	attribute.Status = bgpls.StatusUnreachable
	db.republish(now, id, attribute)
}

// republish makes a new version from an attribute that was accepted before.
func (db *DB) republish(now time.Time, id uint32, attribute bgpls.Attribute) {
	if err := db.publish(now, id, attribute, true); err != nil {
		db.notify(Malformed, nil, err)
	}
}

func (db *DB) publish(now time.Time, id uint32, attribute bgpls.Attribute, force bool) error {
	e := db.entries.At(id)
	kind := db.headOf(e).kind
	attribute.HasSequence = true
	db.scratch.attribute = attribute.Append(kind, db.scratch.attribute[:0])
	template, _, err := db.takeTemplate(kind, db.scratch.attribute, true)
	if err != nil {
		db.freeIfUnused(id)
		return err
	}
	defer db.templates.release(template)

	// Past the end of the range these sums wrap to 0, and rule 1 heals that.
	sequence := db.own.sequence
	if current := db.copyFrom(e, ownPeer); current != nil {
		if current.template == template && !force {
			return nil
		}
		sequence = max(sequence, current.sequence+1)
	}
	if waiting := db.own.pending[id]; waiting != nil && (!waiting.challenged || !now.Before(waiting.answerFrom) || force) {
		sequence = max(sequence, waiting.highest+1)
		waiting.highest, waiting.challenged = max(waiting.highest, sequence), false
	}
	db.raiseSequence(sequence)

	before := db.beginEdit(e)
	db.putCopy(id, e, version{sequence: sequence, template: template, peer: ownPeer})
	db.removeCopies(id, e, func(v *version) bool { return !v.relayable() })
	db.endEdit(now, id, e, before)
	return nil
}

func (db *DB) raiseSequence(to uint64) {
	if to < sequenceCeiling {
		db.own.sequence = max(db.own.sequence, to)
	}
}

func (db *DB) pendingFor(now time.Time, id uint32) *pending {
	waiting := db.own.pending[id]
	if waiting == nil {
		waiting = &pending{}
		db.own.pending[id] = waiting
		db.own.timed.Add(id)
	}
	waiting.forgetAt = now.Add(max(echoMemory, db.settings.SelfReadvertiseDelay))
	db.own.due = deadline.Earliest(db.own.due, waiting.forgetAt)
	return waiting
}

// receiveOwn handles a copy of an NLRI that names us (RFC 9815 section 6.1.1).
// It is never selected: it is ignored, or outbid.
func (db *DB) receiveOwn(now time.Time, id uint32, v *version) {
	e := db.entries.At(id)
	t := db.template(v.template)
	if db.originOf(e).node == id {
		db.setRival(now, v.peer, db.claimOf(v))
	}

	current, waiting := db.copyFrom(e, ownPeer), db.own.pending[id]
	isEcho := waiting != nil && v.sequence <= waiting.highest
	if current != nil {
		isEcho = v.sequence < current.sequence || v.sameContent(current) || isEcho && v.sequence != current.sequence
	}
	// A down notice that we do not originate is harmless, and on its way out.
	if isEcho || current == nil && t.isDownNotice() {
		db.raiseSequence(v.sequence + 1)
		db.freeIfUnused(id)
		return
	}
	waiting = db.pendingFor(now, id)
	waiting.highest, waiting.challenged = max(waiting.highest, v.sequence), true
	db.tickPending(now, id, waiting)
}

// outbid answers a received copy with a higher sequence number.
func (db *DB) outbid(now time.Time, id uint32, waiting *pending) {
	e := db.entries.At(id)
	waiting.answerFrom = now.Add(db.settings.SelfReadvertiseDelay)
	current := db.copyFrom(e, ownPeer)
	if current != nil {
		db.notify(OwnNLRI, nil, fmt.Errorf("received our own NLRI with sequence %d while ours is %d; announcing it again", waiting.highest, current.sequence))
		db.republish(now, id, *db.template(current.template).parsed)
		return
	}
	db.notify(OwnNLRI, nil, fmt.Errorf("received an NLRI in our name, sequence %d, that we do not originate; withdrawing it", waiting.highest))
	db.publishDownNotice(now, id, bgpls.Attribute{HasMetric: db.headOf(e).kind != bgpls.NodeNLRI})
}

func (db *DB) tickOwn(now time.Time) {
	db.own.due = time.Time{}
	db.reclaimIfDue(now)
	for id := db.own.timed.After(0); id != 0; id = db.own.timed.After(id) {
		db.tickPending(now, id, db.own.pending[id])
	}
	if !db.own.due.IsZero() {
		db.own.due = later(db.own.due, now.Add(ownTimerGrain))
	}
}

func (db *DB) tickPending(now time.Time, id uint32, waiting *pending) {
	e := db.entries.At(id)
	// Before Settle, what we do not originate yet may be a link that is about
	// to come back. In a clash, outbidding would never end.
	mayAnswer := (db.own.settled || db.copyFrom(e, ownPeer) != nil) && !db.InClash()
	if waiting.challenged && mayAnswer && !now.Before(waiting.answerFrom) {
		db.outbid(now, id, waiting)
	}
	if deadline.Reached(waiting.withdrawAt, now) {
		waiting.withdrawAt = time.Time{}
		db.pendingFor(now, id)
		db.raiseSequence(waiting.highest + 1)
		db.discard(now, id, ownPeer)
	}

	next := waiting.forgetAt
	switch {
	case waiting.challenged && mayAnswer:
		next = deadline.Earliest(waiting.answerFrom, waiting.withdrawAt)
	case !waiting.withdrawAt.IsZero():
		next = waiting.withdrawAt
	case waiting.challenged && !db.own.settled:
		return
	case deadline.Reached(waiting.forgetAt, now):
		delete(db.own.pending, id)
		db.own.timed.Remove(id)
		db.freeIfUnused(id)
		return
	}
	db.own.due = deadline.Earliest(db.own.due, next)
}
