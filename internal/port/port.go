package port

import (
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/identity"
)

// Port is an interface that a [[link]] entry matches.
type Port struct {
	Name      string
	Index     int
	ID        uint32 // our link identifier; it follows the name across restarts
	MTU       int
	Speed     uint64 // bits per second; 0: unknown
	Carrier   bool
	LinkLocal netip.Addr     // no zone; invalid until duplicate address detection ends
	Addresses []netip.Prefix // with host bits; not link-local
	Config    config.Link
	Hello     bool       // hellos are enabled here
	Neighbors []Neighbor // sorted by ID; empty without carrier
	Statics   []Static   // sorted by address
	Problem   string
	Refusal   Refusal // if Problem is about refused packets
	// Twin is a node whose hellos are refused because it has our router ID.
	Twin identity.Rival
}

// Key names one neighbour on one port. In a map of Signals, the zero Neighbor
// stands for all of the port's neighbours that have no entry, future ones too.
type Key struct {
	Port     uint32 // Port.ID
	Neighbor bgpls.NodeID
}

// Signals are what a node asks of, or tells, one neighbour. Hellos carry them.
type Signals struct {
	WantSession bool
	AddMetric   uint32
	Drained     bool
}

// Neighbor is a node whose hellos arrive on a port.
type Neighbor struct {
	ID        bgpls.NodeID
	Name      string
	PortName  string
	LinkID    uint32
	MTU       int
	LinkLocal netip.Addr // no zone
	Addresses []netip.Prefix
	BGPPort   uint16
	Uptime    time.Duration // of its daemon, when first heard
	MetAt     time.Time     // when this adjacency began; a pause does not end one
	Signals   Signals
	Profile   Profile
	Key       fabrickey.ID // that signed its last hello

	// TwoWay means that it hears us too.
	TwoWay bool
	// Usable means two-way, full-size packets pass, BFD is up if both ends ask
	// for it, and neither end damps the link. It stays true through a pause,
	// until the grace time ends or carrier goes.
	Usable bool
	// Paused lasts from its announcement until it is back and BFD is up again.
	Paused bool
	// Problem says why it is not usable, or holds a warning.
	Problem string

	Since       time.Time // when Usable last changed, or when it was first heard
	PausedUntil time.Time // the end of its grace time
	DampedUntil time.Time // zero unless one of the ends damps the link
	Flaps       uint32    // how often it stopped being usable
	BFD         Liveness
}

// Static is a configured neighbour that is attached to a port.
type Static struct {
	Address netip.Addr // no zone
	BFD     bool
	Alive   bool // with carrier: true without BFD

	Problem     string
	DampedUntil time.Time
	Flaps       uint32
	Session     Liveness
}

// Liveness describes a BFD session. It is zero where none runs.
type Liveness struct {
	State      string        // "admin-down", "down", "init" or "up"
	Interval   time.Duration // between our packets
	DetectTime time.Duration
}
