package decision

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/flat"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/spf"
)

// prefixKey is a netip.Prefix without a pointer.
type prefixKey struct {
	address [16]byte
	bits    uint8
	family  family
}

func familyOf(a netip.Addr) family {
	if a.Is4() {
		return ipv4
	}
	return ipv6
}

func keyOfPrefix(p netip.Prefix) prefixKey {
	return prefixKey{p.Addr().As16(), uint8(p.Bits()), familyOf(p.Addr())}
}

func (k prefixKey) prefix() netip.Prefix {
	address := netip.AddrFrom16(k.address)
	if k.family == ipv4 {
		address = address.Unmap()
	}
	return netip.PrefixFrom(address, int(k.bits))
}

// prefixRow is a prefix, in 32 bytes. Most have one announcement, which is inline.
type prefixRow struct {
	key         prefixKey
	chained     bool            // inline.source is instead the head of a chain in prefixTable.chains
	destination fib.Destination // as of the last Run
	inline      announcement    // has no source if there is none
}

// announcement is one Prefix NLRI.
type announcement struct{ source, metric uint32 }

type chainLink struct {
	announcement
	next uint32
}

// source is an originator with a list of tags, which its prefixes mostly share.
type source struct {
	sourceKey
	announcements int
}

type sourceKey struct {
	node    spf.Node
	tags    string // four bytes each
	intent  te.Intent
	gateway bool // it speaks for a sibling
}

func (k sourceKey) appendTags(tags []uint32) []uint32 {
	for rest := []byte(k.tags); len(rest) > 0; rest = rest[4:] {
		tags = append(tags, binary.BigEndian.Uint32(rest))
	}
	return tags
}

type prefixTable struct {
	rows    flat.Slab[prefixRow]
	index   flat.Index
	seed    maphash.Seed // random, so peers cannot aim collisions; no result depends on it
	chains  flat.Slab[chainLink]
	lengths [2][129]uint32 // rows by family and length
	dirty   flat.Bitset    // rows whose announcements changed since the last Run

	sources    flat.Slab[source]
	sourceIDs  map[sourceKey]uint32
	lastSource uint32 // held; one node's prefixes come together
}

func newPrefixTable() prefixTable {
	return prefixTable{seed: maphash.MakeSeed(), sourceIDs: map[sourceKey]uint32{}}
}

func (t *prefixTable) hash(key prefixKey) uint64 { return maphash.Comparable(t.seed, key) }

func (t *prefixTable) find(key prefixKey, hash uint64) uint32 {
	return t.index.Find(hash, func(id uint32) bool { return t.rows.At(id).key == key })
}

// warm prepares for finding the prefixes of the first of some changes.
func (t *prefixTable) warm(changes []lsdb.Change) {
	hashes := make([]uint64, 0, flat.WarmBatch)
	for i := range min(len(changes), flat.WarmBatch) {
		if prefix := changes[i].NLRI.Prefix; prefix.IsValid() {
			hashes = append(hashes, t.hash(keyOfPrefix(prefix)))
		}
	}
	t.index.Warm(hashes)
}

func (t *prefixTable) announcements(row *prefixRow) iter.Seq[announcement] {
	return func(yield func(announcement) bool) {
		if !row.chained {
			if row.inline.source != 0 {
				yield(row.inline)
			}
			return
		}
		for id := row.inline.source; id != 0; id = t.chains.At(id).next {
			if !yield(t.chains.At(id).announcement) {
				return
			}
		}
	}
}

func (t *prefixTable) appendOrigins(origins []spf.Origin, row *prefixRow) []spf.Origin {
	for a := range t.announcements(row) {
		origins = append(origins, spf.Origin{Node: t.sources.At(a.source).node, Metric: a.metric})
	}
	return origins
}

func (t *prefixTable) add(row *prefixRow, a announcement) {
	if row.inline.source == 0 {
		row.inline = a
		return
	}
	head := row.inline.source
	if !row.chained {
		head = t.prepend(row.inline, 0)
	}
	row.chained, row.inline = true, announcement{source: t.prepend(a, head)}
}

func (t *prefixTable) prepend(a announcement, next uint32) uint32 {
	id, link := t.chains.New()
	*link = chainLink{a, next}
	return id
}

