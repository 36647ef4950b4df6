package lsdb

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

// A peer is asked for its whole table, so asking slows down while it does not help.
const (
	roomInterval = time.Second
	longestWait  = 32 * time.Second
)

// lack is what a peer has sent and we do not have (RFC 9815 section 7.4).
type lack struct {
	shortages map[shortage]bool
	refused   uint64
	worthATry bool // a node that was refused may now be let in

	askedAt time.Time
	wait    time.Duration
}

// Lack is NLRI that limits have kept out, and that have not been asked for again.
type Lack struct {
	Peer    netip.Addr // invalid for NLRI that we originate
	Refused uint64
	Reason  string
}

// Lacks lists what is missing from the database, by peer.
func (db *DB) Lacks() []Lack {
	var all []Lack
	for _, id := range db.sources() {
		p := db.peer(id)
		var reasons []string
		for s := range p.lack.shortages {
			_, most := db.usage(p, s)
			reasons = append(reasons, refusal{s, most}.Error())
		}
		if len(reasons) > 0 {
			all = append(all, Lack{p.Address, p.lack.refused, slices.Min(reasons)})
		}
	}
	return all
}

// TakeRefetches returns the peers that must send all their NLRI again, and
// whether we must originate ours again.
func (db *DB) TakeRefetches() (peers []PeerID, own bool) {
	peers, db.refetches = db.refetches, nil
	own = slices.Contains(peers, ownPeer)
	return slices.DeleteFunc(peers, func(id PeerID) bool { return id == ownPeer }), own
}

func (db *DB) sources() []PeerID { return append([]PeerID{ownPeer}, db.live...) }

func (db *DB) noteShortage(from *peer, s shortage) {
	if from.lack.shortages == nil {
		from.lack.shortages = map[shortage]bool{}
	}
	from.lack.shortages[s] = true
	from.lack.refused++
	db.lacking = true
}

// watchRoom has Tick look for room, if anything waits for it.
func (db *DB) watchRoom(now time.Time) {
	if db.roomAt.IsZero() && (db.lacking || db.linked != nil) {
		db.roomAt = now.Add(roomInterval)
	}
}

// noteLink follows an entry's first copy while a shared limit is reached.
func (db *DB) noteLink(e *entry) {
	if !db.addLinked(e) {
		return
	}
	for _, id := range db.sources() {
		l := &db.peer(id).lack
		for s := range l.shortages {
			l.worthATry = l.worthATry || s.limit.isShared()
		}
	}
}

func (db *DB) lookForRoom(now time.Time) {
	db.roomAt, db.lacking = time.Time{}, false
	for _, id := range db.sources() {
		p := db.peer(id)
		l := &p.lack
		switch {
		case len(l.shortages) == 0:
		case now.Before(l.askedAt.Add(l.wait)), !l.worthATry && !db.hasRoom(p):
			db.lacking = true
		default:
			wait := min(max(2*l.wait, roomInterval), longestWait)
			if now.Sub(l.askedAt) > 2*longestWait {
				wait = roomInterval
			}
			*l = lack{askedAt: now, wait: wait}
			db.refetch(id)
		}
	}
	if !db.lacking && !db.isFull() {
		db.linked = nil
	} else if len(db.linked) > 2*db.counts.Links {
		db.findLinked() // most of its links have gone
	}
	db.watchRoom(now)
}

func (db *DB) hasRoom(p *peer) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(p.lack.shortages)), func(s shortage) bool {
		used, most := db.usage(p, s)
		if s.limit == bytesLimit {
			most -= most / 16 // every UPDATE moves it a little
		}
		return used < most
	})
}

func (db *DB) refetch(id PeerID) {
	if !slices.Contains(db.refetches, id) {
		db.refetches = append(db.refetches, id)
	}
}
