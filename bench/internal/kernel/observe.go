package kernel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// With this many routes right in a row, in random order, about one in as
	// many can still be wrong.
	maxProbes = 20_000
	// The last probesPerKind of each distinct change come first, and then all
	// of those kinds that have at most rareKind.
	probesPerKind, rareKind = 4, 512
	// With flowsPerHop, all flows miss one hop less than once in ten million times.
	flowsPerHop = 17
	// longestSweep of right routes hands over to the check of the whole table.
	longestSweep = 80 * time.Millisecond

	// The pause between two looks is a hundredth of the time so far.
	shortestPause = 50 * time.Microsecond
	pauseDivisor  = 100
	observerNice  = -15
)

// ErrUnfinished says that a kernel was still wrong at the time limit.
var ErrUnfinished = errors.New("the kernel is still wrong")

// Change is what must happen in one node's kernel.
type Change struct {
	Socket        *Socket
	Family        Family
	Before, After Table
}

type probe struct {
	change *Change
	number int
}

func (p probe) want() Ports { return p.change.After.at(p.number) }

// got returns the wanted next hops if the kernel has them, and otherwise others.
func (p probe) got() Ports {
	if p.change.Family == IPv4 {
		return p.change.Socket.lookUp(p.number)
	}
	return judgeFlows(p.change.Before.at(p.number), p.want(), func(flow int) Ports { return p.change.Socket.lookUpFlow(p.number, flow) })
}

// judgeFlows takes a route to have changed if a flow takes a new hop, or all shun the old ones.
func judgeFlows(before, want Ports, lookUp func(flow int) Ports) Ports {
	var seen Ports
	for flow := range flowsPerHop * bits.OnesCount64(uint64(before|want)) {
		port := lookUp(flow)
		// After a lookup has raced with a replace, Linux can answer "no route" for one next
		// hop on one processor until the table next changes. Packets still pass.
		if port == 0 && before != 0 && want != 0 {
			continue
		}
		if port&want == 0 {
			return port
		}
		if port&before == 0 {
			return want
		}
		seen |= port
	}
	if seen != 0 && want&^before == 0 {
		return want
	}
	return seen
}

// Measure runs cause, and returns the time from its start until the kernels
// were right. Then it checks the whole tables. If they are wrong, the clock runs on.
func Measure(ctx context.Context, limit time.Duration, cause func() error, changes ...Change) (time.Duration, error) {
	return observe(ctx, limit, cause, changes, true)
}

// MeasureUnchecked is Measure without the check of the whole tables.
func MeasureUnchecked(ctx context.Context, limit time.Duration, cause func() error, changes ...Change) (time.Duration, error) {
	return observe(ctx, limit, cause, changes, false)
}

func observe(ctx context.Context, limit time.Duration, cause func() error, changes []Change, check bool) (took time.Duration, err error) {
	probes := chooseProbes(changes)
	if len(probes) == 0 {
		return 0, errors.New("the change alters no route")
	}
	for _, c := range changes {
		clear(c.Socket.objects)
		if _, err := c.Socket.readAllObjects(); err != nil {
			return 0, err
		}
	}
	resumeCollector := pauseCollector()
	defer resumeCollector()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	// The cause can block for long after it has had its effect.
	started, caused := make(chan time.Time, 1), make(chan error, 1)
	go func() {
		started <- time.Now()
		err := cause()
		if caused <- err; err != nil {
			cancel(err)
		}
	}()
	defer func() { err = errors.Join(err, <-caused) }()

	for start := <-started; len(probes) > 0; {
		if took, err = await(ctx, start, limit, probes); err != nil || !check {
			break
		}
		resumeCollector()
		if probes, err = findWrong(changes); err != nil {
			break
		}
		// A lookup can pass an IPv6 route that the whole table shows to be too narrow.
		if len(probes) > 0 && (time.Since(start) > limit || ctx.Err() != nil) {
			return limit, cmp.Or(context.Cause(ctx), probes[0].unfinished(limit, "other ports"))
		}
	}
	return took, err
}

