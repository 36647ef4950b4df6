package flat

import (
	"math/bits"
	"slices"
)

// Bitset is a set of numbers from 1. A summary of its non-empty words makes
// finding a member cheap however sparse it is. The zero Bitset is empty.
type Bitset struct {
	words   []uint64
	summary []uint64
	count   int
	floor   uint32 // all members are above it, so that emptying a large set takes one pass
}

// Len counts the members.
func (b *Bitset) Len() int { return b.count }

// Has reports whether id is a member.
func (b *Bitset) Has(id uint32) bool {
	return int(id/64) < len(b.words) && b.words[id/64]&(1<<(id%64)) != 0
}

// Add inserts id and reports whether it is new.
func (b *Bitset) Add(id uint32) bool {
	if b.Has(id) {
		return false
	}
	word := int(id / 64)
	if word >= len(b.words) {
		b.words = append(b.words, make([]uint64, word+1-len(b.words))...)
		b.summary = append(b.summary, make([]uint64, word/64+1-len(b.summary))...)
	}
	b.words[word] |= 1 << (id % 64)
	b.summary[word/64] |= 1 << (word % 64)
	b.count++
	b.floor = min(b.floor, id-1)
	return true
}

// Remove deletes id and reports whether it was a member.
func (b *Bitset) Remove(id uint32) bool {
	if !b.Has(id) {
		return false
	}
	word := id / 64
	b.words[word] &^= 1 << (id % 64)
	if b.words[word] == 0 {
		b.summary[word/64] &^= 1 << (word % 64)
	}
	b.count--
	return true
}

// After returns the smallest member above id, or 0.
func (b *Bitset) After(id uint32) uint32 {
	from := int(id) + 1
	word := from / 64
	if b.count == 0 || word >= len(b.words) {
		return 0
	}
	if rest := b.words[word] >> (from % 64); rest != 0 {
		return uint32(from + bits.TrailingZeros64(rest))
	}
	word++
	for i, skip := word/64, word%64; i < len(b.summary); i, skip = i+1, 0 {
		if rest := b.summary[i] >> skip; rest != 0 {
			word = i*64 + skip + bits.TrailingZeros64(rest)
			return uint32(word*64 + bits.TrailingZeros64(b.words[word]))
		}
	}
	return 0
}

// Pop removes and returns the smallest member, or 0.
func (b *Bitset) Pop() uint32 {
	b.floor = b.After(b.floor)
	b.Remove(b.floor)
	return b.floor
}

// Clone returns an independent copy.
func (b *Bitset) Clone() Bitset {
	return Bitset{slices.Clone(b.words), slices.Clone(b.summary), b.count, b.floor}
}
