package flat

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestBitsetAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var set Bitset
	model := map[uint32]bool{}
	for range 20000 {
		id := 1 + random.Uint32N(1<<random.IntN(20))
		if random.IntN(50) == 0 && len(model) > 0 {
			first := slices.Min(slices.Collect(maps.Keys(model)))
			if got := set.Pop(); got != first {
				t.Fatalf("Pop = %d, want %d", got, first)
			}
			delete(model, first)
		} else if random.IntN(2) == 0 {
			if set.Add(id) == model[id] {
				t.Fatalf("Add(%d) misreports membership", id)
			}
			model[id] = true
		} else {
			if set.Remove(id) != model[id] {
				t.Fatalf("Remove(%d) misreports membership", id)
			}
			delete(model, id)
		}
	}
	var walked []uint32
	for id := set.After(0); id != 0; id = set.After(id) {
		walked = append(walked, id)
	}
	if want := slices.Sorted(maps.Keys(model)); !slices.Equal(walked, want) || set.Len() != len(want) {
		t.Fatalf("walked %d members, Len %d, want %d", len(walked), set.Len(), len(want))
	}
	if first := set.Pop(); first != walked[0] || set.Has(first) {
		t.Fatalf("Pop = %d, want %d removed", first, walked[0])
	}
}

func TestIndexOverASlabAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	var rows Slab[uint64]
	var index Index
	model := map[uint64]uint32{}
	for range 50000 {
		key := random.Uint64N(3000)
		hash := key % 509 * 7 // collides on purpose
		id := index.Find(hash, func(id uint32) bool { return *rows.At(id) == key })
		if id != model[key] {
			t.Fatalf("Find(%d) = %d, want %d", key, id, model[key])
		}
		if id != 0 {
			index.Remove(hash, id)
			rows.Free(id)
			delete(model, key)
			continue
		}
		id, row := rows.New()
		*row, model[key] = key, id
		index.Add(hash, id)
	}
	if rows.Len() != len(model) || rows.Last() > 3000 {
		t.Fatalf("Len %d, Last %d, want %d rows and numbers reused", rows.Len(), rows.Last(), len(model))
	}
}

func TestALargeSlabKeepsItsValuesApartAndInPlace(t *testing.T) {
	var s Slab[[30]uint32]
	const count = (largeSlab + 2*largeBlock) / 100
	places := []*[30]uint32{nil}
	for range count {
		id, value := s.New()
		if *value != [30]uint32{} {
			t.Fatalf("value %d is not zero", id)
		}
		value[0], value[29], places = id, id, append(places, value)
	}
	for id := uint32(1); id <= count; id++ {
		if value := s.At(id); value != places[id] || value[0] != id || value[29] != id {
			t.Fatalf("value %d has moved or changed", id)
		}
	}
}
