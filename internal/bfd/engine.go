package bfd

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/bgpspf/bgpspf/internal/onehop"
)

// Key names a session. The same link-local address may be on many interfaces.
type Key struct {
	Interface int
	Address   netip.Addr // the peer's; no zone
}

// Session asks for one session.
type Session struct {
	Local      netip.Addr
	Interval   time.Duration
	Multiplier uint8
	AdminDown  bool
	Auth       Auth
	// A change of Generation or Local starts the session afresh.
	Generation uint64
	// Patient says that news of the peer's state also comes another way, and is
	// passed on by Nudge. Its packets may then lie unread for longer.
	Patient bool
	// A change of Nudge sends a packet and reads the peer's now: the path may have changed.
	Nudge uint32
}

// Settings are all that the Engine is to run.
type Settings struct {
	Sessions map[Key]Session
	// PacketRate is how many packets a second an interface may bring, per
	// local address, on top of those that its sessions have asked for.
	PacketRate int
}

// Status is the state of one session.
type Status struct {
	Generation uint64
	State      State
	Diagnostic Diagnostic
	// Alive means up, or down only because one end was put into AdminDown.
	Alive      bool
	Interval   time.Duration // between our packets
	DetectTime time.Duration
	Error      string // why its sockets could not be opened
	OverRate   bool   // its interface has lately brought more than the packet rate
}

// Counters are totals since Start.
type Counters struct {
	Sent, SendErrors uint64
	Received         uint64
	Refused          uint64 // malformed, from off the link, for no session, or not authentic
	RateLimited      uint64
	Timeouts         uint64
	LateTimers       uint64 // wake-ups that came half an interval late, or more
	WorstLateness    time.Duration
}

type counters struct {
	sent, sendErrors, received, refused, rateLimited, timeouts, lateTimers atomic.Uint64
	worstLateness                                                          atomic.Int64
}

// Engine runs sessions. Its methods are safe for concurrent use, and only Close blocks.
type Engine struct {
	poller   *onehop.Poller
	notify   func()
	settings atomic.Pointer[Settings]
	statuses atomic.Pointer[map[Key]Status]
	counters counters
	closing  atomic.Bool
	done     chan struct{}
}

// Start returns an Engine without sessions. It calls notify, which must not
// block, whenever Statuses has changed.
func Start(notify func()) (*Engine, error) {
	poller, err := onehop.NewPoller()
	if err != nil {
		return nil, err
	}
	e := &Engine{poller: poller, notify: notify, done: make(chan struct{})}
	e.statuses.Store(&map[Key]Status{})
	go newLoop(e).run()
	return e, nil
}

// Configure replaces the wanted sessions, and keeps the map. A session that is
// no longer wanted tells its peer AdminDown.
func (e *Engine) Configure(settings Settings) {
	e.settings.Store(&settings)
	e.poller.Wake()
}

// Statuses returns a snapshot that must not be modified.
func (e *Engine) Statuses() map[Key]Status { return *e.statuses.Load() }

// Counters returns the current totals.
func (e *Engine) Counters() Counters {
	c := &e.counters
	return Counters{
		Sent: c.sent.Load(), SendErrors: c.sendErrors.Load(), Received: c.received.Load(),
		Refused: c.refused.Load(), RateLimited: c.rateLimited.Load(), Timeouts: c.timeouts.Load(),
		LateTimers: c.lateTimers.Load(), WorstLateness: time.Duration(c.worstLateness.Load()),
	}
}

// Close tells every peer AdminDown and stops.
func (e *Engine) Close() {
	e.closing.Store(true)
	e.poller.Wake()
	<-e.done
}
