package lsdb

import (
	"time"

	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/flat"
)

// class orders work: nodes and links go before prefixes.
type class uint8

const (
	topologyClass class = iota
	prefixClass
)

// classSet is a set of entries that yields topology first. Within a class it
// goes round, so that a busy entry cannot starve the others.
type classSet struct {
	sets   [2]flat.Bitset
	cursor [2]uint32
}

func (s *classSet) len() int { return s.sets[topologyClass].Len() + s.sets[prefixClass].Len() }

func (s *classSet) add(c class, id uint32)    { s.sets[c].Add(id) }
func (s *classSet) remove(c class, id uint32) { s.sets[c].Remove(id) }

func (s *classSet) clone() classSet {
	return classSet{sets: [2]flat.Bitset{s.sets[topologyClass].Clone(), s.sets[prefixClass].Clone()}}
}

// pop removes and returns an entry, or 0.
func (s *classSet) pop() uint32 {
	for c := range s.sets {
		set := &s.sets[c]
		if set.Len() == 0 {
			s.cursor[c] = 0
			continue
		}
		id := set.After(s.cursor[c])
		if id == 0 {
			id = set.After(0)
		}
		// A reused number can be in both.
		s.sets[topologyClass].Remove(id)
		s.sets[prefixClass].Remove(id)
		s.cursor[c] = id
		return id
	}
	return 0
}

// agingSet times entries with two bits each: they expire after one to two periods.
type agingSet struct {
	period     time.Duration
	young, old flat.Bitset
	due        time.Time
}

func (s *agingSet) has(id uint32) bool { return s.young.Has(id) || s.old.Has(id) }

// add starts an entry's time, unless it is running.
func (s *agingSet) add(now time.Time, id uint32) {
	if s.due.IsZero() {
		s.due = now.Add(s.period)
		s.old.Add(id)
	} else if !s.old.Has(id) {
		s.young.Add(id)
	}
}

func (s *agingSet) remove(id uint32) bool { return s.young.Remove(id) || s.old.Remove(id) }

// all yields every entry; the one just yielded may be removed.
func (s *agingSet) all(yield func(id uint32) bool) {
	for _, set := range []*flat.Bitset{&s.old, &s.young} {
		for id := set.After(0); id != 0; id = set.After(id) {
			if !yield(id) {
				return
			}
		}
	}
}

// expire removes a bounded number of the entries that are due, and hands each to do.
func (s *agingSet) expire(now time.Time, do func(id uint32)) {
	if !deadline.Reached(s.due, now) {
		return
	}
	for range workPerTick {
		id := s.old.Pop()
		if id == 0 {
			s.old, s.young = s.young, s.old
			s.due = time.Time{}
			if s.old.Len() > 0 {
				s.due = now.Add(s.period)
			}
			return
		}
		do(id)
	}
}
