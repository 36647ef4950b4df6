package prefixes

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
)

const (
	// minRest is the least time between two readings, in which events gather.
	minRest = 5 * time.Millisecond
	// confirmDelay is when a reading is repeated. The kernel announces the loss
	// of a link or address before it deletes the routes that depend on it.
	confirmDelay = 500 * time.Millisecond
	// auditInterval bounds the life of a change that sent no event at all.
	auditInterval = time.Minute
)

// Watcher follows the prefixes that this node originates. Its methods may be
// called from any goroutine.
type Watcher struct {
	log    logrus.FieldLogger
	own    uint8 // our route protocol
	events *nl.NetlinkSocket
	dumper *dumper

	wanted  atomic.Pointer[[]config.Prefix]
	imports atomic.Pointer[[]config.Prefix] // the entries that route events are tested against
	current atomic.Pointer[[]Entry]
	stale   atomic.Uint32

	wake, changed, stop chan struct{}
	running, listening  sync.WaitGroup
	closing             sync.Once

	// Owned by run.
	listed  []Entry
	sources []*source
}

// Watch reads the kernel once, so that Current is complete on return, and then
// follows it. Routes of the protocol of own are never imported.
func Watch(entries []config.Prefix, own config.FIB, log logrus.FieldLogger) (*Watcher, error) {
	w, err := open(entries, own, log)
	if err != nil {
		return nil, err
	}
	w.start()
	return w, nil
}

func open(entries []config.Prefix, own config.FIB, log logrus.FieldLogger) (*Watcher, error) {
	w := &Watcher{
		log: log, own: own.Protocol,
		wake: make(chan struct{}, 1), changed: make(chan struct{}, 1), stop: make(chan struct{}),
	}
	var err error
	if w.events, err = openEvents(w.own); err != nil {
		return nil, fmt.Errorf("subscribing to kernel events: %w", err)
	}
	if w.dumper, err = openDumper(); err != nil {
		w.events.Close()
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	w.adopt(entries)
	if _, err := w.read(staleKernel); err != nil {
		w.Close()
		return nil, err
	}
	w.current.Store(new(compose(w.listed, w.sources)))
	return w, nil
}

func (w *Watcher) start() {
	w.listening.Go(w.listen)
	w.running.Go(w.run)
}

// Changed delivers a value after Current has changed, one for any number of changes.
func (w *Watcher) Changed() <-chan struct{} { return w.changed }

// Current returns the prefixes, each once, by address and then by length. The
// slice is shared and must not be changed.
func (w *Watcher) Current() []Entry { return *w.current.Load() }

// Configure replaces the entries without waiting. Their prefixes appear in
// Current in one step, so one that both old and new entries give never goes.
func (w *Watcher) Configure(entries []config.Prefix) {
	w.wanted.Store(new(slices.Clone(entries)))
	w.mark(staleConfiguration)
}

// Close stops the watcher and waits for its goroutines.
func (w *Watcher) Close() {
	w.closing.Do(func() {
		close(w.stop)
		// run uses the socket's descriptor, and listen only ends when it is closed.
		w.running.Wait()
		w.events.Close()
		w.listening.Wait()
		w.dumper.close()
	})
}

func (w *Watcher) mark(stale staleness) {
	if stale == 0 {
		return
	}
	w.stale.Or(uint32(stale))
	signal(w.wake)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// rest waits, and reports whether the watcher is still open.
func (w *Watcher) rest(d time.Duration) bool {
	select {
	case <-w.stop:
		return false
	case <-time.After(d):
		return true
	}
}

func (w *Watcher) listen() {
	for {
		events, _, err := w.events.Receive()
		if err != nil {
			// Events were lost. If the socket stays broken, this becomes polling.
			w.mark(staleKernel)
			if !errors.Is(err, unix.ENOBUFS) && !w.rest(confirmDelay) {
				return
			}
		}
		for _, event := range events {
			w.mark(outdatedBy(event, *w.imports.Load(), w.own))
		}
	}
}

func (w *Watcher) run() {
	recheck := time.NewTimer(confirmDelay)
	defer recheck.Stop()
	for {
		var stale staleness
		next := confirmDelay
		select {
		case <-w.stop:
			return
		case <-w.wake:
			if stale = staleness(w.stale.Swap(0)); stale == 0 {
				continue
			}
		case <-recheck.C:
			stale, next = staleKernel, auditInterval
		}
		began := time.Now()
		if stale&staleConfiguration != 0 && w.adopt(*w.wanted.Load()) {
			stale |= staleKernel
		}
		if w.refresh(stale) != nil || slices.ContainsFunc(w.sources, func(s *source) bool { return s.unsure }) {
			next = confirmDelay
		}
		took := time.Since(began)
		if stale&staleKernel != 0 {
			recheck.Reset(max(next, took))
		}
		if !w.rest(max(minRest, took)) {
			return
		}
	}
}

func (w *Watcher) refresh(stale staleness) error {
	differs, err := w.read(stale)
	if differs || stale&staleConfiguration != 0 {
		if entries := compose(w.listed, w.sources); !slices.Equal(entries, w.Current()) {
			w.current.Store(&entries)
			signal(w.changed)
		}
	}
	return err
}

// adopt takes on new entries, and reports whether one has yet to be read.
func (w *Watcher) adopt(entries []config.Prefix) (unread bool) {
	previous := w.sources
	w.listed, w.sources = nil, nil
	var imports []config.Prefix
	for _, entry := range entries {
		if entry.CIDR.IsValid() {
			w.listed = append(w.listed, Entry{Prefix: entry.CIDR.Masked(), Metric: entry.Metric, Tag: entry.Tag, Intent: entry.Intent})
			continue
		}
		s := &source{Prefix: entry}
		if i := slices.IndexFunc(previous, func(old *source) bool { return sameSelection(old.Prefix, entry) }); i >= 0 {
			*s = *previous[i]
			s.Prefix = entry
		} else {
			unread = true
		}
		w.sources = append(w.sources, s)
		if entry.Import != nil {
			imports = append(imports, entry)
		}
	}
	w.imports.Store(&imports)
	if err := followRoutes(w.events, len(imports) > 0); err != nil && len(imports) > 0 {
		w.log.WithError(err).Warnf("cannot follow route events; imported routes may lag by %v", auditInterval)
	}
	return unread
}

// read brings the stale sources up to date, and reports whether any changed.
func (w *Watcher) read(stale staleness) (differs bool, failure error) {
	subnets := sync.OnceValues(w.dumper.subnets)
	for _, s := range w.sources {
		var found []netip.Prefix
		var err error
		switch {
		case s.Import != nil && stale&staleRoutes != 0:
			found, err = w.dumper.routes(s, w.own)
		case s.Import == nil && stale&staleAddresses != 0:
			var byName map[string][]netip.Prefix
			byName, err = subnets()
			found = s.pickSubnets(byName)
		default:
			continue
		}
		if err != nil {
			failure = fmt.Errorf("reading the %v: %w", s, err)
			if s.problem != err.Error() {
				s.problem = err.Error()
				w.log.WithError(failure).Warn("keeping the prefixes last read, and trying again")
			}
			continue
		}
		differs = differs || !slices.Equal(found, s.found)
		s.found, s.problem = found, ""
		if len(s.doubts) > 0 {
			w.mark(staleRoutes)
		}
	}
	return differs, failure
}
