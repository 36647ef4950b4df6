package lsdb

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/update"
)

// feederPatience is how long the feeder in use may lag behind another.
const feederPatience = 500 * time.Millisecond

// NOTIFICATION: Cease, maximum number of prefixes reached (RFC 4486).
const (
	ceaseCode          = 6
	maxPrefixesSubcode = 1
)

// offering is the view routes that one feeder has sent us. Only those of the
// chosen feeder are entries, under viewPeer: two views mixed may be neither.
type offering struct {
	routes     map[string]offered // by NLRI
	bytes      int                // their cost
	completeAt time.Time          // its End-of-RIB
	changedAt  time.Time          // after that
}

type offered struct {
	attribute string
	metric    uint32
}

// fedState is what a leaf knows of its feeders.
type fedState struct {
	leaf, noTransit bool
	sharesOwn       bool
	chosen          PeerID
	doubtedAt       time.Time // when another feeder's view changed
	expireAt        time.Time // of a view that has outlived its feeders
}

func (f *fedState) deadline() time.Time {
	if f.doubtedAt.IsZero() {
		return f.expireAt
	}
	return f.doubtedAt.Add(feederPatience)
}

// SetLeaf says whether this node asks for a view, and so relays nothing that a
// feeder tells it; and whether it carries no transit, and so may be given one.
func (db *DB) SetLeaf(asks, noTransit bool) { db.fed.leaf, db.fed.noTransit = asks, noTransit }

// MarkFeeder says that a peer sends us a view.
func (db *DB) MarkFeeder(now time.Time, id PeerID) {
	if p := db.peer(id); p.offering == nil {
		p.offering = &offering{routes: map[string]offered{}}
		if p.gotEndOfRIB {
			db.viewIsComplete(now, p)
		}
	}
}

// HoldsView reports whether this node has a view in place of the whole topology.
func (db *DB) HoldsView() bool { return db.fed.leaf || db.peer(viewPeer).copies.Len() > 0 }

// Feeder returns the node whose view is in use, if it has a session with us.
func (db *DB) Feeder() (bgpls.NodeID, bool) {
	if db.fed.chosen == 0 {
		return bgpls.NodeID{}, false
	}
	return db.peer(db.fed.chosen).Session.Remote, true
}

func isViewRoute(nlri []byte) bool {
	return len(nlri) >= descriptorsAt && binary.BigEndian.Uint64(nlri[descriptorsAt-8:]) == ViewIdentifier &&
		bgpls.NLRIType(binary.BigEndian.Uint16(nlri)).IsPrefix()
}

// receiveViewRoute files a route of a feeder's view, and discards an echo.
func (db *DB) receiveViewRoute(now time.Time, from PeerID, nlri []byte, m *update.Message) error {
	p := db.peer(from)
	parsed, err := bgpls.ParseNLRI(nlri)
	if err == nil {
		err = parsed.Check()
	}
	var attribute bgpls.Attribute
	if err == nil {
		attribute, err = bgpls.ParseAttribute(parsed.Type, m.Attribute)
	}
	if err == nil {
		err = attribute.Check(parsed.Type)
	}
	if err != nil {
		db.notify(Malformed, p, fmt.Errorf("a route of a view: %w", err))
	}
	isEcho := m.Looped || parsed.Local == db.self.ID || p.Scope != Everything || p.offering == nil && !db.fed.noTransit
	if err != nil || isEcho || parsed.Incomplete || !attribute.HasMetric || attribute.Status == bgpls.StatusUnreachable {
		db.dropViewRoute(now, from, nlri)
		return nil
	}
	db.MarkFeeder(now, from)
	before, known := p.offering.routes[string(nlri)]
	route := offered{string(m.Attribute), attribute.Metric}
	growth := route.cost(nlri)
	if known {
		growth -= before.cost(nlri)
	}
	if err := db.admitViewRoute(p, known, growth); err != nil {
		db.notify(OverLimit, p, err)
		return err
	}
	p.offering.routes[string(nlri)] = route
	db.chargeView(p.offering, growth)
	if !known || before.metric != route.metric {
		db.viewChanged(now, from)
	}
	if from == db.fed.chosen {
		db.useViewRoute(now, nlri, route)
	}
	return nil
}

// admitViewRoute ends the session at a limit: part of a view would lead traffic astray.
func (db *DB) admitViewRoute(from *peer, known bool, growth int) error {
	var reason string
	switch {
	case !known && len(from.offering.routes) >= db.settings.NLRIPerPeer:
		reason = fmt.Sprintf("the peer's view has more than %d routes (limits.nlri-per-peer)", db.settings.NLRIPerPeer)
	case growth > 0 && db.size() >= forCore.above(db.settings.Bytes):
		reason = fmt.Sprintf("the peer's view does not fit %d bytes (limits.database-bytes)", db.settings.Bytes)
	default:
		return nil
	}
	return &update.Error{Code: ceaseCode, Subcode: maxPrefixesSubcode, Reason: reason}
}

