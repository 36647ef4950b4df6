package spf

import (
	"iter"
	"math/bits"
)

// Hops is a set of first hops: bit i stands for element i of [Tree.Exits].
type Hops []uint64

func wordsFor(members int) int { return (members + 63) / 64 }

// Add inserts an exit.
func (h Hops) Add(exit int) { h[exit/64] |= 1 << (exit % 64) }

// Has reports whether an exit is a member.
func (h Hops) Has(exit int) bool { return h[exit/64]&(1<<(exit%64)) != 0 }

// All yields the members in ascending order.
func (h Hops) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range h {
			for ; word != 0; word &= word - 1 {
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// merge adds the members of a set of the same width, and reports whether any was new.
func (h Hops) merge(other Hops) bool {
	var added uint64
	for i, word := range other {
		added |= word &^ h[i]
		h[i] |= word
	}
	return added != 0
}

func (h Hops) intersects(other Hops) bool {
	for i, word := range other {
		if h[i]&word != 0 {
			return true
		}
	}
	return false
}

// bitRows holds one set of a fixed width for each node or exit.
type bitRows struct {
	words []uint64
	width int
}

func (r *bitRows) reset(rows, members int) {
	r.width = wordsFor(members)
	r.words = resized(r.words, rows*r.width)
	clear(r.words)
}

func (r *bitRows) row(i int) Hops { return r.words[i*r.width : (i+1)*r.width] }

// resized returns a slice of n elements with any content, reusing s if it fits.
func resized[T any](s []T, n int) []T {
	if n > cap(s) {
		return make([]T, n)
	}
	return s[:n]
}
