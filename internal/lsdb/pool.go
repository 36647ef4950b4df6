package lsdb

import "github.com/bgpspf/bgpspf/internal/flat"

// pool shares equal byte strings, each with a value derived from it.
type pool[T any] struct {
	ids   map[string]uint32
	rows  flat.Slab[pooled[T]]
	bytes int    // the cost of all rows
	last  uint32 // taken; the next key is mostly the same
}

type pooled[T any] struct {
	key   string
	refs  int
	cost  int
	value T
}

func (p *pool[T]) at(id uint32) *pooled[T] { return p.rows.At(id) }

// take returns a reference to key, and whether the caller must fill in its value.
func (p *pool[T]) take(key []byte) (id uint32, created bool) {
	if p.last == 0 || p.at(p.last).key != string(key) {
		p.last = p.ids[string(key)]
	}
	if p.last != 0 {
		p.hold(p.last)
		return p.last, false
	}
	if p.ids == nil {
		p.ids = map[string]uint32{}
	}
	id, row := p.rows.New()
	row.key, row.refs = string(key), 1
	p.ids[row.key], p.last = id, id
	p.charge(id, pooledCost+len(key))
	return id, true
}

// charge counts memory against a row, until the row is freed.
func (p *pool[T]) charge(id uint32, bytes int) {
	p.at(id).cost += bytes
	p.bytes += bytes
}

func (p *pool[T]) hold(id uint32) {
	if id != 0 {
		p.at(id).refs++
	}
}

func (p *pool[T]) release(id uint32) {
	if id == 0 {
		return
	}
	row := p.at(id)
	if row.refs--; row.refs == 0 {
		p.bytes -= row.cost
		delete(p.ids, row.key)
		p.rows.Free(id)
		p.last = 0
	}
}
