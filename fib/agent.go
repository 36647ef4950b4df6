package fib

import (
	"errors"
	"fmt"
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/bgpspf/bgpspf/internal/flat"
)

// ErrClosed is returned by the methods of an Agent that has been closed.
var ErrClosed = errors.New("the FIB agent is closed")

// options are what tests vary.
type options struct {
	// inline acts as if the kernel had no nexthop objects.
	inline bool
	// eventBytes is the size of the event socket's buffer.
	eventBytes int
	// scanInterval is the shortest pause between periodic scans.
	scanInterval time.Duration
	// cheapMoves is how many routes move in about a millisecond.
	cheapMoves int
	// manyRewrites are worth sparing by the deletion of a member.
	manyRewrites int
	// privateRoutes earn a destination a group of its own; 0 is never.
	privateRoutes int
	// podRoutes do the same for a pod.
	podRoutes int
	// From largeTable IPv4 routes on, those over one port are inline if the table
	// has inlineRatio times as many. Both 0 is never.
	largeTable, inlineRatio int
}

var defaultOptions = options{
	eventBytes: 4 << 20, scanInterval: 20 * time.Second, cheapMoves: 512, manyRewrites: 8,
	privateRoutes: 512, podRoutes: 256, largeTable: 1 << 15, inlineRatio: 128,
}

// Agent keeps the kernel's routes equal to a wanted state. Its methods are safe
// for concurrent use.
type Agent struct {
	log     logrus.FieldLogger
	options options
	// objects is false where next hops must be inline.
	objects bool
	adopted int

	inbox       inbox
	dropper     dropper
	dropperPort uint32
	stopped     chan struct{}
	closeError  error

	// auditing guards auditor, which is nil once closed.
	auditing sync.Mutex
	auditor  *socket

	// Only the agent's goroutine uses these sockets: writer for routes, control
	// for nexthops and small dumps, scanner for route dumps.
	writer, control, scanner, events *socket

	// Only the agent's goroutine changes what follows, but for audited. It holds mu except while
	// it sleeps or waits for the kernel, and readers take mu.
	mu       sync.Mutex
	settings Settings
	compat   compatMode
	sources  [2]source
	links    map[int]kernelLink
	dropped  map[NextHop]bool

	table        table
	destinations []destination
	wantedRoutes int
	labels       labelTable
	discards     map[netip.Prefix]bool // those that came in updates
	narrowed     bool                  // some set was cut to MaxWidth

	groups           flat.Slab[group]
	groupsByHome     map[home][]groupID
	groupByKernelID  map[uint32]groupID
	members          map[NextHop]*member
	memberByKernelID map[uint32]*member
	surplus          []uint32 // nexthop objects of our protocol that are no member
	lastNexthop      uint32
	inlineRefused    bool // the kernel will not ignore routes over ports with no carrier

	// Work to do, most urgent first. All are sets or bounded by the kernel's
	// table, so churn cannot make them grow.
	linksStale, addressesStale, nexthopsStale bool
	unplanned                                 flat.Bitset // slots
	urgent                                    flat.Bitset // of changes, the inline routes that Drop could not mend
	changes                                   flat.Bitset // rows whose route is wrong
	additions                                 flat.Bitset // rows whose route is missing
	chores                                    flat.Bitset // rows to try again
	strays, leftBehind                        []stray     // in our table, and in former ones
	writes                                    []write
	moves                                     []move // only for its memory
	done                                      []func(time.Time)
	scan                                      *scan
	retryAt, tidyAt, tidyBy, scanAt           time.Time

	troubled      flat.Bitset // rows refused or in conflict
	reasons       map[uint32]error
	lastReason    error
	refusedGroups map[groupKey]error
	failedPlans   int
	backoff       time.Duration
	retried       int // rows in the last retry

	holding  bool // adopted routes wait for InStep
	learning bool // a scan is finding out what is there, not checking
	asleep   bool
	audited  bool // an audit is reading routes, and would not know groups made from now on
	// eventsLost holds from an overflow until a whole scan has followed it.
	eventsLost, overflowing bool
	scanHinted              bool

	counters            Status
	errorLog, repairLog *rate.Limiter
}

// Open starts an agent in the calling thread's network namespace. It adopts
// the routes and nexthops that carry our protocol number; if there are such
// routes, it writes nothing until InStep.
func Open(settings Settings, log logrus.FieldLogger) (*Agent, error) {
	return open(settings, log, defaultOptions)
}

