package config

import (
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/internal/te"
)

// Config is a checked configuration with every default filled in.
type Config struct {
	Name     string
	AS       uint32     // 0: derived and stored
	RouterID netip.Addr // invalid: derived and stored
	StateDir string
	KeyFile  string // empty: no fabric key
	Role     Role

	View View
	// What leaves with a default view are offered in this node's name.
	DefaultMetric uint32
	Aggregates    []netip.Prefix

	Tier          uint8 // if TierPinned
	TierPinned    bool
	Pod           uint16         // 0: none
	LastResort    bool           // a leaf serves a sibling that has no uplink
	LoopbackPools []netip.Prefix // at most one of each family

	Log    Log
	BGP    BGP
	SPF    SPF
	API    API
	HTTP   HTTP
	FIB    FIB
	MPLS   MPLS
	Limits Limits

	// TE has the switches of traffic engineering and the [[path]] entries, but no label block.
	TE te.Settings

	Links     []Link
	Neighbors []Neighbor
	Prefixes  []Prefix
}

// Role is a node's place in the fabric; empty when it is not stated.
type Role string

// RoleLeaf marks the bottom tier, which carries no transit.
const RoleLeaf Role = "leaf"

// Log is the [log] table.
type Log struct {
	Level  string
	Format string // "text" or "json"
}

// Peering says which discovered neighbours get a BGP session.
type Peering string

// The peering models of RFC 9815 section 4, and of RFC 9816 section 5.2.1.
const (
	PeerPerLink     Peering = "link"
	PeerPerNeighbor Peering = "neighbor"
	PeerReflectors  Peering = "reflector"
	PeerSparsely    Peering = "sparse"
)

// BGP is the [bgp] table.
type BGP struct {
	ListenPort  uint16
	GoBGPConfig string
	Peering     Peering
	ClusterID   netip.Addr // invalid: the router ID
	HoldTime    time.Duration
	Password    string // TCP MD5 key of discovered sessions

	LearnReflectors bool // from neighbours' hellos

	WaitForEndOfRIB bool          // announce a link only after its session's End-of-RIB
	EndOfRIBLimit   time.Duration // 0: wait for ever

	MinAdvertisementInterval time.Duration
	LinkDownAdvertise        time.Duration
	PrefixDownAdvertise      time.Duration
	SelfReadvertiseDelay     time.Duration
	GraceTime                time.Duration // how long a restart may take; 0: no hitless restart
	StaleTime                time.Duration // how long NLRI outlive their last session
}

// Alternates says which neighbours may serve as a backup.
type Alternates string

// The backup policies.
const (
	AlternatesLoopFree   Alternates = "loop-free"
	AlternatesDownstream Alternates = "downstream"
	AlternatesOff        Alternates = "off"
)

// SPF is the [spf] table. The first five values are those of RFC 8405.
type SPF struct {
	InitialDelay time.Duration
	ShortDelay   time.Duration
	LongDelay    time.Duration
	TimeToLearn  time.Duration
	HoldDown     time.Duration

	Alternates Alternates
	DrainStep  time.Duration // the pause between the metric steps of a drain
}

// API is the [api] table.
type API struct {
	Listen   string // HOST:PORT or unix://PATH
	TLSCert  string
	TLSKey   string
	ClientCA string
	Insecure bool // allow plain text on an address that is not loopback
}

// HTTP is the [http] table: metrics, health and the web page.
type HTTP struct {
	Listen string // empty: off
	Web    bool
}

// FIB is the [fib] table.
type FIB struct {
	Enabled    bool
	Table      uint32
	Protocol   uint8
	Metric     uint32
	SourceIPv4 netip.Addr
	SourceIPv6 netip.Addr
	Discard    []netip.Prefix
	// NexthopCompatMode is written to the sysctl of that name; nil leaves it alone.
	NexthopCompatMode *bool
	Resilient         bool
	PodGroups         int
}

// Limits is the [limits] table.
type Limits struct {
	NLRIPerPeer       int
	NLRIPerOriginator int
	Nodes             int
	DatabaseBytes     int // 0: the daemon derives it from the memory that it may use
	NeighborsPerPort  int
	PacketRate        int // hellos, and BFD packets, per second and port
	Watchers          int
	RequestBytes      int
}

// Link is one [[link]] entry.
type Link struct {
	Interface     string // a name or a glob
	Metric        uint32
	ReverseMetric uint32 // the neighbour is asked to add this to its own metric
	Bandwidth     uint64 // bits per second; 0: the port's speed
	SRLG          []uint32
	Colors        uint32 // a bit for each

	// Hello is nil when not stated: on, unless a configured neighbour is attached.
	Hello         *bool
	HelloInterval time.Duration
	BFD           bool
	BFDInterval   time.Duration
	BFDMultiplier uint8

	View View // imposed on the neighbours
	// MayOriginate covers the neighbours' prefixes; nil is any, and empty is none.
	MayOriginate []netip.Prefix
}

// The families that bgpspf serves itself; all other names are GoBGP's.
const (
	FamilyLSSPF = "ls-spf"
	FamilyLS    = "ls"
)

// Neighbor is one [[neighbor]] entry. Exactly one of Address and Range is valid.
type Neighbor struct {
	Address      netip.Addr // a link-local address carries its interface as the zone
	Range        netip.Prefix
	AS           uint32 // 0: any
	Port         uint16
	LocalAddress netip.Addr
	Passive      bool
	Password     string
	FabricKey    *bool // nil when not stated; see TakesFabricKey
	TTLSecurity  uint8 // the most hops to the peer (RFC 5082); 0: off
	HoldTime     time.Duration
	Families     []string

	Reflector            bool
	RouteReflectorClient bool
	View                 View           // imposed on it
	MayOriginate         []netip.Prefix // as in Link, and in place of that

	// For a neighbour that forms a link.
	BFD          bool
	RemoteLinkID uint32
}

// Prefix is one [[prefix]] entry. Exactly one of CIDR, Interface and Import is set.
type Prefix struct {
	CIDR      netip.Prefix
	Interface string // a name or a glob
	Import    *Import
	Filter    []netip.Prefix // for Interface and Import: only prefixes inside these; empty: all
	Metric    uint32
	Tag       uint32     // 0: none
	Intent    *te.Intent // nil: none
}

// Import selects kernel routes.
type Import struct {
	Protocol uint8  // 0: any but the kernel's and our own
	Table    uint32 // never 0
}
