package kernel

import (
	"testing"
	"time"
)

func TestASlowReadIsAWaitUnlessItFindsNothingNew(t *testing.T) {
	s := &Socket{lastRead: map[uint32]Ports{}}
	for _, read := range []struct {
		name  string
		id    uint32
		ports Ports
		took  time.Duration
		wait  bool
	}{
		{"a slow first read", 1, 0b11, 2 * slowRead, true},
		{"the same again", 1, 0b11, 2 * slowRead, false},
		{"other members", 1, 0b01, 2 * slowRead, true},
		{"other members at once", 1, 0b10, slowRead / 2, false},
		{"another group", 2, 0b10, 2 * slowRead, true},
	} {
		s.heldUp = false
		if s.noteRead(read.id, read.ports, read.took); s.heldUp != read.wait {
			t.Errorf("%s: a wait: %t", read.name, s.heldUp)
		}
	}
}
