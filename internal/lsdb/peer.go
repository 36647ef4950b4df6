package lsdb

import (
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/flat"
	"github.com/bgpspf/bgpspf/internal/update"
)

// PeerID names a session from AddPeer until RemovePeer. It is reused later.
type PeerID uint32

// Copies that belong to no session are filed under these peers.
const (
	ownPeer PeerID = iota + 1
	viewPeer
	stalePeer
	lingeringPeer
	lastPseudoPeer = lingeringPeer
)

// MaxPeers bounds the sessions of one DB.
const MaxPeers = 1<<16 - 1

// Role decides what is relayed between peers.
type Role struct {
	// Client: we reflect for this internal peer (RFC 4456).
	Client bool
	// Reflector: the peer is our reflector, and gets nothing from another one.
	Reflector bool
}

// PeerInfo describes an established session.
type PeerInfo struct {
	Session update.Session
	Address netip.Addr
	Role
	Scope Scope
	// Lingers: the peer is one of ours, so it keeps routing on an NLRI that we
	// withdraw for a moment, and does the same to us.
	Lingers bool
	// Export, if set, makes the peer a consumer of the topology: it gets every
	// NLRI in the form that Export returns. A withdrawal has a nil attribute.
	Export func(nlri, attribute []byte) (nlri2, attribute2 []byte, ok bool)
	// Wake is called when Pull has something new. It must not block or call the DB.
	Wake func()
}

// PeerCounters count what a session carried.
type PeerCounters struct {
	UpdatesIn, UpdatesOut uint64
	Looped                uint64 // NLRI dropped by a loop check
	Notices               [noticeKinds]uint64
}

type peer struct {
	PeerInfo
	live        bool
	retainUntil time.Time // once closed
	returned    bool      // closed, and its node has since sent all it has
	reselectAt  time.Time // once closed, until all its copies have lost rule 1
	reselected  uint32    // the last entry that has

	// A table that has stopped growing is whole, however much it still changes.
	mostCopies int
	grewAt     time.Time

	copies  flat.Bitset
	sent    flat.Bitset
	oldPath flat.Bitset // of those, the ones whose path has changed since
	owed    classSet

	lack    lack
	origins *originLimit // nil: it may originate anything

	feed     *feed     // nil until it is given a view
	offering *offering // nil unless it gives us one
	prelude  func(dst []byte) []byte
	wayOut   wayOut
	unlinked bool // a sibling with which we have a session, and no working link

	gotEndOfRIB, sentEndOfRIB bool
	counters                  PeerCounters
}

func (db *DB) peer(id PeerID) *peer { return db.peers.At(uint32(id)) }

func (p *peer) owe(c class, id uint32) {
	idle := p.owed.len() == 0
	p.owed.add(c, id)
	if idle {
		p.Wake()
	}
}

// AddPeer starts a session, which is owed the whole database. It returns 0 if
// there are MaxPeers already.
func (db *DB) AddPeer(now time.Time, info PeerInfo) PeerID {
	if db.peers.Len()-int(lastPseudoPeer) >= MaxPeers {
		return 0
	}
	number, p := db.peers.New()
	*p = peer{PeerInfo: info, live: true, grewAt: now, gotEndOfRIB: info.Export != nil}
	db.live = append(db.live, PeerID(number))
	db.Refresh(PeerID(number))
	return PeerID(number)
}

// Refresh sends a peer the whole database again.
func (db *DB) Refresh(id PeerID) {
	p := db.peer(id)
	p.feed.resend()
	p.wayOut.defaultsOwed = p.wayOut.defaultsOwed || p.wayOut.DefaultMetric != 0
	withdrawals := p.owed
	p.owed = db.members.clone()
	for entry := withdrawals.pop(); entry != 0; entry = withdrawals.pop() {
		p.owed.add(topologyClass, entry)
	}
	p.Wake()
}

// SetRole changes what is relayed to and from a peer.
func (db *DB) SetRole(id PeerID, role Role) {
	if p := db.peer(id); p.Role != role {
		p.Role = role
		for _, other := range db.live {
			db.Refresh(other)
		}
	}
}

// RemovePeer ends a session. Its copies are retained for the given time, and
// for long enough to learn whether their originators are still there.
func (db *DB) RemovePeer(now time.Time, id PeerID, retain time.Duration) {
	p := db.peer(id)
	p.live, p.owed, p.oldPath = false, classSet{}, flat.Bitset{}
	p.retainUntil, p.reselectAt = now.Add(max(retain, pathHold)), now
	db.live = slices.DeleteFunc(db.live, func(other PeerID) bool { return other == id })
	db.closed = append(db.closed, id)
	if id == db.fed.chosen {
		db.chooseFeeder(now)
	}
	db.setRival(now, id, claim{})
	db.scheduleSweep(now)
}

// StopRetaining cuts short the retention of the closed sessions with an address.
func (db *DB) StopRetaining(now time.Time, address netip.Addr) {
	for _, id := range db.closed {
		if p := db.peer(id); p.Address == address {
			p.retainUntil = deadline.Earliest(p.retainUntil, now.Add(pathHold))
		}
	}
}

// endOfRIB ends the retention of the same node's earlier sessions.
func (db *DB) endOfRIB(now time.Time, p *peer) {
	p.gotEndOfRIB = true
	db.viewIsComplete(now, p)
	for _, id := range db.closed {
		if old := db.peer(id); old.Session.Remote == p.Session.Remote {
			old.retainUntil, old.returned = now, true
		}
	}
}

// cleanUpSessions removes what sessions left behind, a part at a time.
func (db *DB) cleanUpSessions(now time.Time) {
	budget := workPerTick
	db.closed = slices.DeleteFunc(db.closed, func(from PeerID) bool {
		p := db.peer(from)
		if !deadline.Reached(p.retainUntil, now) {
			for ; budget > 0 && !p.reselectAt.IsZero(); budget-- {
				db.reselectNext(now, from)
			}
			return false
		}
		for ; budget > 0 && p.copies.Len() > 0; budget-- {
			id := p.copies.After(0)
			keepAs := stalePeer
			if p.returned && db.originOf(db.entries.At(id)).id == p.Session.Remote {
				keepAs = 0 // the originator itself no longer has it
			}
			db.withdraw(now, id, from, keepAs)
		}
		for ; budget > 0 && p.sent.Len() > 0; budget-- {
			db.markUnsent(p, p.sent.After(0))
		}
		if budget == 0 {
			return false
		}
		if p.offering != nil {
			db.looseBytes -= p.offering.bytes
		}
		db.peers.Free(uint32(from))
		return true
	})
}

// reselectNext lets one copy of a closed session give way to a newer one that
// rule 1 has held back.
func (db *DB) reselectNext(now time.Time, from PeerID) {
	p := db.peer(from)
	id := p.copies.After(p.reselected)
	if p.reselected = id; id == 0 {
		p.reselectAt = time.Time{}
		return
	}
	e := db.entries.At(id)
	retained := db.copyFrom(e, from).sequence
	if db.findCopy(e, func(v *version) bool { return db.peer(v.peer).live && v.sequence > retained }) != nil {
		db.discard(now, id, from)
	}
}

func (db *DB) markUnsent(p *peer, id uint32) {
	p.sent.Remove(id)
	db.entries.At(id).sentTo--
	db.freeIfUnused(id)
}