// pauseCollector keeps the observer's own runtime from taking a core from the daemon,
// by collecting or by handing memory back.
func pauseCollector() (resume func()) {
	runtime.GC()
	percent := debug.SetGCPercent(-1)
	return sync.OnceFunc(func() {
		if percent >= 0 { // otherwise another observer has paused it, and resumes it
			debug.SetGCPercent(percent)
		}
	})
}

func (p probe) unfinished(limit time.Duration, got string) error {
	return fmt.Errorf("%w after %v: %s sends %v to %s, want %b",
		ErrUnfinished, limit, p.change.Socket.node.Name, p.change.Family.Prefix(p.number), got, p.want())
}

// chooseProbes returns a few prefixes of each kind of change, all of the rare
// kinds, and then a random choice of the others.
func chooseProbes(changes []Change) []probe {
	var first, rare, rest []probe
	seen := 0
	for i := range changes {
		c, kinds := &changes[i], map[[2]Ports][]int{}
		var order [][2]Ports
		for number := range max(len(c.Before), len(c.After)) {
			if kind := [2]Ports{c.Before.at(number), c.After.at(number)}; kind[0] != kind[1] {
				if kinds[kind] == nil {
					order = append(order, kind)
				}
				kinds[kind] = append(kinds[kind], number)
			}
		}
		for _, kind := range order {
			for place, number := range kinds[kind] {
				if p := (probe{c, number}); place >= len(kinds[kind])-probesPerKind {
					first = append(first, p)
				} else if len(kinds[kind]) <= rareKind {
					rare = append(rare, p)
				} else if seen++; len(rest) < maxProbes {
					rest = append(rest, p)
				} else if place := rand.N(seen); place < maxProbes {
					rest[place] = p
				}
			}
		}
	}
	rand.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	return slices.Concat(first, rare, rest)
}

// await waits for each probe in turn, and returns when the last one that it had
// to wait for was seen to be right. While it waits it looks at only that one.
//
// Nexthop objects count as they were last read, so none can come right unnoticed.
// When one has changed, all are read, which spares waiting for each in turn.
// An IPv6 lookup names no object, so all are read after each.
func await(ctx context.Context, start time.Time, limit time.Duration, probes []probe) (took time.Duration, err error) {
	defer takePriority()()
	for i, p := range probes {
		socket, waited := p.change.Socket, i == 0
		socket.news = false
		for got := p.got(); got != p.want(); got = p.got() {
			elapsed := time.Since(start)
			if elapsed > limit {
				return limit, p.unfinished(limit, fmt.Sprintf("ports %b", got))
			}
			if ctx.Err() != nil {
				return 0, context.Cause(ctx)
			}
			// Package time rounds short sleeps up to a millisecond.
			pause := unix.NsecToTimespec(int64(max(shortestPause, elapsed/pauseDivisor)))
			_ = unix.Nanosleep(&pause, nil) // if interrupted, it only looks sooner
			socket.doubt()
			waited = true
		}
		if waited || socket.news {
			took = time.Since(start)
		} else if time.Since(start) > took+longestSweep {
			break
		}
		if socket.news || p.change.Family == IPv6 {
			if more, err := socket.readAllObjects(); err != nil {
				return 0, err
			} else if more {
				took = time.Since(start)
			}
		}
	}
	return took, nil
}

// takePriority lets this goroutine run as soon as it wakes, if that is allowed.
func takePriority() (giveBack func()) {
	runtime.LockOSThread()
	thread := unix.Gettid()
	inverted, err := unix.Getpriority(unix.PRIO_PROCESS, thread) // the system call returns 20 - nice
	raised := err == nil && unix.Setpriority(unix.PRIO_PROCESS, thread, observerNice) == nil
	return func() {
		if raised {
			_ = unix.Setpriority(unix.PRIO_PROCESS, thread, 20-inverted) // lowering needs no privilege
		}
		runtime.UnlockOSThread()
	}
}

func findWrong(changes []Change) (probes []probe, err error) {
	for i := range changes {
		c := &changes[i]
		wrong, err := c.Socket.Differences(c.Family, c.After)
		if err != nil {
			return nil, err
		}
		for _, number := range wrong[:min(len(wrong), maxProbes)] {
			probes = append(probes, probe{c, number})
		}
	}
	return probes, nil
}
