package lsdb

import (
	"cmp"
	"hash/maphash"
	"math"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/flat"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/update"
)

const (
	// pathHold is the least time that a change of path is held, a withdrawn NLRI
	// lingers and a closed session is retained. It outlasts the detection of a
	// dead node, so that its NLRI are known to be useless before any is relayed.
	pathHold = 500 * time.Millisecond
	// hushTime is the least time given to withdrawals to flush dead paths. Twice
	// this must be well within pathHold, for which an NLRI lingers meanwhile.
	hushTime = 150 * time.Millisecond
	// muteTime is the least time that an NLRI stays withdrawn to stop path hunting.
	muteTime = 2 * time.Second
	// lingerLimit bounds the extra time that NLRI linger while others come back.
	lingerLimit = 5 * time.Second
	// settleTime without news means that no more are coming.
	settleTime = 3 * time.Second
	// workPerTick bounds the entries that one Tick cleans up after a session.
	workPerTick = 2048
)

// Settings are the timers and limits of a DB.
type Settings struct {
	LinkDownAdvertise    time.Duration
	PrefixDownAdvertise  time.Duration
	SelfReadvertiseDelay time.Duration
	StaleTime            time.Duration
	// SteadyPaths: a copy is not left for an equal one with a shorter path. With few
	// sessions, any new one would shorten many paths, all to be announced again.
	SteadyPaths bool

	NLRIPerPeer       int
	NLRIPerOriginator int
	Nodes             int
	// Bytes bounds the memory that the daemon needs for the database; 0 is no limit.
	Bytes int
}

// Identity is the node that a DB belongs to.
type Identity struct {
	ID bgpls.NodeID
	// Fingerprint tells this node from another that claims the same ID.
	Fingerprint uint64
	// Epoch is the high half of the first sequence number.
	Epoch uint32
}

// NoticeKind sorts notices, for counters and rate limits.
type NoticeKind uint8

// What a DB reports.
const (
	Malformed          NoticeKind = iota // treated as withdrawn
	AttributeDiscarded                   // the UPDATE was used without it
	OverLimit                            // refused by a limit
	Oversize                             // too large for a peer, and withheld
	OwnNLRI                              // a newer version of ours came back
	Clash                                // two nodes claim one identity
	NotPermitted                         // a prefix that its sender may not originate
	noticeKinds
)

func (k NoticeKind) String() string {
	return [...]string{"malformed", "attribute-discarded", "over-limit", "oversize", "own-nlri", "duplicate-id", "not-permitted"}[k]
}

// Notice is something that an operator should hear of.
type Notice struct {
	Kind NoticeKind
	Peer string // its address, if a peer caused it
	Err  error
}

// DB is a link-state database.
type DB struct {
	// Notify, if set, hears of every notice. It must not call the DB.
	Notify func(Notice)
	// Sighted, if set, hears of every Node NLRI that arrives, also one that a
	// loop check then drops. It must not call the DB.
	Sighted func(bgpls.NodeID, *bgpls.Attribute)
	// Observe, if set, hears of every new version, and of every NLRI that goes.
	// It must not call the DB.
	Observe func(record Record, gone bool)
	// ObserveValue, if set, hears of each writer's value for a key, or nil once it
	// has none. It may call Connected, and nothing else of the DB.
	ObserveValue func(writer bgpls.NodeID, key string, value *kv.Value)

	self     Identity
	settings Settings

	seed      maphash.Seed
	entries   flat.Slab[entry]
	index     flat.Index
	longTails flat.Slab[string]
	copies    flat.Slab[version]
	heads     pool[head]
	templates pool[template]
	paths     pool[struct{}]
	origins   map[bgpls.NodeID]*origin
	cutOff    map[bgpls.NodeID]bool // also those that have no NLRI yet
	members   classSet              // entries with a copy
	nodeEdits uint64
	counts    Counts
	values    flat.Bitset               // key-value NLRI with a copy
	north     map[bgpls.NodeID]kv.Nodes // of the leaves that we feed
	islands   map[bgpls.NodeID]int

	peers  flat.Slab[peer]
	live   []PeerID
	closed []PeerID

	changed classSet // not yet seen by SPF

	followed *classSet // not yet seen by TakeFollowed; nil unless Follow is on
	fed      fedState
	frames   []Frame

	held      agingSet
	hushed    agingSet
	rerouted  flat.Bitset // entries that have lost a path since their last version
	muted     agingSet
	unmuteAt  time.Time
	lingering agingSet
	sweepAt   time.Time
	refreshed time.Time // when a live copy last replaced a stale one
	lingerEnd time.Time // set while the end of lingering is being put off

	looseBytes int                   // of long tails and feeders' views
	linked     map[bgpls.NodeID]bool // nil unless a shared limit is reached
	lacking    bool                  // some peer may have a shortage
	roomAt     time.Time
	refetches  []PeerID

	own      ownState
	suspects map[*origin]*suspicion

	message update.Message
	scratch struct{ nlri, key, attribute []byte }
	packer  packer
}

