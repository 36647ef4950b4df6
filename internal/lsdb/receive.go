package lsdb

import (
	"fmt"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/flat"
	"github.com/bgpspf/bgpspf/internal/update"
)

// Receive applies the body of an UPDATE. An error is an *update.Error, and
// ends the session.
func (db *DB) Receive(now time.Time, from PeerID, body []byte) error {
	p, m := db.peer(from), &db.message
	p.counters.UpdatesIn++
	if err := m.Parse(&p.Session, body); err != nil {
		db.notify(Malformed, p, err)
		return err
	}
	if m.EndOfRIB {
		db.endOfRIB(now, p)
		return nil
	}
	if m.Discarded != nil {
		db.notify(AttributeDiscarded, p, m.Discarded)
	}
	p.origins.forget(m.Unreach)
	for _, nlri := range m.Unreach {
		if isViewRoute(nlri) {
			db.dropViewRoute(now, from, nlri)
		} else if id := db.find(nlri); id != 0 {
			db.receiveWithdrawal(now, id, from)
		}
	}
	if m.TreatAsWithdraw != nil {
		db.notify(Malformed, p, m.TreatAsWithdraw)
		for _, nlri := range m.Reach {
			if isViewRoute(nlri) {
				db.dropViewRoute(now, from, nlri)
			} else if id := db.find(nlri); id != 0 {
				db.withdraw(now, id, from, 0)
			}
		}
		return nil
	}
	return db.receiveReach(now, from, m)
}

func (db *DB) receiveReach(now time.Time, from PeerID, m *update.Message) error {
	if len(m.Reach) == 0 {
		return nil
	}
	p := db.peer(from)
	v := version{peer: from}
	v.path, _ = db.paths.take(m.Path)
	defer func() {
		db.paths.release(v.path)
		db.templates.release(v.template)
		db.watchRoom(now)
	}()
	wary := db.needsCheck(p, len(m.Reach))

	// The attribute reads differently for each type of NLRI that it covers.
	var readAs bgpls.NLRIType
	var attributeErr error
	for i, nlri := range m.Reach {
		if i%flat.WarmBatch == 0 {
			db.warm(m.Reach[i:])
		}
		if isFrame(nlri) {
			db.frames = append(db.frames, Frame{from, slices.Clone(nlri[frameHeaderSize:])})
			continue
		}
		if isViewRoute(nlri) {
			if err := db.receiveViewRoute(now, from, nlri, m); err != nil {
				return err
			}
			continue
		}
		id := db.entryFor(p, nlri)
		if id == 0 {
			continue
		}
		e := db.entries.At(id)
		h := db.headOf(e)
		if h.kind != readAs || v.template == 0 {
			db.templates.release(v.template)
			readAs = h.kind
			v.template, v.sequence, attributeErr = db.takeTemplate(readAs, m.Attribute, m.HasAttribute)
		}
		if h.kind == bgpls.NodeNLRI && attributeErr == nil && db.Sighted != nil {
			if attribute := db.parsedTemplate(v.template); attribute != nil {
				db.Sighted(h.origin.id, attribute)
			}
		}
		switch {
		case attributeErr != nil:
			db.notify(Malformed, p, fmt.Errorf("NLRI of %v: %w", h.origin.id, attributeErr))
			db.withdraw(now, id, from, 0)
		case wary && (!m.Looped || h.origin.id == db.self.ID) && !db.admitCopy(id, &v, nlri):
			db.discard(now, id, from)
		case h.origin.id == db.self.ID:
			db.receiveOwn(now, id, &v)
		case m.Looped:
			p.counters.Looped++
			db.loseRelayed(now, id, from)
		default:
			db.store(now, id, e, &v)
			if p.copies.Len() > p.mostCopies {
				p.mostCopies, p.grewAt = p.copies.Len(), now
			}
		}
	}
	return nil
}

// entryFor finds or creates an NLRI's entry. It returns 0 for one that is refused.
func (db *DB) entryFor(from *peer, nlri []byte) uint32 {
	if id := db.find(nlri); id != 0 {
		return id
	}
	parsed, err := bgpls.ParseNLRI(nlri)
	if err == nil {
		err = parsed.Check()
	}
	if err != nil {
		db.notify(Malformed, from, err)
		return 0
	}
	if err := db.admit(from, &parsed); err != nil {
		db.notify(OverLimit, from, err)
		return 0
	}
	return db.create(nlri, &parsed)
}

