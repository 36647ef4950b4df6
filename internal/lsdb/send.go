package lsdb

import (
	"fmt"

	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/update"
)

// Pull appends whole UPDATE messages that a peer is owed, about limit bytes of
// them. It calls the peer's Wake if there is more.
func (db *DB) Pull(to PeerID, dst []byte, limit int) []byte {
	p, pack := db.peer(to), &db.packer
	if p.prelude != nil {
		dst = p.prelude(dst)
	}
	pack.begin(p, dst)
	db.packWayOut(p)
	if p.feed != nil {
		db.packView(p, len(dst)+limit)
	}
	for looked := 0; looked < workPerTick && len(pack.out)+len(pack.reach)+len(pack.unreach) < len(dst)+limit; looked++ {
		id := p.owed.pop()
		if id == 0 {
			break
		}
		p.oldPath.Remove(id)
		e := db.entries.At(id)
		if v := db.offer(to, id, e); v != nil && db.announce(p, e, v) {
			if p.sent.Add(id) {
				e.sentTo++
			}
		} else if p.sent.Has(id) {
			nlri := db.bytesOf(e)
			if p.Export != nil {
				nlri, _, _ = p.Export(nlri, nil)
			}
			pack.withdraw(nlri)
			db.markUnsent(p, id)
		}
	}
	dst = pack.end()
	if p.owed.len() > 0 {
		p.Wake()
	} else if !p.sentEndOfRIB && db.own.settled && !p.awaitsView() {
		p.sentEndOfRIB = true
		p.counters.UpdatesOut++
		dst = p.Session.AppendEndOfRIB(dst)
	}
	return dst
}

// offer returns the copy that a peer should hold from us, or nil.
func (db *DB) offer(to PeerID, id uint32, e *entry) *version {
	if e.copies == 0 || db.muted.has(id) || db.isHushed(db.peer(to), id) || !db.inScope(db.peer(to), id) {
		return nil
	}
	p, v, o := db.peer(to), db.copies.At(e.copies), db.originOf(e)
	if !v.relayable() {
		return nil
	}
	if v.peer == ownPeer || p.Export != nil {
		return v
	}
	if o.node == id && o.id == p.Session.Remote {
		if rival := db.rivalOf(e, to); rival != nil {
			return rival
		}
	}
	if v.peer == to {
		return db.noticeAbove(e)
	}
	// What a closed session merely relayed is not news for a new peer.
	if from := db.peer(v.peer); !from.live && !p.sent.Has(id) && from.Session.Remote != o.id {
		selected := v
		v = db.findCopy(e, func(other *version) bool {
			source := db.peer(other.peer)
			return source.live && source.Session.Remote != p.Session.Remote && other.sameContent(selected)
		})
		if v == nil {
			return nil
		}
	}

	from := db.peer(v.peer)
	switch {
	case from.Session.Remote == p.Session.Remote,
		from.Reflector && p.Reflector,
		from.offering != nil && db.fed.leaf && (p.Scope != OwnOnly || !db.values.Has(id)),
		from.Session.Internal() && p.Session.Internal() && !from.Client && !p.Client:
		return nil
	case o.id == p.Session.Remote:
		// The originator looks at it before any loop check, in case it has lost its state.
		return v
	case o.node == id && o.id.AS == p.Session.Remote.AS && o.id.AS >= identity.FirstDerivedAS && !p.Session.Internal() && !db.path(v).NoAdvertise():
		// The peer drops it, but may have derived the same AS, and must find out.
		return v
	case p.Session.WouldLoop(db.path(v)):
		return nil
	}
	return v
}

// announce packs a copy for a peer, and reports whether it could.
func (db *DB) announce(p *peer, e *entry, v *version) bool {
	pack, nlri := &db.packer, db.bytesOf(e)
	if p.Export != nil {
		attribute, present := db.attributeOf(v)
		nlri, attribute, ok := p.Export(nlri, attribute)
		if !ok {
			return false
		}
		pack.setAttributes("", attribute, present)
		return db.fits(p, e, pack.announce(nlri))
	}
	if p.wayOut.Transit && db.isNode(e) && db.originOf(e).id == db.self.ID {
		return db.fits(p, e, db.packAsTransit(v, nlri))
	}
	if !v.sameContent(&pack.version) || v.path != pack.version.path {
		attribute, present := db.attributeOf(v)
		pack.setAttributes(db.path(v), attribute, present)
		pack.version = *v
	}
	return db.fits(p, e, pack.announce(nlri))
}

func (db *DB) fits(p *peer, e *entry, packed bool) bool {
	if !packed {
		db.notify(Oversize, p, fmt.Errorf("an NLRI of %v does not fit a message of %d octets", db.originOf(e).id, p.Session.MaxSize))
	}
	return packed
}

// packer puts NLRI that follow each other with equal attributes in one UPDATE.
type packer struct {
	peer           *peer
	out            []byte
	version        version // whose attributes are set
	attributes     []byte
	room           int // for NLRI beside them
	spare          []byte
	reach, unreach []byte
}

func (k *packer) begin(p *peer, dst []byte) {
	k.peer, k.out, k.version, k.attributes = p, dst, version{}, k.attributes[:0]
}

func (k *packer) setAttributes(path update.Path, attribute []byte, present bool) {
	k.spare = k.peer.Session.AppendAttributes(k.spare[:0], path, attribute, present)
	if string(k.spare) != string(k.attributes) {
		k.flushReach()
		k.attributes, k.spare = k.spare, k.attributes
		k.room = k.peer.Session.Room(len(k.attributes))
	}
}

func (k *packer) announce(nlri []byte) bool {
	if len(nlri) > k.room {
		return false
	}
	if len(k.reach)+len(nlri) > k.room {
		k.flushReach()
	}
	k.reach = append(k.reach, nlri...)
	return true
}

func (k *packer) withdraw(nlri []byte) {
	if len(k.unreach)+len(nlri) > k.peer.Session.Room(0) {
		k.flushUnreach()
	}
	k.unreach = append(k.unreach, nlri...)
}

func (k *packer) flushReach() {
	if len(k.reach) > 0 {
		k.out = k.peer.Session.AppendReach(k.out, k.attributes, k.reach)
		k.peer.counters.UpdatesOut++
		k.reach = k.reach[:0]
	}
}

func (k *packer) flushUnreach() {
	if len(k.unreach) > 0 {
		k.out = k.peer.Session.AppendUnreach(k.out, k.unreach)
		k.peer.counters.UpdatesOut++
		k.unreach = k.unreach[:0]
	}
}

func (k *packer) end() []byte {
	k.flushReach()
	k.flushUnreach()
	out := k.out
	k.peer, k.out = nil, nil
	return out
}
