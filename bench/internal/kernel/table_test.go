package kernel

import (
	"testing"
	"time"
)

func TestASlowReadIsAWaitOnceNewsFollows(t *testing.T) {
	r := newReads()
	ends := []time.Time{time.Unix(0, 0)}
	for _, read := range []struct {
		name      string
		id        uint32
		ports     Ports
		took      time.Duration
		heldUntil int // the end of this read, counted from 1
	}{
		{"a slow first read", 1, 0b11, 2 * slowRead, 1},
		{"the same again", 1, 0b11, 2 * slowRead, 1},
		{"another group, at once", 2, 0b10, slowRead / 2, 2},
		{"other members", 1, 0b01, 2 * slowRead, 4},
		{"other members at once", 1, 0b10, slowRead / 2, 4},
	} {
		began := ends[len(ends)-1]
		ends = append(ends, began.Add(read.took))
		if r.note(read.id, read.ports, began, began.Add(read.took)); r.heldUntil != ends[read.heldUntil] {
			t.Errorf("%s: held until %v, want %v", read.name, r.heldUntil, ends[read.heldUntil])
		}
	}
}