func (o offered) cost(nlri []byte) int { return pooledCost + len(nlri) + len(o.attribute) }

func (db *DB) chargeView(o *offering, bytes int) {
	o.bytes += bytes
	db.looseBytes += bytes
}

func (db *DB) dropViewRoute(now time.Time, from PeerID, nlri []byte) {
	o := db.peer(from).offering
	if o == nil {
		return
	}
	route, known := o.routes[string(nlri)]
	if !known {
		return
	}
	db.chargeView(o, -route.cost(nlri))
	delete(o.routes, string(nlri))
	db.viewChanged(now, from)
	if id := db.find(nlri); id != 0 && from == db.fed.chosen {
		db.discard(now, id, viewPeer)
	}
}

func (db *DB) useViewRoute(now time.Time, nlri []byte, route offered) {
	id := db.entryFor(db.peer(db.fed.chosen), nlri)
	if id == 0 {
		return
	}
	e := db.entries.At(id)
	// The attribute was checked on receipt.
	template, sequence, _ := db.takeTemplate(db.headOf(e).kind, []byte(route.attribute), true)
	before := db.beginEdit(e)
	db.putCopy(id, e, version{sequence: sequence, template: template, peer: viewPeer})
	db.endEdit(now, id, e, before)
	db.templates.release(template)
}

func (db *DB) viewChanged(now time.Time, from PeerID) {
	if o := db.peer(from).offering; !o.completeAt.IsZero() {
		o.changedAt = now
		if from != db.fed.chosen && db.fed.doubtedAt.IsZero() {
			db.fed.doubtedAt = now
		}
	}
}

func (db *DB) viewIsComplete(now time.Time, p *peer) {
	if p.offering != nil && p.offering.completeAt.IsZero() {
		p.offering.completeAt = now
		if db.fed.chosen == 0 {
			db.chooseFeeder(now)
		}
	}
}

// chooseFeeder turns to the oldest complete view. With none, the last one stays
// in use for the stale time.
func (db *DB) chooseFeeder(now time.Time) {
	var oldest PeerID
	for _, id := range db.live {
		if o := db.peer(id).offering; o != nil && !o.completeAt.IsZero() && (oldest == 0 || o.completeAt.Before(db.peer(oldest).offering.completeAt)) {
			oldest = id
		}
	}
	if oldest != 0 {
		db.useFeeder(now, oldest)
		return
	}
	db.fed.chosen, db.fed.doubtedAt, db.fed.expireAt = 0, time.Time{}, now.Add(db.settings.StaleTime)
}

// useFeeder replaces the view in use with a feeder's, or with none if that is 0.
func (db *DB) useFeeder(now time.Time, feeder PeerID) {
	db.fed.chosen, db.fed.doubtedAt, db.fed.expireAt = feeder, time.Time{}, time.Time{}
	var routes map[string]offered
	if feeder != 0 {
		routes = db.peer(feeder).offering.routes
	}
	for _, nlri := range slices.Sorted(maps.Keys(routes)) {
		db.useViewRoute(now, []byte(nlri), routes[nlri])
	}
	inUse := &db.peer(viewPeer).copies
	for id := inUse.After(0); id != 0; id = inUse.After(id) {
		if _, stays := routes[string(db.bytesOf(db.entries.At(id)))]; !stays {
			db.discard(now, id, viewPeer)
		}
	}
}

// tickFeeders leaves a feeder that has missed a change: its session may be dead.
func (db *DB) tickFeeders(now time.Time) {
	if !deadline.Reached(db.fed.deadline(), now) {
		return
	}
	if db.fed.chosen == 0 {
		db.useFeeder(now, 0)
		return
	}
	current, since := db.peer(db.fed.chosen).offering, db.fed.doubtedAt
	db.fed.doubtedAt = time.Time{}
	for _, id := range db.live {
		other := db.peer(id).offering
		switch {
		case other == nil || !other.changedAt.After(current.changedAt):
		case maps.EqualFunc(other.routes, current.routes, func(a, b offered) bool { return a.metric == b.metric }):
		// A feeder that has just come back may still be learning the topology.
		case !current.changedAt.Before(since) || now.Before(other.completeAt.Add(settleTime)):
			db.fed.doubtedAt = now
		default:
			db.useFeeder(now, id)
			return
		}
	}
}
