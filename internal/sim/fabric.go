package sim

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/prefixes"
	"github.com/bgpspf/bgpspf/internal/te"
)

// quietLimit is far beyond the longest timer, the stale time.
const quietLimit = 30 * time.Minute

// Options describe a fabric as a whole.
type Options struct {
	Peering    config.Peering
	OneAS      bool
	Reflectors int // on a management network, meshed with each other
	// Delay is the most that one message or one step of a daemon takes.
	Delay time.Duration
}

// Fabric is a simulated network.
type Fabric struct {
	// Trace, if set, gets every node's events.
	Trace io.Writer
	// RoutesChanged, if set, is called after every write to a kernel.
	RoutesChanged func(*Node)

	Switches, Reflectors []*Node
	Cables               []*Cable

	options Options
	clock   clock
	random  *rand.Rand
	lines   []*line
	pulled  []byte
	digest  uint32
	counts  map[carried]int // nil unless counting
	updates int
	guides  map[netip.Prefix]te.Guide // what every originator of a prefix asks for
	derived uint32                    // how many identities were derived
	err     error
}

// New returns a fabric with its reflectors and no switch.
func New(seed uint64, options Options) *Fabric {
	f := &Fabric{options: options, random: rand.New(rand.NewPCG(seed, 0x5eed)), guides: map[netip.Prefix]te.Guide{}}
	f.clock.now = time.Unix(1_800_000_000, 0)
	for i := range options.Reflectors {
		reflector := f.addNode(fmt.Sprintf("rr%d", i+1), 64512)
		reflector.Config.FIB.Enabled = false
		for _, other := range f.Reflectors {
			f.addManagementLine(reflector, other, false)
		}
		f.Reflectors = append(f.Reflectors, reflector)
	}
	return f
}

func (f *Fabric) addNode(name string, as uint32) *Node {
	number := len(f.Switches) + len(f.Reflectors) + 1
	n := &Node{fabric: f, Config: config.Default(), number: number}
	// Router IDs are in no order, since the largest breaks ties.
	n.id = bgpls.NodeID{AS: as, RouterID: bgpls.RouterID(f.random.Uint32N(1<<15)<<16 | uint32(number))}
	n.Config.Name = name
	n.wipeState()
	return n
}

// AddSwitch adds a switch that has an IPv4 and an IPv6 loopback prefix.
func (f *Fabric) AddSwitch(name string) *Node {
	as := uint32(64512)
	if !f.options.OneAS {
		as = 4_200_000_000 + uint32(len(f.Switches))
	}
	n := f.addNode(name, as)
	n.Config.BGP.Peering = f.options.Peering
	n.Config.Links = []config.Link{config.DefaultLink("p*")}
	high, low := byte(n.number>>8), byte(n.number)
	n.prefixes = []prefixes.Entry{
		{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, high, low}), 32)},
		{Prefix: netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, 14: high, low}), 128)},
	}
	for _, reflector := range f.Reflectors {
		f.addManagementLine(n, reflector, true)
	}
	f.Switches = append(f.Switches, n)
	return n
}

// Clos is the shape of a fabric. With one pod and no tops it has three stages.
type Clos struct {
	Pods, Leaves, Spines int
	Tops                 int // in each plane; spine i of every pod joins plane i
	MarkLeaves           bool
}

// AddClos adds the switches and cables of a Clos, and returns its tiers from the bottom.
func (f *Fabric) AddClos(c Clos) (leaves, spines, tops []*Node) {
	for i := range c.Spines * c.Tops {
		tops = append(tops, f.AddSwitch(fmt.Sprintf("top%d", i+1)))
	}
	for pod := range c.Pods {
		for i := range c.Spines {
			spine := f.AddSwitch(fmt.Sprintf("spine%d-%d", pod+1, i+1))
			for _, top := range tops[i*c.Tops:][:c.Tops] {
				f.Connect(spine, top, 1, 1)
			}
			spines = append(spines, spine)
		}
		for i := range c.Leaves {
			leaf := f.AddSwitch(fmt.Sprintf("leaf%d-%d", pod+1, i+1))
			if c.MarkLeaves {
				leaf.Config.Role = config.RoleLeaf
			}
			for _, spine := range spines[pod*c.Spines:] {
				f.Connect(leaf, spine, 1, 1)
			}
			leaves = append(leaves, leaf)
		}
	}
	return leaves, spines, tops
}

// Nodes returns the reflectors and the switches.
func (f *Fabric) Nodes() []*Node {
	return append(append([]*Node(nil), f.Reflectors...), f.Switches...)
}

// StartAll starts every daemon that is not running, each at its own moment.
func (f *Fabric) StartAll() {
	for _, n := range f.Nodes() {
		f.clock.after(20*f.delay(), n.Start)
	}
}

// Run lets time pass.
func (f *Fabric) Run(d time.Duration) {
	end := f.clock.now.Add(d)
	f.clock.runUntil(end)
	f.clock.now = end
}

// Quiesce lets time pass until no message is in flight and no timer runs.
func (f *Fabric) Quiesce() error {
	if f.clock.runUntil(f.clock.now.Add(quietLimit)) {
		return errors.Join(f.err, fmt.Errorf("still busy after %v", quietLimit))
	}
	return f.err
}

// Digest sums up every byte sent so far, and when.
func (f *Fabric) Digest() uint32 { return f.digest }

func (f *Fabric) noteSent(messages []byte) {
	f.digest = crc32.Update(f.digest+uint32(f.clock.now.Nanosecond()), crc32.IEEETable, messages)
}

func (f *Fabric) delay() time.Duration {
	return time.Duration(1 + f.random.Int64N(int64(f.options.Delay)))
}

func (f *Fabric) fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

func (f *Fabric) trace(n *Node, format string, arguments ...any) {
	if f.Trace != nil {
		_, _ = fmt.Fprintf(f.Trace, "%s %-10s %s\n", f.clock.now.UTC().Format("15:04:05.000"), n.Config.Name, fmt.Sprintf(format, arguments...))
	}
}
