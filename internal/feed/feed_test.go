package feed

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestLogForgetsBeyondEitherLimit(t *testing.T) {
	log := NewLog[int](4, 100)
	wake := make(chan struct{}, 1)
	stop := log.Follow(wake)
	for i := range 6 {
		log.Append(i, 1)
	}
	if len(wake) != 1 {
		t.Error("the reader was not woken")
	}
	if _, ok := log.Read(1, 10); ok {
		t.Error("a forgotten position can be read")
	}
	if got, ok := log.Read(2, 3); !ok || !slices.Equal(got, []int{2, 3, 4}) {
		t.Errorf("got %v, %v", got, ok)
	}
	log.Append(6, 99)
	if _, ok := log.Read(4, 10); ok {
		t.Error("the log holds more bytes than its limit")
	}
	if got, ok := log.Read(5, 10); !ok || !slices.Equal(got, []int{5, 6}) {
		t.Errorf("got %v, %v", got, ok)
	}
	stop()
	log.Append(7, 1)
	if log.changes != nil {
		t.Error("a log without readers holds changes")
	}
}

// The table keeps changing between any two rows of the reader's snapshot.
func TestSnapshotAndLogLeaveNoGap(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		table := map[int]int{}
		mirror := NewMirror[int](1<<20, func(a, b int) bool { return a == b })
		churn := func() {
			for range 5 {
				table[random.IntN(40)] = random.IntN(3)
				delete(table, random.IntN(40))
			}
			mirror.Refresh(func(yield func(int, int) bool) {
				for _, key := range slices.Sorted(maps.Keys(table)) {
					yield(key, table[key])
				}
			})
		}
		for range 10 {
			churn()
		}
		stop := mirror.Follow(make(chan struct{}, 1))
		position, held := mirror.Head(), map[int]int{}
		for row := range mirror.Rows {
			held[row.Key] = row.Value
			churn()
		}
		rows, _ := mirror.Read(position, 1<<20)
		for _, row := range rows {
			if held[row.Key] = row.Value; row.Removed {
				delete(held, row.Key)
			}
		}
		if !maps.Equal(held, table) {
			t.Fatalf("seed %d: the reader holds %v, not %v", seed, held, table)
		}
		position = mirror.Head()
		if mirror.Refresh(maps.All(table)); mirror.Head() != position {
			t.Fatalf("seed %d: an equal listing was logged as a change", seed)
		}
		stop()
	}
}
