package lsdb

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/flat"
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
	entries [2]int // by class
	values  int    // its key-value NLRI with a copy
	node    uint32 // its Node NLRI, or 0
	nodes   int    // more than one while a descriptor changes

	cutOff     bool
	disturbed  time.Time // when it was last cut off, or had NLRI go stale
	stale      int
	staleSince time.Time
}

func (db *DB) headOf(e *entry) *head     { return &db.heads.at(e.head).value }
func (db *DB) originOf(e *entry) *origin { return db.headOf(e).origin }

func (db *DB) classOf(e *entry) class { return classOfKind(db.headOf(e).kind) }

func (db *DB) isNode(e *entry) bool { return e.complete && db.headOf(e).kind == bgpls.NodeNLRI }

func classOfKind(kind bgpls.NLRIType) class {
	if kind == bgpls.NodeNLRI || kind == bgpls.LinkNLRI {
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

// nlriOf parses an entry's bytes, which cannot fail: create took them parsed.
func (db *DB) nlriOf(e *entry) bgpls.NLRI {
	nlri, _ := bgpls.ParseNLRI(db.bytesOf(e))
	return nlri
}

// find returns the entry of an NLRI, or 0.
func (db *DB) find(nlri []byte) uint32 {
	return db.index.Find(maphash.Bytes(db.seed, nlri), func(id uint32) bool {
		return string(db.bytesOf(db.entries.At(id))) == string(nlri)
	})
}

// warm prepares for finding the first of some NLRI.
func (db *DB) warm(nlris [][]byte) {
	if len(nlris) < 2 {
		return
	}
	hashes := make([]uint64, 0, flat.WarmBatch)
	for _, nlri := range nlris[:min(len(nlris), flat.WarmBatch)] {
		hashes = append(hashes, maphash.Bytes(db.seed, nlri))
	}
	db.index.Warm(hashes)
}

// create adds an entry with no copy; the caller adds one, or calls freeIfUnused.
func (db *DB) create(nlri []byte, parsed *bgpls.NLRI) uint32 {
	split := nlriHeaderSize
	if parsed.Key() != "" {
		split = keyAt
	} else if parsed.Local != (bgpls.NodeID{}) {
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
		db.looseBytes += len(tail)
		binary.BigEndian.PutUint32(e.tail[:], number)
	}

	o := db.originOf(e)
	o.entries[db.classOf(e)]++
	if db.isNode(e) {
		o.node, o.nodes = cmp.Or(o.node, id), o.nodes+1
	}
	db.index.Add(maphash.Bytes(db.seed, nlri), id)
	return id
}

// followNode keeps origin.node on a Node NLRI that has a copy, after an edit of one.
func (db *DB) followNode(id uint32, e *entry, o *origin) {
	if !db.isNode(e) || o.id == db.self.ID || o.node != 0 && db.entries.At(o.node).copies != 0 {
		return
	}
	if e.copies != 0 {
		o.node = id
		return
	}
	set := &db.members.sets[topologyClass]
	for other := set.After(0); other != 0 && o.nodes > 1; other = set.After(other) {
		if e := db.entries.At(other); db.isNode(e) && db.originOf(e) == o {
			o.node = other
			return
		}
	}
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
		number := binary.BigEndian.Uint32(e.tail[:])
		db.looseBytes -= len(*db.longTails.At(number))
		db.longTails.Free(number)
	}
	o := db.originOf(e)
	if o.node == id {
		o.node = 0
		delete(db.suspects, o)
	}
	if db.isNode(e) {
		o.nodes--
	}
	if o.entries[db.classOf(e)]--; o.entries == [2]int{} {
		delete(db.origins, o.id)
	}
	db.heads.release(e.head)
	db.entries.Free(id)
}
