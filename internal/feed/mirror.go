package feed

import (
	"iter"
	"sync"
)

// Row is an entry of a table, or its removal.
type Row[Key comparable, Value any] struct {
	Key     Key
	Value   Value
	Removed bool
}

// Mirror is a copy of a table that logs how each listing differs from the last.
// Readers must take their snapshot from it and not from the table, where they
// could see a passing state that no listing caught. One goroutine may call
// Refresh while others read.
type Mirror[Key comparable, Value any] struct {
	*Log[Row[Key, Value]]
	equal func(a, b Value) bool

	mu    sync.Mutex
	slots []slot[Key, Value] // a row keeps its slot, so paging misses none that stays
	free  []int32
	index map[Key]int32
	round uint32
}

type slot[Key comparable, Value any] struct {
	key   Key
	value Value
	seen  uint32 // the last round that listed it; 0: free
}

// NewMirror returns an empty mirror whose log keeps maxChanges.
func NewMirror[Key comparable, Value any](maxChanges int, equal func(a, b Value) bool) *Mirror[Key, Value] {
	return &Mirror[Key, Value]{Log: NewLog[Row[Key, Value]](maxChanges, 0), equal: equal, index: map[Key]int32{}}
}

// Refresh makes the mirror equal to a listing. Values must never change.
func (m *Mirror[Key, Value]) Refresh(listing iter.Seq2[Key, Value]) {
	m.round = max(m.round+1, 1)
	for key, value := range listing {
		m.set(key, value)
	}
	for i := range m.slots {
		if seen := m.slots[i].seen; seen != 0 && seen != m.round {
			m.remove(int32(i))
		}
	}
}

func (m *Mirror[Key, Value]) set(key Key, value Value) {
	m.mu.Lock()
	defer m.mu.Unlock()
	i, known := m.index[key]
	if known && m.equal(m.slots[i].value, value) {
		m.slots[i].seen = m.round
		return
	}
	if !known {
		i = m.allocate()
		m.index[key] = i
	}
	m.slots[i] = slot[Key, Value]{key, value, m.round}
	m.Append(Row[Key, Value]{Key: key, Value: value}, 0)
}

func (m *Mirror[Key, Value]) allocate() int32 {
	if last := len(m.free) - 1; last >= 0 {
		i := m.free[last]
		m.free = m.free[:last]
		return i
	}
	m.slots = append(m.slots, slot[Key, Value]{})
	return int32(len(m.slots) - 1)
}

func (m *Mirror[Key, Value]) remove(i int32) {
	m.mu.Lock()
	defer m.mu.Unlock()
	gone := m.slots[i]
	m.slots[i] = slot[Key, Value]{}
	m.free = append(m.free, i)
	delete(m.index, gone.key)
	m.Append(Row[Key, Value]{Key: gone.key, Value: gone.value, Removed: true}, 0)
}

// Rows yields the table. It holds no lock while it yields.
func (m *Mirror[Key, Value]) Rows(yield func(Row[Key, Value]) bool) {
	for i := 0; ; i++ {
		m.mu.Lock()
		if i >= len(m.slots) {
			m.mu.Unlock()
			return
		}
		s := m.slots[i]
		m.mu.Unlock()
		if s.seen != 0 && !yield(Row[Key, Value]{Key: s.key, Value: s.value}) {
			return
		}
	}
}
