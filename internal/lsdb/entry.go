package lsdb

import (
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

const (
	nlriHeaderSize = 4  // type and length
	descriptorsAt  = 13 // past the header, Protocol-ID and Identifier
	inlineTailSize = 23 // holds any plain prefix descriptor
	longTail       = 0xff
)

// entry is one NLRI. Its bytes are split into a head, which all NLRI of one
// type and originator share, and a tail.
type entry struct {
	head     uint32
	copies   uint32 // a list; the selected copy is first
	reported uint32 // the template that SPF knows, or 0
	sentTo   uint16 // sessions that hold our copy
	path     pathChange
	tailSize uint8 // or longTail: tail starts with a number in DB.longTails
	tail     [inlineTailSize]byte
	complete bool // it has every descriptor that SPF needs
}

// head is what the bytes of an NLRI up to its local node descriptor say. Its
// key leaves out the NLRI's length.
type head struct {
	kind   bgpls.NLRIType
	origin *origin
}

// origin is a node that NLRI name as their originator.
type origin struct {
	id      bgpls.NodeID
	entries int
	node    uint32 // its Node NLRI, or 0

	cutOff     bool
	disturbed  time.Time // when it was last cut off, or had NLRI go stale
	stale      int
	staleSince time.Time
}

func (db *DB) headOf(e *entry) *head     { return &db.heads.at(e.head).value }
func (db *DB) originOf(e *entry) *origin { return db.headOf(e).origin }

func (db *DB) classOf(e *entry) class {
	if kind := db.headOf(e).kind; kind == bgpls.NodeNLRI || kind == bgpls.LinkNLRI {
		return topologyClass
	}
	return prefixClass
}

func (db *DB) appendNLRI(dst []byte, e *entry) []byte {
	start, key := len(dst), db.heads.at(e.head).key
	dst = append(append(dst, key[0], key[1], 0, 0), key[2:]...)
	if e.tailSize == longTail {
		dst = append(dst, *db.longTails.At(binary.BigEndian.Uint32(e.tail[:]))...)
	} else {
		dst = append(dst, e.tail[:e.tailSize]...)
	}
	binary.BigEndian.PutUint16(dst[start+2:], uint16(len(dst)-start-nlriHeaderSize))
	return dst
}

// bytesOf returns an entry's NLRI, valid until the next call.
func (db *DB) bytesOf(e *entry) []byte {
	db.scratch.nlri = db.appendNLRI(db.scratch.nlri[:0], e)
	return db.scratch.nlri
}

// find returns the entry of an NLRI, or 0.
func (db *DB) find(nlri []byte) uint32 {
	return db.index.Find(maphash.Bytes(db.seed, nlri), func(id uint32) bool {
		return string(db.bytesOf(db.entries.At(id))) == string(nlri)
	})
}

// admit says which limit one more NLRI of this originator would pass.
func (db *DB) admit(id bgpls.NodeID) error {
	o := db.origins[id]
	switch {
	case o == nil && len(db.origins) >= db.settings.Nodes && id != db.self.ID:
		return fmt.Errorf("ignoring node %v: the database holds %d nodes (limits.nodes)", id, len(db.origins))
	case o != nil && o.entries >= db.settings.NLRIPerOriginator:
		return fmt.Errorf("node %v has reached %d NLRI (limits.nlri-per-originator)", id, o.entries)
	}
	return nil
}

// create adds an entry with no copy; the caller adds one, or calls freeIfUnused.
func (db *DB) create(nlri []byte, parsed *bgpls.NLRI) uint32 {
	split := nlriHeaderSize
	if parsed.Local != (bgpls.NodeID{}) {
		// The local node descriptor has the lowest type that SPF knows, so it
		// is first; any other split would only share less.
		split = min(len(nlri), descriptorsAt+4+int(binary.BigEndian.Uint16(nlri[descriptorsAt+2:])))
		if binary.BigEndian.Uint16(nlri[descriptorsAt:]) != 256 {
			split = len(nlri)
		}
	}
	db.scratch.key = append(append(db.scratch.key[:0], nlri[:2]...), nlri[nlriHeaderSize:split]...)

	id, e := db.entries.New()
	var created bool
	if e.head, created = db.heads.take(db.scratch.key); created {
		o := db.origins[parsed.Local]
		if o == nil {
			o = &origin{id: parsed.Local, cutOff: db.cutOff[parsed.Local]}
			db.origins[o.id] = o
		}
		db.heads.at(e.head).value = head{parsed.Type, o}
	}
	e.complete = !parsed.Incomplete
	if tail := nlri[split:]; len(tail) <= inlineTailSize {
		e.tailSize = uint8(copy(e.tail[:], tail))
	} else {
		number, row := db.longTails.New()
		*row, e.tailSize = string(tail), longTail
		binary.BigEndian.PutUint32(e.tail[:], number)
	}

	o := db.originOf(e)
	o.entries++
	if parsed.Type == bgpls.NodeNLRI && e.complete && o.node == 0 {
		o.node = id
	}
	db.index.Add(maphash.Bytes(db.seed, nlri), id)
	return id
}

// freeIfUnused removes an entry that nobody knows of any more. Its number may
// still be owed to a peer, which costs that peer one needless look.
func (db *DB) freeIfUnused(id uint32) {
	e := db.entries.At(id)
	if e.head == 0 || e.copies != 0 || e.reported != 0 || e.sentTo != 0 || db.own.timed.Has(id) {
		return
	}
	db.changed.remove(db.classOf(e), id)
	db.held.remove(id)
	db.muted.remove(id)
	db.hushed.remove(id)
	db.index.Remove(maphash.Bytes(db.seed, db.bytesOf(e)), id)
	if e.tailSize == longTail {
		db.longTails.Free(binary.BigEndian.Uint32(e.tail[:]))
	}
	o := db.originOf(e)
	if o.node == id {
		o.node = 0
		delete(db.suspects, o)
	}
	if o.entries--; o.entries == 0 {
		delete(db.origins, o.id)
	}
	db.heads.release(e.head)
	db.entries.Free(id)
}
