package lsdb

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

// ViewIdentifier marks the Prefix NLRI that a feeder makes for one leaf, in the
// name of an upstream. It spells "view".
const ViewIdentifier = 0x76696577 << 32

// IsGiven reports whether a Prefix NLRI was made for one leaf, by its feeder or its gateway.
func IsGiven(nlri *bgpls.NLRI) bool {
	return nlri.Identifier == ViewIdentifier || nlri.Identifier == wayOutIdentifier
}

// Scope is how much of the database a peer is sent. Each gets its own NLRI back.
type Scope uint8

// The scopes.
const (
	Everything Scope = iota
	ViewOnly         // what SetView says; only our Node NLRI, and no End-of-RIB, until then
	OwnOnly          // what we originate
)

// View is what a leaf is told. It is never modified.
type View struct {
	// Full: the peer carries transit, and so needs the whole database after all.
	Full bool
	// Entries are the IDs of the NLRI that it is sent as they are, in order.
	Entries []uint32
	// Routes are in order of address, length and upstream.
	Routes []ViewRoute
}

// Equal reports whether two views tell the same.
func (v *View) Equal(other *View) bool {
	return v.Full == other.Full && slices.Equal(v.Entries, other.Entries) && slices.Equal(v.Routes, other.Routes)
}

// ViewRoute is a prefix, as an upstream of the leaf is said to announce it.
type ViewRoute struct {
	Prefix   netip.Prefix
	Upstream bgpls.NodeID
	Metric   uint32
	// Expendable: nothing but the addresses of switches above the leaves depends
	// on this route, so its loss does not stop the drain of an uplink.
	Expendable bool
}

// expendableTLV is a private-use TLV with no data.
const expendableTLV = 65022

// IsExpendable reads ViewRoute.Expendable from a route's attribute.
func IsExpendable(attribute *bgpls.Attribute) bool {
	return slices.ContainsFunc(attribute.Private, func(tlv bgpls.PrivateTLV) bool {
		return tlv.Type == expendableTLV && tlv.Enterprise == bgpls.Enterprise
	})
}

func (r ViewRoute) compare(other ViewRoute) int {
	return cmp.Or(r.Prefix.Addr().Compare(other.Prefix.Addr()), r.Prefix.Bits()-other.Prefix.Bits(), r.Upstream.Compare(other.Upstream))
}

func (r ViewRoute) appendNLRI(dst []byte) []byte {
	nlri := bgpls.NLRI{Type: bgpls.IPv6PrefixNLRI, Protocol: bgpls.Static, Identifier: ViewIdentifier, Local: r.Upstream, Prefix: r.Prefix}
	if r.Prefix.Addr().Is4() {
		nlri.Type = bgpls.IPv4PrefixNLRI
	}
	return nlri.Append(dst)
}

// feed is the sending of a view. A slow peer skips the views in between.
type feed struct {
	view         View
	known, newer bool
	told         []ViewRoute // once add and remove are sent
	add, remove  []ViewRoute
	sequence     uint64
}

func (f *feed) busy() bool { return f.newer || len(f.add)+len(f.remove) > 0 }

// plan works out the steps to the newest view, so that the leaf loses nothing
// on the way: specifics come before their covers, and go after them.
func (f *feed) plan() {
	old := f.told
	for _, route := range f.view.Routes {
		for len(old) > 0 && old[0].compare(route) < 0 {
			f.remove, old = append(f.remove, old[0]), old[1:]
		}
		if len(old) == 0 || old[0] != route {
			f.add = append(f.add, route)
		}
		if len(old) > 0 && old[0].compare(route) == 0 {
			old = old[1:]
		}
	}
	f.remove, f.told, f.newer = append(f.remove, old...), f.view.Routes, false
	slices.SortStableFunc(f.add, func(a, b ViewRoute) int {
		return cmp.Or(b.Prefix.Bits()-a.Prefix.Bits(), cmp.Compare(a.Metric, b.Metric))
	})
	slices.SortStableFunc(f.remove, func(a, b ViewRoute) int {
		return cmp.Or(a.Prefix.Bits()-b.Prefix.Bits(), cmp.Compare(b.Metric, a.Metric))
	})
}

// SetView replaces what a peer of scope ViewOnly is told.
func (db *DB) SetView(id PeerID, view View) {
	p := db.peer(id)
	if p.feed == nil {
		p.feed = &feed{}
	}
	before, first := p.feed.view, !p.feed.known
	p.feed.view, p.feed.known, p.feed.newer = view, true, true
	if view.Full != before.Full || first && p.sent.Len() > 0 {
		db.Refresh(id)
	}
	for _, lists := range [][2][]uint32{{before.Entries, view.Entries}, {view.Entries, before.Entries}} {
		for _, entry := range lists[0] {
			if _, inBoth := slices.BinarySearch(lists[1], entry); !inBoth {
				p.owe(topologyClass, entry)
			}
		}
	}
	p.Wake()
}

