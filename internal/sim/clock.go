package sim

import (
	"container/heap"
	"time"
)

// maxAtOneInstant is far more actions than any fabric has at one time.
const maxAtOneInstant = 1_000_000

// clock runs actions in the order of their times, and of their scheduling.
type clock struct {
	now       time.Time
	queue     actionQueue
	scheduled uint64
}

type action struct {
	at    int64 // Unix nanoseconds
	order uint64
	run   func()
}

// actionQueue is grown and shrunk by the clock, since Push and Pop would allocate.
type actionQueue struct {
	heap.Interface
	actions []action
}

func (q *actionQueue) Len() int      { return len(q.actions) }
func (q *actionQueue) Swap(i, j int) { q.actions[i], q.actions[j] = q.actions[j], q.actions[i] }
func (q *actionQueue) Less(i, j int) bool {
	a, b := &q.actions[i], &q.actions[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

func (c *clock) at(at time.Time, run func()) {
	c.scheduled++
	c.queue.actions = append(c.queue.actions, action{max(at.UnixNano(), c.now.UnixNano()), c.scheduled, run})
	heap.Fix(&c.queue, c.queue.Len()-1)
}

func (c *clock) after(delay time.Duration, run func()) { c.at(c.now.Add(delay), run) }

// runUntil runs what is due by then, and reports whether anything is left.
func (c *clock) runUntil(end time.Time) bool {
	q, atThisInstant := &c.queue, 0
	for q.Len() > 0 && q.actions[0].at <= end.UnixNano() {
		next, last := q.actions[0], q.Len()-1
		q.actions[0], q.actions = q.actions[last], q.actions[:last]
		heap.Fix(q, 0)
		if atThisInstant++; next.at != c.now.UnixNano() {
			c.now, atThisInstant = time.Unix(0, next.at), 0
		} else if atThisInstant > maxAtOneInstant {
			panic("time stands still: a timer is always due")
		}
		next.run()
	}
	return q.Len() > 0
}
