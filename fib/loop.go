package fib

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/deadline"
)

const (
	minBackoff = 50 * time.Millisecond
	maxBackoff = 10 * time.Second
	// retryCost spaces out the retries of very many routes, so that they take
	// about a percent of a core.
	retryCost = 200 * time.Microsecond
)

// run is the agent's goroutine. Each turn takes in all news and then does one
// bounded piece of the most urgent work.
func (a *Agent) run() {
	defer close(a.stopped)
	defer a.closeFiles()
	a.mu.Lock()
	defer a.mu.Unlock()
	for {
		m := a.inbox.take()
		a.readMail(m)
		if m.closing {
			a.finish(m.removeRoutes)
			return
		}
		if !a.step() && !a.housekeep() {
			a.sleep()
		}
	}
}

// unlocked runs something slow that changes nothing that readers see.
func (a *Agent) unlocked(slow func()) {
	a.mu.Unlock()
	defer a.mu.Lock()
	slow()
}

func (a *Agent) readMail(m mail) {
	for _, u := range m.updates {
		a.absorb(u)
	}
	a.done = append(a.done, m.done...)
	if m.dropsChanged {
		a.followDrops()
	}
	for _, call := range m.calls {
		call()
	}
	if m.inStep {
		a.release()
	}
}

func (a *Agent) finish(removeRoutes bool) {
	if removeRoutes {
		a.closeError = a.removeAll()
		return
	}
	for a.step() {
		continue
	}
}

// step reads events and does one piece of writing, if there is any to do.
func (a *Agent) step() bool {
	a.readEvents()
	a.refresh()
	if a.labels.dirty {
		a.syncLabels()
	}
	if a.holding {
		return false
	}
	if a.unplanned.Len() > 0 {
		a.plan()
		return true
	}
	if len(a.done) > 0 && a.changes.Len() == 0 && a.additions.Len() == 0 {
		done, now := a.done, time.Now()
		a.done = nil
		a.unlocked(func() {
			for _, call := range done {
				call(now)
			}
		})
	}
	return a.writeSome()
}

// refresh reads again the small tables that are in doubt. If that fails, the
// next retry tries again.
func (a *Agent) refresh() {
	sync := func(stale *bool, read func() error) {
		if !*stale {
			return
		}
		*stale = false
		if err := read(); err != nil {
			a.noteError(err)
			a.scheduleRetry()
		}
	}
	sync(&a.linksStale, a.syncLinks)
	sync(&a.addressesStale, a.syncSources)
	sync(&a.nexthopsStale, a.syncNexthops)
}

// writeSome writes one batch of routes, if any waits.
func (a *Agent) writeSome() bool {
	switch {
	case a.urgent.Len() > 0:
		a.writeQueue(&a.urgent)
	case a.changes.Len() > 0:
		a.writeQueue(&a.changes)
	case a.additions.Len() > 0:
		a.writeQueue(&a.additions)
	case a.chores.Len() > 0:
		a.writeQueue(&a.chores)
	case len(a.strays) > 0:
		a.strays = a.sweepStrays(a.strays)
	case len(a.leftBehind) > 0:
		a.leftBehind = a.sweepStrays(a.leftBehind)
	default:
		return false
	}
	return true
}

// housekeep does one piece of the work that is due by the clock.
func (a *Agent) housekeep() bool {
	now := time.Now()
	due := func(at time.Time) bool { return deadline.Reached(at, now) }
	switch {
	case due(a.tidyAt) && !a.holding:
		a.tidy()
	case due(a.retryAt):
		a.retry()
	case a.scan != nil:
		if err := a.advanceScan(); err != nil {
			a.noteError(err)
		}
	case due(a.scanAt):
		a.linksStale, a.addressesStale, a.nexthopsStale = true, true, true
		a.labels.doubt()
		a.startScan()
	default:
		return false
	}
	return true
}

func (a *Agent) sleep() {
	wake := deadline.Earliest(a.retryAt, a.scanAt)
	if !a.holding {
		wake = deadline.Earliest(wake, a.tidyAt)
	}
	if a.retryAt.IsZero() {
		a.backoff, a.retried = 0, 0
	}
	timeout := unix.NsecToTimespec(int64(max(time.Until(wake), 0)))
	files := []unix.PollFd{{Fd: int32(a.inbox.bell), Events: unix.POLLIN}, {Fd: int32(a.events.fd), Events: unix.POLLIN}}
	a.asleep = true
	a.unlocked(func() { _, _ = unix.Ppoll(files, &timeout, nil) }) // an interruption is one more turn
	a.asleep = false
}

func (a *Agent) shortestBackoff() time.Duration {
	return max(minBackoff, time.Duration(a.troubled.Len())*retryCost)
}

func (a *Agent) scheduleRetry() {
	if a.retryAt.IsZero() {
		a.backoff = max(min(2*a.backoff, maxBackoff), minBackoff)
		a.retryAt = time.Now().Add(max(a.backoff, time.Duration(a.retried)*retryCost))
	}
}

// retry queues again all that the kernel has refused.
func (a *Agent) retry() {
	a.retryAt, a.retried = time.Time{}, a.troubled.Len()
	a.linksStale, a.addressesStale, a.nexthopsStale = true, true, true
	for _, m := range a.members {
		m.waiting = false
	}
	clear(a.refusedGroups)
	a.replanAll()
	a.scheduleTidy()
	for id := a.troubled.After(0); id != 0; id = a.troubled.After(id) {
		a.chores.Add(id)
	}
}
