package sim

import (
	"container/heap"
	"time"
)

// clock runs actions in the order of their times, and of their scheduling.
type clock struct {
	now       time.Time
	queue     actionQueue
	scheduled uint64
}

type action struct {
	at    time.Time
	order uint64
	run   func()
}

type actionQueue []action

func (q actionQueue) Len() int      { return len(q) }
func (q actionQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q actionQueue) Less(i, j int) bool {
	return q[i].at.Before(q[j].at) || q[i].at.Equal(q[j].at) && q[i].order < q[j].order
}

func (q *actionQueue) Push(x any) {
	a, _ := x.(action)
	*q = append(*q, a)
}

func (q *actionQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func (c *clock) at(at time.Time, run func()) {
	if at.Before(c.now) {
		at = c.now
	}
	c.scheduled++
	heap.Push(&c.queue, action{at, c.scheduled, run})
}

func (c *clock) after(delay time.Duration, run func()) { c.at(c.now.Add(delay), run) }

// runUntil runs what is due by then, and reports whether anything is left.
func (c *clock) runUntil(end time.Time) bool {
	for len(c.queue) > 0 && !c.queue[0].at.After(end) {
		next, _ := heap.Pop(&c.queue).(action)
		c.now = next.at
		next.run()
	}
	return len(c.queue) > 0
}
