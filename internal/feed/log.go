package feed

import "sync"

// Log is a bounded history of changes. It is safe for concurrent use.
type Log[Change any] struct {
	maxChanges, maxBytes int

	mu      sync.Mutex
	changes []sized[Change]
	first   uint64 // the position of changes[0]
	bytes   int
	readers map[chan<- struct{}]struct{}
}

type sized[Change any] struct {
	change Change
	bytes  int
}

// NewLog returns a log that forgets its oldest changes beyond either limit.
func NewLog[Change any](maxChanges, maxBytes int) *Log[Change] {
	return &Log[Change]{maxChanges: maxChanges, maxBytes: maxBytes, readers: map[chan<- struct{}]struct{}{}}
}

// Append records a change that takes up the given bytes, and wakes the readers.
func (l *Log[Change]) Append(change Change, bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.readers) == 0 {
		return
	}
	l.changes = append(l.changes, sized[Change]{change, bytes})
	l.bytes += bytes
	for len(l.changes) > l.maxChanges || l.bytes > l.maxBytes {
		l.bytes -= l.changes[0].bytes
		l.changes[0] = sized[Change]{}
		l.changes = l.changes[1:]
		l.first++
	}
	for wake := range l.readers {
		select {
		case wake <- struct{}{}:
		default:
		}
	}
}

// Follow signals wake, which needs a buffer, after every change until stop is
// called. A log keeps nothing while nobody follows it.
func (l *Log[Change]) Follow(wake chan<- struct{}) (stop func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.readers[wake] = struct{}{}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if delete(l.readers, wake); len(l.readers) == 0 {
			l.first += uint64(len(l.changes))
			l.changes, l.bytes = nil, 0
		}
	}
}

// Head returns the position of the next change.
func (l *Log[Change]) Head() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.first + uint64(len(l.changes))
}

// Read returns up to limit changes from a position no later than Head. It
// reports false if some of them are forgotten.
func (l *Log[Change]) Read(position uint64, limit int) ([]Change, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if position < l.first {
		return nil, false
	}
	unread := l.changes[position-l.first:]
	changes := make([]Change, min(len(unread), limit))
	for i := range changes {
		changes[i] = unread[i].change
	}
	return changes, true
}
