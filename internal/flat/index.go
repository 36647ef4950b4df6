package flat

// shardBits splits an Index so that growing rehashes a small part at a time.
const shardBits = 6

// Index finds Slab numbers by hash; the keys stay in the caller's rows. It
// takes 11 to 21 bytes a row. The zero Index is empty.
type Index struct {
	shards [1 << shardBits]shard
}

type slot struct{ hash, id uint32 }

// shard is a linear-probing table.
type shard struct {
	slots []slot
	used  int
}

func (x *Index) shard(hash uint64) *shard { return &x.shards[hash>>(64-shardBits)] }

// Find returns the number with this hash that matches, or 0.
func (x *Index) Find(hash uint64, matches func(id uint32) bool) uint32 {
	s := x.shard(hash)
	if s.used == 0 {
		return 0
	}
	for i := s.home(uint32(hash)); s.slots[i].id != 0; i = s.next(i) {
		if s.slots[i].hash == uint32(hash) && matches(s.slots[i].id) {
			return s.slots[i].id
		}
	}
	return 0
}

// WarmBatch is a good number of hashes for one call of Warm.
const WarmBatch = 64

// Warm reads the slots of hashes that are about to be looked up. In a large
// index each is a cache miss, and made together they overlap. The result is of
// no use; it only keeps the compiler from dropping the reads.
//
//go:noinline
func (x *Index) Warm(hashes []uint64) (sum uint32) {
	for _, hash := range hashes {
		if s := x.shard(hash); s.used != 0 {
			sum += s.slots[s.home(uint32(hash))].id
		}
	}
	return sum
}

// Add records a number that is not in the index yet.
func (x *Index) Add(hash uint64, id uint32) {
	s := x.shard(hash)
	if s.used*4 >= len(s.slots)*3 {
		old := s.slots
		s.slots = Make[slot](max(8, 2*len(old)))
		clear(s.slots) // see Slab.New
		for _, moved := range old {
			if moved.id != 0 {
				s.place(moved)
			}
		}
	}
	s.place(slot{uint32(hash), id})
	s.used++
}

// Remove forgets a number that was added with this hash.
func (x *Index) Remove(hash uint64, id uint32) {
	s := x.shard(hash)
	hole := s.home(uint32(hash))
	for s.slots[hole].id != id {
		if s.slots[hole].id == 0 {
			return
		}
		hole = s.next(hole)
	}
	// Pull back every later slot whose probe passed through the hole.
	mask := len(s.slots) - 1
	for i := s.next(hole); s.slots[i].id != 0; i = s.next(i) {
		if (i-s.home(s.slots[i].hash))&mask >= (i-hole)&mask {
			s.slots[hole], hole = s.slots[i], i
		}
	}
	s.slots[hole] = slot{}
	s.used--
}

func (s *shard) home(hash uint32) int { return int(hash) & (len(s.slots) - 1) }
func (s *shard) next(i int) int       { return (i + 1) & (len(s.slots) - 1) }

func (s *shard) place(entry slot) {
	i := s.home(entry.hash)
	for s.slots[i].id != 0 {
		i = s.next(i)
	}
	s.slots[i] = entry
}
