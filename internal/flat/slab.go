// Package flat holds the containers of tables with millions of rows. They
// store numbers instead of pointers, so the garbage collector has nothing to
// scan, and none is safe for concurrent use.
package flat

import "unsafe"

const (
	// Chunks are small, since most tables stay so.
	chunkBits = 8
	chunkSize = 1 << chunkBits
	// From so many bytes on, chunks are cut from blocks, which take fewer page
	// faults. Large ones can lie in huge pages.
	mediumSlab, mediumBlock = 1 << 20, 128 << 10
	largeSlab, largeBlock   = 8 << 20, 8 << 20
)

// Slab stores values under dense numbers from 1. It grows by chunks, so a
// value never moves. The zero Slab is empty.
type Slab[T any] struct {
	chunks []*[chunkSize]T
	spare  [][chunkSize]T // the rest of a block
	last   uint32
	free   []uint32
}

// New returns an unused number and its zeroed value.
func (s *Slab[T]) New() (uint32, *T) {
	if n := len(s.free); n > 0 {
		id := s.free[n-1]
		s.free = s.free[:n-1]
		return id, s.At(id)
	}
	s.last++
	if int(s.last>>chunkBits) == len(s.chunks) {
		s.chunks = append(s.chunks, s.newChunk())
		// A fresh page that is read before it is written faults twice.
		clear(s.chunks[len(s.chunks)-1][:])
	}
	return s.last, s.At(s.last)
}

func (s *Slab[T]) newChunk() *[chunkSize]T {
	size := max(int(unsafe.Sizeof([chunkSize]T{})), 1)
	switch bytes := len(s.chunks) * size; {
	case len(s.spare) > 0:
	case bytes < mediumSlab:
		return new([chunkSize]T)
	case bytes < largeSlab:
		s.spare = Make[[chunkSize]T](max(mediumBlock/size, 1))
	default:
		s.spare = make([][chunkSize]T, max(largeBlock/size, 1))
		wantHugePages(s.spare)
	}
	chunk := &s.spare[0]
	s.spare = s.spare[1:]
	return chunk
}

// At returns the value of a number from 1 to Last; it is zero if freed.
func (s *Slab[T]) At(id uint32) *T { return &s.chunks[id>>chunkBits][id%chunkSize] }

// Free zeroes a value and lets New reuse its number.
func (s *Slab[T]) Free(id uint32) {
	var zero T
	*s.At(id) = zero
	s.free = append(s.free, id)
}

// Last is the highest number handed out so far.
func (s *Slab[T]) Last() uint32 { return s.last }

// Len counts the values in use.
func (s *Slab[T]) Len() int { return int(s.last) - len(s.free) }