// SetScope changes how much a peer is sent. It keeps what it has until SetView.
func (db *DB) SetScope(id PeerID, scope Scope) {
	if p := db.peer(id); p.Scope != scope {
		p.Scope = scope
		db.SetView(id, View{Full: scope != OwnOnly})
	}
}

// ShareOwn says whether peers get what we originate beside their view, as the
// gateway of last resort of a leaf must.
func (db *DB) ShareOwn(share bool) {
	if db.fed.sharesOwn == share {
		return
	}
	db.fed.sharesOwn = share
	for _, id := range db.live {
		if db.peer(id).Scope == ViewOnly {
			db.Refresh(id)
		}
	}
}

// inScope reports whether a peer may be sent an entry.
func (db *DB) inScope(p *peer, id uint32) bool {
	if p.Scope == Everything || p.feed != nil && p.feed.view.Full {
		return true
	}
	switch e := db.entries.At(id); {
	case db.originOf(e).id == p.Session.Remote:
		return true
	case db.values.Has(id) && e.copies != 0:
		return db.valueCounts(p, e)
	case p.Scope == OwnOnly:
		return db.peer(ownPeer).copies.Has(id)
	case db.fed.sharesOwn && db.peer(ownPeer).copies.Has(id):
		return true
	case p.feed == nil:
		// If the peer imposes a view too, each needs the other's to see that it is no leaf.
		return db.isNode(e) && db.originOf(e).id == db.self.ID
	}
	_, found := slices.BinarySearch(p.feed.view.Entries, id)
	return found
}

// awaitsView reports whether End-of-RIB would come too early.
func (p *peer) awaitsView() bool {
	return p.feed == nil && p.Scope == ViewOnly || p.feed != nil && p.feed.busy()
}

// packView packs routes of a peer's view until the output has the given size.
func (db *DB) packView(p *peer, size int) {
	f, pack := p.feed, &db.packer
	if f.newer && len(f.add)+len(f.remove) == 0 {
		f.plan()
		f.sequence = max(f.sequence+1, db.own.sequence)
	}
	for ; len(f.add) > 0 && len(pack.out) < size; f.add = f.add[1:] {
		attribute := bgpls.Attribute{Sequence: f.sequence, HasSequence: true, Metric: f.add[0].Metric, HasMetric: true}
		if f.add[0].Expendable {
			attribute.Private = []bgpls.PrivateTLV{{Type: expendableTLV, Enterprise: bgpls.Enterprise}}
		}
		db.scratch.attribute = attribute.Append(bgpls.IPv4PrefixNLRI, db.scratch.attribute[:0])
		db.scratch.nlri = f.add[0].appendNLRI(db.scratch.nlri[:0])
		pack.setAttributes(update.NoAdvertisePath, db.scratch.attribute, true)
		pack.announce(db.scratch.nlri)
	}
	pack.flushReach()
	// The whole database must have arrived before it replaces a view.
	for ; len(f.add) == 0 && len(f.remove) > 0 && len(pack.out) < size && (!f.view.Full || p.owed.len() == 0); f.remove = f.remove[1:] {
		db.scratch.nlri = f.remove[0].appendNLRI(db.scratch.nlri[:0])
		pack.withdraw(db.scratch.nlri)
	}
	if f.busy() {
		p.Wake()
	} else {
		f.add, f.remove = nil, nil
	}
}

// resend has a route refresh repeat a view's routes.
func (f *feed) resend() {
	if f != nil {
		f.add = slices.Clone(f.told)
	}
}

// Follow starts or ends a second stream of changes, which begins with the whole database.
func (db *DB) Follow(on bool) {
	if !on {
		db.followed = nil
	} else if db.followed == nil {
		db.followed = new(db.members.clone())
	}
}

// HasFollowed reports whether TakeFollowed would return something.
func (db *DB) HasFollowed() bool { return db.followed != nil && db.followed.len() > 0 }

// TakeFollowed is TakeChanges for the stream of Follow. Old is never set: a
// change replaces whatever had its ID, which may have been another NLRI.
func (db *DB) TakeFollowed(dst []Change, limit int) []Change {
	for end := len(dst) + limit; len(dst) < end && db.HasFollowed(); {
		c := Change{ID: db.followed.pop()}
		e := db.entries.At(c.ID)
		if c.New = db.parsedTemplate(db.usableTemplate(e)); c.New != nil {
			// These bytes were parsed when the entry was created.
			c.NLRI, _ = bgpls.ParseNLRI(db.bytesOf(e))
		}
		dst = append(dst, c)
	}
	return dst
}