// New returns an empty database. It holds back End-of-RIB, and leaves old NLRI
// of its own alone, until Settle.
func New(self Identity, settings Settings) *DB {
	db := &DB{
		self:      self,
		seed:      maphash.MakeSeed(),
		origins:   map[bgpls.NodeID]*origin{},
		cutOff:    map[bgpls.NodeID]bool{},
		suspects:  map[*origin]*suspicion{},
		held:      agingSet{period: pathHold},
		hushed:    agingSet{period: hushTime},
		lingering: agingSet{period: pathHold},
		muted:     agingSet{period: muteTime},
		own: ownState{
			sequence: uint64(self.Epoch)<<32 | 1,
			pending:  map[uint32]*pending{},
			rivals:   map[PeerID]claim{},
		},
	}
	for range lastPseudoPeer {
		db.peers.New()
	}
	db.Configure(settings)
	return db
}

// Configure changes timers and limits. Nothing that is stored is dropped.
func (db *DB) Configure(settings Settings) {
	// Half of the range leaves room to add a reserve.
	settings.Bytes = cmp.Or(settings.Bytes, math.MaxInt/2)
	db.settings = settings
	for _, id := range db.sources() {
		db.peer(id).lack.wait = 0
	}
}

// Deadline returns when Tick has work, or the zero time.
func (db *DB) Deadline() time.Time {
	next := deadline.Earliest(db.held.due, db.hushed.due, db.muted.due, db.unmuteAt, db.lingering.due, db.sweepAt, db.own.due)
	next = deadline.Earliest(next, db.fed.deadline(), db.roomAt)
	for _, id := range db.closed {
		next = deadline.Earliest(next, db.peer(id).retainUntil, db.peer(id).reselectAt)
	}
	for _, suspect := range db.suspects {
		next = deadline.Earliest(next, suspect.due)
	}
	return next
}

// Tick does a bounded part of the work that is due.
func (db *DB) Tick(now time.Time) {
	db.cleanUpSessions(now)
	db.hushed.expire(now, func(id uint32) { db.releaseHushed(now, id) })
	db.held.expire(now, func(id uint32) { db.releaseHeld(now, id) })
	db.muted.expire(now, db.flood)
	if deadline.Reached(db.unmuteAt, now) {
		db.unmuteRejoined()
	}
	db.endLingering(now)
	if deadline.Reached(db.sweepAt, now) {
		db.sweep(now)
	}
	db.tickFeeders(now)
	db.confirmClashes(now)
	if deadline.Reached(db.roomAt, now) {
		db.lookForRoom(now)
	}
	if deadline.Reached(db.own.due, now) {
		db.tickOwn(now)
	}
}

func (db *DB) notify(kind NoticeKind, from *peer, err error) {
	db.counts.Notices[kind]++
	notice := Notice{Kind: kind, Err: err}
	if from != nil {
		from.counters.Notices[kind]++
		notice.Peer = from.Address.String()
	}
	if db.Notify != nil {
		db.Notify(notice)
	}
}
