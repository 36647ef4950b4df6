package node

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/time/rate"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
)

// MaxEvents is how many events a node remembers.
const MaxEvents = 1000

// The kinds of event beside the router's and the database's.
const (
	sessionEvent  = "session"
	routesEvent   = "routes"
	prefixesEvent = "prefixes"
	configEvent   = "config"
)

// Event is an entry of a node's history.
type Event struct {
	Time      time.Time
	Kind      string
	Text      string
	Cause     string
	TimeToFIB time.Duration // 0 if no route changed
	Trouble   bool
}

// Observer hears of a node's work. Its functions may be nil. They run under the
// node's locks, so they must be brief and must not call the node.
type Observer struct {
	// Decided follows every run of the decider, which it may read.
	Decided func(decider *decision.Decider, result *decision.Result, took time.Duration)
	// Event gets every event, also those that the history merges.
	Event func(Event)
}

// Observe replaces the observer.
func (n *Node) Observe(observer Observer) { n.observer.Store(&observer) }

// eventLog is the bounded history, and wakes those who wait for a change.
type eventLog struct {
	mu      sync.Mutex
	events  []Event
	changed chan struct{}
}

func (l *eventLog) add(event Event) {
	l.mu.Lock()
	// Prefix churn would push everything else out.
	if last := len(l.events) - 1; last >= 0 && event.Kind == prefixesEvent && l.events[last].Kind == prefixesEvent {
		l.events[last] = event
	} else {
		l.events = append(l.events[max(0, len(l.events)+1-MaxEvents):], event)
	}
	l.mu.Unlock()
	l.announce()
}

func (l *eventLog) announce() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
}

// Changed returns a channel that is closed at the next event or change of a port.
func (n *Node) Changed() <-chan struct{} {
	n.events.mu.Lock()
	defer n.events.mu.Unlock()
	if n.events.changed == nil {
		n.events.changed = make(chan struct{})
	}
	return n.events.changed
}

// Events returns the history, oldest first.
func (n *Node) Events() []Event {
	n.events.mu.Lock()
	defer n.events.mu.Unlock()
	return slices.Clone(n.events.events)
}

// record adds an event to the history and the log.
func (n *Node) record(event Event) {
	event.Time = time.Now()
	n.events.add(event)
	if observe := n.observer.Load().Event; observe != nil {
		observe(event)
	}

	level := logrus.InfoLevel
	switch {
	case event.Trouble:
		level = logrus.WarnLevel
	case event.Kind == routesEvent || event.Kind == prefixesEvent:
		level = logrus.DebugLevel
	}
	if !n.log.IsLevelEnabled(level) {
		return
	}
	entry := n.log.WithField("event", event.Kind)
	if event.Cause != "" {
		entry = entry.WithField("cause", text.Clean(event.Cause))
	}
	if event.TimeToFIB != 0 {
		entry = entry.WithField("time-to-fib", event.TimeToFIB.String())
	}
	entry.Log(level, text.Clean(event.Text))
}

// prefixCause names the first of the prefixes whose routes have changed.
func prefixCause(changes []fib.RouteChange) string {
	if len(changes) == 0 {
		return ""
	}
	cause := changes[0].Prefix.String() + " came or changed"
	if changes[0].Destination == 0 {
		cause = changes[0].Prefix.String() + " went"
	}
	if len(changes) > 1 {
		cause += fmt.Sprintf(", and %d more", len(changes)-1)
	}
	return cause
}

func (n *Node) reportRouterEvent(event router.Event) {
	n.record(Event{Kind: string(event.Kind), Text: event.Text, Trouble: event.Trouble})
}

// noticeLimiter lets a few notices of each kind through, then one a second.
// The router's lock guards it.
type noticeLimiter map[lsdb.NoticeKind]*rate.Limiter

const noticeBurst = 10

func (n *Node) reportNotice(notice lsdb.Notice) {
	if n.notices == nil {
		n.notices = noticeLimiter{}
	}
	if n.notices[notice.Kind] == nil {
		n.notices[notice.Kind] = rate.NewLimiter(1, noticeBurst)
	}
	if !n.notices[notice.Kind].Allow() {
		return
	}
	event := Event{Kind: notice.Kind.String(), Text: notice.Err.Error(), Trouble: true}
	if notice.Peer != "" {
		event.Cause = "peer " + notice.Peer
	}
	n.record(event)
}
