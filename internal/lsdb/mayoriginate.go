package lsdb

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

// maxBarred bounds the refused prefixes that are remembered for each peer.
const maxBarred = 256

// originLimit is the prefixes that a peer may originate.
//
// It bars only the copies that the peer brings into the fabric. The same NLRI
// from any other peer is taken as usual: if one node lets a prefix in, all must
// route it, or they would disagree and could loop.
type originLimit struct {
	list    []netip.Prefix
	covers  map[netip.Prefix]bool
	lengths []int

	barred   map[string]bool // NLRI
	overflow bool            // more were barred than are remembered
}

func newOriginLimit(list []netip.Prefix) *originLimit {
	l := &originLimit{list: list, covers: map[netip.Prefix]bool{}, barred: map[string]bool{}}
	for _, cover := range list {
		l.covers[cover] = true
		if !slices.Contains(l.lengths, cover.Bits()) {
			l.lengths = append(l.lengths, cover.Bits())
		}
	}
	return l
}

func (l *originLimit) allows(prefix netip.Prefix) bool {
	return slices.ContainsFunc(l.lengths, func(bits int) bool {
		return bits <= prefix.Bits() && l.covers[netip.PrefixFrom(prefix.Addr(), bits).Masked()]
	})
}

// LimitOrigins lets a peer originate only prefixes inside those given; nil is
// any, and an empty list none. It drops the copies that are now barred, and
// adds the peer to TakeRefetches if others were.
func (db *DB) LimitOrigins(now time.Time, id PeerID, allowed []netip.Prefix) {
	p := db.peer(id)
	old := p.origins
	if (old == nil) == (allowed == nil) && (old == nil || slices.Equal(old.list, allowed)) {
		return
	}
	if old != nil && (len(old.barred) > 0 || old.overflow) {
		db.refetch(id)
	}
	if p.origins = nil; allowed == nil {
		return
	}
	p.origins = newOriginLimit(allowed)
	for entry := p.copies.After(0); entry != 0; entry = p.copies.After(entry) {
		if e := db.entries.At(entry); db.bar(p, e, db.copyFrom(e, id), db.bytesOf(e)) {
			db.discard(now, entry, id)
		}
	}
}

// bar reports, and remembers, whether a copy is of a prefix that its sender may not originate.
func (db *DB) bar(from *peer, e *entry, v *version, nlri []byte) bool {
	l := from.origins
	if l == nil || !db.headOf(e).kind.IsPrefix() {
		return false
	}
	originator, sender := db.originOf(e).id, from.Session.Remote
	if originator != sender && !db.path(v).StartsAt(sender, originator.AS) {
		return false
	}
	// These bytes were parsed when the entry was created.
	parsed, _ := bgpls.ParseNLRI(nlri)
	if !parsed.Prefix.IsValid() || l.allows(parsed.Prefix) {
		return false
	}
	if len(l.barred) < maxBarred && len(nlri) <= bulkySize {
		l.barred[string(nlri)] = true
	} else {
		l.overflow = true
	}
	db.notify(NotPermitted, from, notPermittedError{sender, parsed.Prefix})
	return true
}

type notPermittedError struct {
	node   bgpls.NodeID
	prefix netip.Prefix
}

func (n notPermittedError) Error() string {
	return "node " + n.node.String() + " may not originate " + n.prefix.String() + " (may-originate)"
}

// forget follows a peer's withdrawals.
func (l *originLimit) forget(nlris [][]byte) {
	if l == nil {
		return
	}
	for _, nlri := range nlris {
		delete(l.barred, string(nlri))
	}
}

// Barred is a prefix that a peer announces and may not originate.
type Barred struct {
	Peer   netip.Addr
	Prefix netip.Prefix
	// Leaks: another peer brings it all the same.
	Leaks bool
}

// Barred lists the first few such prefixes of each peer.
func (db *DB) Barred() []Barred {
	var all []Barred
	for _, id := range db.live {
		p := db.peer(id)
		if p.origins == nil {
			continue
		}
		for _, nlri := range slices.Sorted(maps.Keys(p.origins.barred)) {
			parsed, _ := bgpls.ParseNLRI([]byte(nlri))
			entry := db.find([]byte(nlri))
			all = append(all, Barred{p.Address, parsed.Prefix, entry != 0 && db.hasLiveCopy(entry, anyPeer)})
		}
	}
	return all
}
