package link

import (
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

// loop is the state of the goroutine that runs the machines.
type loop struct {
	*Manager
	node    *node
	ids     *linkIDs
	reader  *onehop.Reader
	runners []*runner // sorted by name

	devices       *[]device // as last applied
	sessionsStale bool
	portsStale    bool
	pauseReported bool
}

func newLoop(m *Manager, settings Settings) *loop {
	return &loop{
		Manager: m, node: newNode(settings), ids: newLinkIDs(settings.LinkIDs),
		reader: onehop.NewReader(maxProbe), portsStale: true,
	}
}

func newNode(settings Settings) *node {
	return &node{Settings: settings, profile: settings.Profile, instance: max(rand.Uint64(), 1), started: time.Now()}
}

func (l *loop) run(next time.Time) {
	for !l.closing.Load() {
		l.poller.Wait(next)
		now := time.Now()
		if !next.IsZero() && now.After(next) {
			for _, r := range l.runners {
				r.forgive(now.Sub(next))
			}
		}
		next = l.turn(now)
	}
	l.retireAll(time.Now())
	close(l.toReport)
}

// turn handles all that has happened, and returns when to look again.
func (l *loop) turn(now time.Time) time.Time {
	l.takeOrders(now)
	if devices := l.watcher.current(); devices != l.devices {
		l.applyDevices(now, devices)
	}
	for _, r := range l.runners {
		// Reading before any timer runs keeps our own lateness from ending an adjacency.
		if r.socket != nil && (r.stale || r.due(now) || (r.watched != nil && l.poller.Readable(r.watched))) {
			l.drain(now, r)
		}
	}

	// The statuses are taken after the hellos, so they are at least as new.
	bfdChanged := l.bfdChanged.Swap(false)
	statuses := l.bfd.Statuses()
	var next time.Time
	for _, r := range l.runners {
		if r.stale || (bfdChanged && r.outdated(statuses)) || (r.due(now) && !r.tryCoasting(now)) {
			l.step(now, r, statuses)
		}
		next = deadline.Earliest(next, r.deadline)
	}
	l.publish()
	for _, r := range l.runners {
		l.send(r, r.linkLocal, r.outbox)
		r.outbox = r.outbox[:0]
	}
	return next
}

func (l *loop) takeOrders(now time.Time) {
	if settings := l.settings.Swap(nil); settings != nil {
		settings.Resuming = l.node.Resuming
		if settings.ID != l.node.ID {
			l.retireAll(now)
			settings.Resuming = false
			signals := l.node.signals
			settings.Profile = l.node.profile
			l.node = newNode(*settings)
			l.node.signals = signals
		}
		l.node.Settings = *settings
		l.devices, l.sessionsStale = nil, true
	}
	if signals := l.signals.Swap(nil); signals != nil && (l.node.signals == nil || !maps.Equal(*signals, l.node.signals)) {
		l.node.signals = *signals
		for _, r := range l.runners {
			r.stale = true
		}
	}
	if profile := l.profile.Swap(nil); profile != nil && *profile != l.node.profile {
		l.node.profile, l.devices = *profile, nil
	}
	if grace := l.pause.Swap(nil); grace != nil {
		l.node.pausedUntil = now.Add(*grace)
		for _, r := range l.runners {
			r.revise(now)
			r.stale = true
		}
	}
}

// applyDevices makes the runners match the interfaces. A port that was renamed
// or created again is a new one.
func (l *loop) applyDevices(now time.Time, devices *[]device) {
	reconfigured := l.devices == nil
	l.devices = devices
	previous := make(map[int]*runner, len(l.runners))
	for _, r := range l.runners {
		previous[r.device.index] = r
	}
	l.runners = nil
	for _, d := range *devices {
		link, ok := config.MatchLink(l.node.Links, d.name)
		if !ok {
			continue
		}
		r := previous[d.index]
		if r != nil && r.device.name == d.name {
			delete(previous, d.index)
		} else {
			r = &runner{machine: machine{node: l.node, id: l.ids.of(d.name, *devices)}}
		}
		if reconfigured || !d.equal(r.device) {
			l.configure(now, r, d, link)
		}
		l.runners = append(l.runners, r)
	}
	for _, r := range previous {
		l.retire(now, r)
	}
}

func (l *loop) retireAll(now time.Time) {
	for _, r := range l.runners {
		l.retire(now, r)
	}
	l.runners = nil
}

func (l *loop) step(now time.Time, r *runner, statuses map[bfd.Key]bfd.Status) {
	r.stale, r.statuses = false, statuses
	r.outbox = r.step(now, statuses)
	l.maintainSockets(now, r)
	r.deadline = deadline.Earliest(r.machine.deadline(now), pending(now, r.socketRetry))

	if sessions := r.sessions(); !maps.Equal(sessions, r.wanted) {
		r.wanted, l.sessionsStale = sessions, true
	}
	snapshot := r.snapshot(now)
	if r.socketProblem != "" && r.speaking() {
		snapshot.Problem = r.socketProblem
	}
	if !reflect.DeepEqual(&snapshot, &r.published) {
		r.published, l.portsStale = snapshot, true
	}
}

func (l *loop) publish() {
	if l.portsStale {
		ports := make([]port.Port, len(l.runners))
		for i, r := range l.runners {
			ports[i] = r.published
		}
		l.ports.Store(&ports)
		signal(l.changed)
		signal(l.toReport)
	}
	if l.sessionsStale {
		sessions := map[bfd.Key]bfd.Session{}
		for _, r := range l.runners {
			maps.Copy(sessions, r.wanted)
		}
		l.bfd.Configure(bfd.Settings{Sessions: sessions, PacketRate: l.node.Limits.PacketRate})
	}
	l.portsStale, l.sessionsStale = false, false

	if l.node.pausing() && !l.pauseReported && !slices.ContainsFunc(l.runners, func(r *runner) bool { return !r.acknowledged() }) {
		l.pauseReported = true
		close(l.pauseAcknowledged)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
