package fib

import (
	"hash/maphash"
	"net/netip"

	"github.com/bgpspf/bgpspf/internal/flat"
)

// role tells a prefix's two kernel routes apart. It is added to the metric.
type role uint8

const (
	primary role = iota
	backup
)

var roles = [...]role{primary, backup}

// marks qualify what we know of one kernel route.
type marks uint8

const (
	// outdated: it is there, but wrong in something other than its group.
	outdated marks = 1 << iota
	// doubted: it may be gone. An exclusive create finds out, and harms nothing.
	doubted
	// contested: another program has a route with this prefix and metric.
	contested
	// doubled: there are two of ours.
	doubled
)

// routeKey names a row. A discard route has a row of its own, beside any real
// route for the same prefix.
type routeKey struct {
	address [16]byte
	bits    uint8
	family  family
	discard bool
}

func keyOf(prefix netip.Prefix, discard bool) routeKey {
	return routeKey{prefix.Masked().Addr().As16(), uint8(prefix.Bits()), familyOf(prefix.Addr()), discard}
}

func (k routeKey) prefix() netip.Prefix {
	address := netip.AddrFrom16(k.address)
	if k.family == ipv4 {
		address = address.Unmap()
	}
	return netip.PrefixFrom(address, int(k.bits))
}

// Flags in route.form.
const (
	formUsed = 1 << iota
	formIPv6
	formDiscard
)

// route is one row: a prefix that is wanted, or in the kernel, or both.
type route struct {
	// address is an IPv4 address, or the number of an IPv6 one in table.long.
	address uint32
	// destination is 0 if the prefix is not wanted.
	destination Destination
	// previous and next link the rows of one destination and family.
	previous, next uint32
	// group is what the kernel's route uses, or 0 if there is none.
	group [len(roles)]groupID
	marks [len(roles)]marks
	bits  uint8
	form  uint8
}

func (r *route) used() bool    { return r.form&formUsed != 0 }
func (r *route) discard() bool { return r.form&formDiscard != 0 }

func (r *route) family() family {
	if r.form&formIPv6 != 0 {
		return ipv6
	}
	return ipv4
}

// table holds the rows, with no pointers for the garbage collector to follow.
type table struct {
	rows  flat.Slab[route]
	long  flat.Slab[[16]byte]
	index flat.Index
	seed  maphash.Seed
}

func (t *table) at(id uint32) *route { return t.rows.At(id) }

func (t *table) key(r *route) routeKey {
	key := routeKey{bits: r.bits, family: r.family(), discard: r.discard()}
	if key.family == ipv6 {
		key.address = *t.long.At(r.address)
	} else {
		key.address[10], key.address[11] = 0xff, 0xff
		native.PutUint32(key.address[12:], r.address)
	}
	return key
}

// find returns the number of a row, or 0.
func (t *table) find(key routeKey) uint32 { return t.findHashed(key, maphash.Comparable(t.seed, key)) }

func (t *table) findHashed(key routeKey, hash uint64) uint32 {
	return t.index.Find(hash, func(id uint32) bool { return t.key(t.at(id)) == key })
}

// warm prepares for finding the rows of the first of some changes.
func (t *table) warm(changes []RouteChange) {
	hashes := make([]uint64, 0, flat.WarmBatch)
	for _, change := range changes[:min(len(changes), flat.WarmBatch)] {
		hashes = append(hashes, maphash.Comparable(t.seed, keyOf(change.Prefix, false)))
	}
	t.index.Warm(hashes)
}

// ensure returns the number of a row, which it adds if need be.
func (t *table) ensure(key routeKey) uint32 {
	hash := maphash.Comparable(t.seed, key)
	if id := t.findHashed(key, hash); id != 0 {
		return id
	}
	id, r := t.rows.New()
	r.bits, r.form, r.address = key.bits, formUsed, native.Uint32(key.address[12:])
	if key.discard {
		r.form |= formDiscard
	}
	if key.family == ipv6 {
		number, address := t.long.New()
		r.form, r.address, *address = r.form|formIPv6, number, key.address
	}
	t.index.Add(hash, id)
	return id
}

func (t *table) remove(id uint32) {
	r := t.at(id)
	t.index.Remove(maphash.Comparable(t.seed, t.key(r)), id)
	if r.family() == ipv6 {
		t.long.Free(r.address)
	}
	t.rows.Free(id)
}

// all walks the rows in use.
func (t *table) all(yield func(uint32, *route) bool) {
	for id := uint32(1); id <= t.rows.Last(); id++ {
		if r := t.at(id); r.used() && !yield(id, r) {
			return
		}
	}
}