func open(settings Settings, log logrus.FieldLogger, o options) (*Agent, error) {
	if err := settings.check(); err != nil {
		return nil, err
	}
	settings.Discard = slices.Clone(settings.Discard)
	a := &Agent{
		log: log, options: o, stopped: make(chan struct{}),
		dropper:          dropper{dropped: map[NextHop]bool{}, objects: map[uint32]NextHop{}},
		table:            table{seed: maphash.MakeSeed()},
		groupsByHome:     map[home][]groupID{},
		groupByKernelID:  map[uint32]groupID{},
		members:          map[NextHop]*member{},
		memberByKernelID: map[uint32]*member{},
		reasons:          map[uint32]error{},
		refusedGroups:    map[groupKey]error{},
		errorLog:         rate.NewLimiter(rate.Every(5*time.Second), 5),
		repairLog:        rate.NewLimiter(rate.Every(5*time.Second), 5),
	}
	for range firstGroup - 1 {
		_, g := a.groups.New()
		g.class = unknownClass
	}
	if err := a.inbox.open(); err != nil {
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := a.start(settings); err != nil {
		a.closeFiles()
		return nil, err
	}
	go a.run()
	return a, nil
}

func (a *Agent) start(settings Settings) (err error) {
	for _, s := range []**socket{&a.writer, &a.control, &a.scanner, &a.auditor, &a.dropper.socket} {
		if *s, err = openSocket(1 << 20); err != nil {
			return err
		}
	}
	if a.events, err = openSocket(a.options.eventBytes); err != nil {
		return err
	}
	a.dropperPort = a.dropper.socket.port

	// No nexthop has ID 0, so this only tells what the kernel lets us do.
	a.control.nameNexthop(unix.RTM_DELNEXTHOP, 0)
	err = a.control.call()
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("changing routes needs CAP_NET_ADMIN: %w", err)
	}
	a.objects = !a.options.inline && !errors.Is(err, unix.EOPNOTSUPP)

	a.labels.present = hasMPLS()
	a.labels.doubt()
	a.compat.open()
	a.useSettings(settings)
	if err := a.subscribe(); err != nil {
		return err
	}
	if err := a.adopt(); err != nil {
		return fmt.Errorf("reading the kernel's routes: %w", err)
	}
	a.wantDiscards(nil, settings.Discard)
	for _, warning := range a.warnings() {
		if warning != a.compat.warning {
			a.log.Warn(warning)
		}
	}
	return nil
}

func (a *Agent) closeFiles() {
	a.dropper.close()
	a.auditing.Lock()
	defer a.auditing.Unlock()
	for _, s := range []*socket{a.writer, a.control, a.scanner, a.events, a.auditor} {
		if s != nil {
			s.close()
		}
	}
	a.auditor = nil
	_ = a.compat.file.Close()
	_ = unix.Close(a.inbox.bell)
}

// Adopted counts the prefixes that had a route of ours at Open. Discard routes
// do not count.
func (a *Agent) Adopted() int { return a.adopted }

// InStep says that the updates so far make up the whole wanted state, backups
// included. The differences are then written, and stale routes swept.
func (a *Agent) InStep() { a.inbox.post(func(m *mail) { m.inStep = true }) }

// Apply changes the wanted state. The agent keeps u's slices. It does not wait
// for the kernel, short of a backlog of four million changes.
//
// done, if not nil, runs on the agent's goroutine once u has been written or
// refused, which for an agent that adopted routes is after InStep. It must not
// block, nor call Configure, Audit or Close.
func (a *Agent) Apply(u Update, done func(time.Time)) {
	a.inbox.waitForRoom()
	a.inbox.post(func(m *mail) {
		m.updates = append(m.updates, u)
		m.backlog += 1 + len(u.Paths) + len(u.Routes) + len(u.Labels) + len(u.Discards) + len(u.Pods)
		if done != nil {
			m.done = append(m.done, done)
		}
	})
}

// Close stops the agent. It either finishes the writes that are due and leaves
// the routes for the next process to adopt, or removes all that is ours.
func (a *Agent) Close(removeRoutes bool) error {
	a.inbox.post(func(m *mail) { m.closing, m.removeRoutes = true, removeRoutes })
	<-a.stopped
	return a.closeError
}
