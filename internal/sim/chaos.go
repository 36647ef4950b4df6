package sim

import (
	"fmt"
	"io"
	"runtime/debug"
	"time"
)

const chaosRounds = 4

// Chaos builds the fabric of a seed, and checks it after each of several
// rounds of overlapping faults. It returns the run's digest. Trace may be nil.
func Chaos(seed uint64, trace io.Writer) (digest uint32, err error) {
	m, round := randomMix(seed), 0
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
		if digest = m.Digest(); err != nil {
			err = fmt.Errorf("seed %d, round %d, %+v, %v: %w", seed, round, m.options, m.features, err)
		}
	}()
	m.Trace = trace
	m.StartAll()
	for ; ; round++ {
		if err := m.Check(); err != nil {
			return 0, err
		}
		if err := m.checkNewsTravels(pick(m.Fabric, m.Switches)); err != nil || round == chaosRounds {
			return 0, err
		}
		m.setLastResorts(true)
		for range 1 + m.random.IntN(6) {
			m.fault()
			m.Run(m.anyTime())
		}
	}
}

func pick[T any](f *Fabric, among []T) T { return among[f.random.IntN(len(among))] }

func (f *Fabric) oneIn(n int) bool { return f.random.IntN(n) == 0 }

// anyTime is from within one message's delay to beyond the grace time.
func (f *Fabric) anyTime() time.Duration {
	return time.Duration(f.random.Int64N(int64(time.Millisecond) << f.random.IntN(17)))
}
