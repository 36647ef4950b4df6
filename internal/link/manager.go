package link

import (
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
)

// pauseWait is how long Pause waits for neighbours that do not answer.
const pauseWait = 300 * time.Millisecond

// Settings are the node's identity and the configuration that concerns links.
type Settings struct {
	ID          bgpls.NodeID
	Name        string
	Fingerprint uint64
	BGPPort     uint16
	Links       []config.Link
	Neighbors   []config.Neighbor
	Limits      config.Limits
	Keys        fabrickey.Ring

	// Configure ignores these.
	Profile  port.Profile      // until SetProfile
	LinkIDs  map[string]uint32 // as stored, by port name; other ports get new IDs
	Resuming bool              // this start follows an announced pause
}

// Counters are totals since Start.
type Counters struct {
	HellosSent, HelloSendErrors uint64
	HellosReceived              uint64
	HellosRefused               uint64 // Port.Problem gives the last reason
	HellosRateLimited           uint64
	Resyncs                     uint64 // dumps of the interfaces after lost netlink events
	BFD                         bfd.Counters
}

// Manager runs the fabric ports. Its methods are safe for concurrent use.
type Manager struct {
	poller  *onehop.Poller
	watcher *watcher
	bfd     *bfd.Engine

	// Orders to the loop, which takes each one out.
	settings atomic.Pointer[Settings]
	signals  atomic.Pointer[map[port.Key]port.Signals]
	profile  atomic.Pointer[port.Profile]
	pause    atomic.Pointer[time.Duration]
	closing  atomic.Bool

	bfdChanged atomic.Bool

	ports             atomic.Pointer[[]port.Port]
	changed           chan struct{}
	toReport          chan struct{}
	pauseAcknowledged chan struct{}

	sent, sendErrors, received, refused, rateLimited atomic.Uint64

	running   sync.WaitGroup
	closeOnce sync.Once
}

// Start returns once Ports lists every matching interface.
func Start(settings Settings, log logrus.FieldLogger) (*Manager, error) {
	poller, err := onehop.NewPoller()
	if err != nil {
		return nil, err
	}
	m := &Manager{
		poller: poller, changed: make(chan struct{}, 1), toReport: make(chan struct{}, 1),
		pauseAcknowledged: make(chan struct{}),
	}
	m.bfd, err = bfd.Start(func() {
		m.bfdChanged.Store(true)
		poller.Wake()
	})
	if err != nil {
		poller.Close()
		return nil, fmt.Errorf("starting BFD: %w", err)
	}
	if m.watcher, err = watch(settings.Links, poller.Wake); err != nil {
		m.bfd.Close()
		poller.Close()
		return nil, err
	}
	l := newLoop(m, settings)
	next := l.turn(time.Now())
	m.running.Go(func() { l.run(next) })
	m.running.Go(func() { m.report(log) })
	return m, nil
}

// Changed delivers a value when Ports has changed. Changes in quick succession
// share one, so a short outage may show only as a rise in Flaps.
func (m *Manager) Changed() <-chan struct{} { return m.changed }

// Ports returns a snapshot, sorted by name, that must not be modified.
func (m *Manager) Ports() []port.Port { return *m.ports.Load() }

// Counters returns the current totals.
func (m *Manager) Counters() Counters {
	return Counters{
		HellosSent: m.sent.Load(), HelloSendErrors: m.sendErrors.Load(), HellosReceived: m.received.Load(),
		HellosRefused: m.refused.Load(), HellosRateLimited: m.rateLimited.Load(),
		Resyncs: m.watcher.resyncs.Load(), BFD: m.bfd.Counters(),
	}
}

// SetSignals replaces what we signal to all neighbours. It never blocks.
func (m *Manager) SetSignals(signals map[port.Key]port.Signals) {
	copied := make(map[port.Key]port.Signals, len(signals))
	maps.Copy(copied, signals)
	m.signals.Store(&copied)
	m.poller.Wake()
}

// Configure applies what differs. Only a change of ID ends all adjacencies.
func (m *Manager) Configure(settings Settings) {
	m.settings.Store(&settings)
	m.poller.Wake()
	m.watcher.match(settings.Links)
}

// Pause asks the neighbours to keep our links for the grace time, and returns
// once they have acknowledged that, or after 300 ms. Only Close may follow.
func (m *Manager) Pause(grace time.Duration) {
	grace = min(grace, maxPause)
	m.pause.Store(&grace)
	m.poller.Wake()
	select {
	case <-m.pauseAcknowledged:
	case <-time.After(pauseWait):
	}
}

// Close stops. Unless Pause came first, the neighbours drop our links at once.
func (m *Manager) Close() {
	m.closeOnce.Do(func() {
		m.closing.Store(true)
		m.poller.Wake()
		m.running.Wait()
		m.watcher.close()
		m.bfd.Close()
		m.poller.Close()
	})
}