// store files a live copy, and drops for good the leftovers that it outdates.
func (db *DB) store(now time.Time, id uint32, e *entry, v *version) {
	sender := db.peer(v.peer).Session.Remote
	direct := sender == db.originOf(e).id
	var warned version
	if notice := db.noticeAbove(e); notice != nil {
		warned = *notice
	}
	before := db.beginEdit(e)
	db.putCopy(id, e, *v)
	db.removeCopies(id, e, func(old *version) bool {
		p := db.peer(old.peer)
		if p.live || old.peer == ownPeer {
			return false
		}
		// An equal copy may be the echo of a retained one, which must stay to anchor it.
		return !old.relayable() || direct || old.sequence < v.sequence || p.Session.Remote == sender
	})
	db.endEdit(now, id, e, before)
	db.warnOriginator(id, e, warned)

	// A retained copy stays selected, but peers that it was kept from get this one.
	if selected := db.copies.At(e.copies); selected.peer > lastPseudoPeer && !db.peer(selected.peer).live && selected.sameContent(v) {
		db.oweTo(id, func(p *peer) bool { return !p.sent.Has(id) })
	}
}

func (db *DB) receiveWithdrawal(now time.Time, id uint32, from PeerID) {
	e := db.entries.At(id)
	o, p := db.originOf(e), db.peer(from)
	switch {
	case o.id == db.self.ID:
		if o.node == id {
			db.setRival(now, from, claim{})
		}
	case o.id == p.Session.Remote && (p.offering != nil || p.Scope == OwnOnly && db.values.Has(id)):
		// A feeder or a sibling may only have stopped telling us, and the others would not send it again.
		db.dropOutdatedBy(now, id, from)
		db.discard(now, id, from)
	case o.id == p.Session.Remote && p.copies.Has(id):
		// The originator has the last word: relayed copies are on their way out.
		// A newer one is a twin's, and would never be sent again.
		before, last := db.beginEdit(e), db.copyFrom(e, from).sequence
		db.removeCopies(id, e, func(v *version) bool {
			return v.peer == from || v.peer != ownPeer && !db.isDirect(v, o) && v.sequence <= last
		})
		db.endEdit(now, id, e, before)
	default:
		db.dropOutdatedBy(now, id, from)
		db.loseRelayed(now, id, from)
	}
}

// dropOutdatedBy removes the relayed copies that are older than a peer's down
// notice, which is being withdrawn. A relay that hangs still offers its old
// copy, and that would bring a dead link back until its hold time ends.
func (db *DB) dropOutdatedBy(now time.Time, id uint32, from PeerID) {
	e := db.entries.At(id)
	notice := db.copyFrom(e, from)
	if notice == nil || !db.template(notice.template).isDownNotice() {
		return
	}
	o, sequence := db.originOf(e), notice.sequence
	before := db.beginEdit(e)
	db.removeCopies(id, e, func(v *version) bool {
		return v.sequence < sequence && v.peer != ownPeer && !db.isDirect(v, o)
	})
	db.endEdit(now, id, e, before)
}

// loseRelayed removes a copy that a relay no longer offers. One of ours never
// means by that that another of ours is gone: it or its neighbours would say
// so. A node with no fingerprint may withdraw itself without a notice.
func (db *DB) loseRelayed(now time.Time, id uint32, from PeerID) {
	e := db.entries.At(id)
	if db.peer(from).Lingers && db.originOf(e).node == id && db.claimOf(db.copyFrom(e, from)).fingerprint != 0 {
		db.withdraw(now, id, from, stalePeer)
	} else {
		db.withdraw(now, id, from, lingeringPeer)
	}
}

// withdraw removes a peer's copy. If that was the last, and no down notice, SPF
// keeps it under the pseudo-peer keepAs, unless that is 0.
func (db *DB) withdraw(now time.Time, id uint32, from, keepAs PeerID) {
	e := db.entries.At(id)
	before := db.beginEdit(e)
	db.removeCopies(id, e, func(v *version) bool { return v.peer == from })
	if keepAs != 0 && e.copies == 0 && before.peer != 0 && !db.template(before.template).isDownNotice() {
		kept := before.version
		kept.peer = keepAs
		db.putCopy(id, e, kept)
	}
	db.endEdit(now, id, e, before)
}

func (db *DB) discard(now time.Time, id uint32, from PeerID) { db.withdraw(now, id, from, 0) }
