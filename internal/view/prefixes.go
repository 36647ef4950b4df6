package view

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/btree"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/spf"
)

// row is a prefix that some node announces.
type row struct {
	prefix        netip.Prefix
	announcements []announcement
	destination   *destination
	place         int // in destination.rows
}

type announcement struct {
	id     uint32
	origin spf.Origin
}

// destination is the prefixes of one family that have the same origins.
type destination struct {
	key     string
	family  bgpls.Families
	origins []spf.Origin
	rows    []*row
}

// comparePrefixes puts a prefix right before those that it covers.
func comparePrefixes(a, b netip.Prefix) int {
	if order := a.Addr().Compare(b.Addr()); order != 0 {
		return order
	}
	return a.Bits() - b.Bits()
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

func newRowTree() *btree.BTreeG[*row] {
	return btree.NewG(32, func(a, b *row) bool { return comparePrefixes(a.prefix, b.prefix) < 0 })
}

// eachInside visits, in order, a prefix's row and those that it covers.
func (f *Feeder) eachInside(prefix netip.Prefix, visit func(*row)) {
	f.rows.AscendGreaterOrEqual(&row{prefix: prefix}, func(r *row) bool {
		inside := covers(prefix, r.prefix)
		if inside {
			visit(r)
		}
		return inside
	})
}

func (f *Feeder) addPrefix(id uint32, prefix netip.Prefix, origin spf.Origin, claim identity.Claim) {
	if state := f.nodes[origin.Node]; claim.Derived&identity.Loopback != 0 {
		if state.leases == nil {
			state.leases = map[uint32]identity.Claim{}
		}
		state.leases[id] = claim
	}
	fresh := &row{prefix: prefix}
	r, found := f.rows.Get(fresh)
	if !found {
		r = fresh
		f.rows.ReplaceOrInsert(r)
	}
	if int(id) >= len(f.rowOf) {
		f.rowOf = append(f.rowOf, make([]*row, int(id)+1-len(f.rowOf))...)
	}
	f.rowOf[id], r.announcements = r, append(r.announcements, announcement{id, origin})
	f.regroup(r)
}

func (f *Feeder) removePrefix(id uint32) {
	if int(id) >= len(f.rowOf) || f.rowOf[id] == nil {
		return
	}
	r := f.rowOf[id]
	i := slices.IndexFunc(r.announcements, func(a announcement) bool { return a.id == id })
	delete(f.nodes[r.announcements[i].origin.Node].leases, id)
	f.rowOf[id], r.announcements = nil, slices.Delete(r.announcements, i, i+1)
	if len(r.announcements) == 0 {
		f.rows.Delete(r)
	}
	f.regroup(r)
}

// regroup moves a prefix to the destination of its present origins.
func (f *Feeder) regroup(r *row) {
	from, to := r.destination, f.destinationOf(r)
	if from == to {
		return
	}
	if len(f.moved) <= maxMoved {
		f.moved = append(f.moved, r)
	}
	if from != nil {
		last := from.rows[len(from.rows)-1]
		from.rows[r.place], last.place = last, r.place
		if from.rows = from.rows[:len(from.rows)-1]; len(from.rows) == 0 {
			f.dropDestination(from)
		}
	}
	if r.destination = to; to != nil {
		r.place, to.rows = len(to.rows), append(to.rows, r)
	}
}

func (f *Feeder) destinationOf(r *row) *destination {
	if len(r.announcements) == 0 {
		return nil
	}
	origins := make([]spf.Origin, len(r.announcements))
	for i, a := range r.announcements {
		origins[i] = a.origin
	}
	slices.SortFunc(origins, spf.Origin.Compare)
	family := spf.FamilyOf(r.prefix)
	key := []byte{byte(family)}
	for _, o := range origins {
		key = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(key, uint32(o.Node)), o.Metric)
	}
	d := f.destinations[string(key)]
	if d == nil {
		d = &destination{key: string(key), family: family, origins: origins}
		f.destinations[d.key] = d
		for _, o := range origins {
			f.nodes[o.Node].originates[d] = true
		}
		for _, c := range f.classes {
			c.review(d)
		}
	}
	return d
}

func (f *Feeder) dropDestination(d *destination) {
	delete(f.destinations, d.key)
	for _, c := range f.classes {
		delete(c.deviant, d)
	}
	for _, o := range d.origins {
		if state := f.nodes[o.Node]; state != nil {
			delete(state.originates, d)
			f.release(o.Node)
		}
	}
}