// remove reports whether the row had the announcement.
func (t *prefixTable) remove(row *prefixRow, a announcement) bool {
	if !row.chained {
		found := a.source != 0 && row.inline == a
		if found {
			row.inline = announcement{}
		}
		return found
	}
	at := &row.inline.source
	for *at != 0 && t.chains.At(*at).announcement != a {
		at = &t.chains.At(*at).next
	}
	gone := *at
	if gone == 0 {
		return false
	}
	*at = t.chains.At(gone).next
	t.chains.Free(gone)
	if head := row.inline.source; t.chains.At(head).next == 0 {
		row.chained, row.inline = false, t.chains.At(head).announcement
		t.chains.Free(head)
	}
	return true
}

func reachable(a *bgpls.Attribute) bool { return a != nil && a.Status != bgpls.StatusUnreachable }

func sourceKeyOf(n spf.Node, nlri *bgpls.NLRI, a *bgpls.Attribute) sourceKey {
	tags := make([]byte, 0, 16)
	for _, tag := range a.Tags {
		tags = binary.BigEndian.AppendUint32(tags, tag)
	}
	return sourceKey{n, string(tags), te.IntentOf(a), nlri.Protocol == bgpls.BGP && a.Metric >= config.GatewayMetric}
}

func (d *Decider) applyPrefix(c *lsdb.Change) {
	if !reachable(c.Old) && !reachable(c.New) {
		return
	}
	t, n, key := &d.prefixes, d.number(c.NLRI.Local), keyOfPrefix(c.NLRI.Prefix)
	hash := t.hash(key)
	id := t.find(key, hash)
	if id == 0 {
		var fresh *prefixRow
		id, fresh = t.rows.New()
		fresh.key = key
		t.index.Add(hash, id)
		t.lengths[key.family][key.bits]++
	}
	row := t.rows.At(id)
	t.dirty.Add(id)
	if reachable(c.New) {
		t.add(row, announcement{d.holdSource(sourceKeyOf(n, &c.NLRI, c.New)), c.New.Metric})
	}
	if reachable(c.Old) {
		if source := t.sourceIDs[sourceKeyOf(n, &c.NLRI, c.Old)]; t.remove(row, announcement{source, c.Old.Metric}) {
			d.releaseSource(source)
		}
	}
}

func (d *Decider) holdSource(key sourceKey) uint32 {
	t := &d.prefixes
	id := t.lastSource
	if id == 0 || t.sources.At(id).sourceKey != key {
		id = t.sourceIDs[key]
	}
	if id == 0 {
		id, _ = t.sources.New()
		t.sources.At(id).sourceKey = key
		t.sourceIDs[key] = id
		d.hold(key.node)
		d.engineering.countIntent(key, 1)
	}
	t.sources.At(id).announcements++
	t.lastSource = id
	return id
}

func (d *Decider) releaseSource(id uint32) {
	t := &d.prefixes
	s := t.sources.At(id)
	if s.announcements--; s.announcements == 0 {
		d.release(s.node)
		d.engineering.countIntent(s.sourceKey, -1)
		delete(t.sourceIDs, s.sourceKey)
		t.sources.Free(id)
		t.lastSource = 0
	}
}

// settlePrefixes gives every changed prefix its destination.
func (d *Decider) settlePrefixes(result *Result) {
	t := &d.prefixes
	var origins []spf.Origin
	for id := t.dirty.After(0); id != 0; id = t.dirty.After(id) {
		row := t.rows.At(id)
		origins = t.appendOrigins(origins[:0], row)
		if from, to := row.destination, d.destinationOfRow(row, origins, result); from != to {
			d.outdatePauses(from, to, result)
			d.move(row, to)
			if from, to = d.destinations.inFIB(from), d.destinations.inFIB(to); from != to {
				if result.FIB.Routes == nil {
					result.FIB.Routes = flat.Make[fib.RouteChange](t.dirty.Len())[:0]
				}
				result.FIB.Routes = append(result.FIB.Routes, fib.RouteChange{Prefix: row.key.prefix(), Destination: to})
			}
		}
		t.dirty.Remove(id)
		if len(origins) == 0 {
			t.index.Remove(t.hash(row.key), id)
			t.lengths[row.key.family][row.key.bits]--
			t.rows.Free(id)
		}
	}
}

func (d *Decider) move(row *prefixRow, to fib.Destination) {
	if from := row.destination; from != 0 {
		old := d.destinations.at(from)
		if old.prefixes--; old.prefixes == 0 {
			d.destinations.emptied.Add(uint32(from))
		}
	}
	if row.destination = to; to != 0 {
		d.destinations.at(to).prefixes++
	}
}
