package sim

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
)

const chaosRounds = 4

// Chaos builds the fabric of a seed, and checks it after each of several
// rounds of overlapping faults. It returns the run's digest. Trace may be nil.
func Chaos(seed uint64, trace io.Writer) (uint32, error) {
	f := randomFabric(seed)
	f.Trace = trace
	f.StartAll()
	for round := 0; ; round++ {
		if err := f.Check(); err != nil {
			return f.Digest(), fmt.Errorf("seed %d, round %d, %+v: %w", seed, round, f.options, err)
		}
		if round == chaosRounds {
			return f.Digest(), nil
		}
		for range 1 + f.random.IntN(6) {
			f.randomFault()
			// From within one message's delay to beyond the grace time.
			f.Run(time.Duration(f.random.Int64N(int64(time.Millisecond) << f.random.IntN(17))))
		}
	}
}

func randomFabric(seed uint64) *Fabric {
	options := Options{
		Peering: []config.Peering{config.PeerPerLink, config.PeerPerNeighbor, config.PeerReflectors, config.PeerSparsely}[seed%4],
		OneAS:   seed/4%2 == 0,
		Delay:   []time.Duration{200 * time.Microsecond, 2 * time.Millisecond, 20 * time.Millisecond}[seed/8%3],
	}
	if options.Peering == config.PeerReflectors {
		options.Reflectors = 1 + int(seed/24%3)
	}
	f := New(seed, options)
	r := f.random
	switch r.IntN(3) {
	case 0:
		f.AddClos(Clos{Pods: 1, Leaves: 2 + r.IntN(4), Spines: 1 + r.IntN(3), MarkLeaves: r.IntN(2) == 0})
	case 1:
		f.AddClos(Clos{Pods: 2, Leaves: 1 + r.IntN(2), Spines: 2, Tops: 1 + r.IntN(2), MarkLeaves: r.IntN(2) == 0})
	default:
		// A random tree, and then random cables, parallel ones too.
		join := func(a, b *Node) { f.Connect(a, b, 1+r.Uint32N(3), 1+r.Uint32N(3)) }
		f.AddSwitch("n1")
		for i := range 2 + r.IntN(8) {
			join(pick(f, f.Switches), f.AddSwitch(fmt.Sprintf("n%d", i+2)))
		}
		for range r.IntN(2 * len(f.Switches)) {
			if a, b := pick(f, f.Switches), pick(f, f.Switches); a != b {
				join(a, b)
			}
		}
	}
	if seed%5 == 4 {
		f.randomViews()
	}
	return f
}

func pick[T any](f *Fabric, among []T) T { return among[f.random.IntN(len(among))] }

func (f *Fabric) randomFault() {
	r := f.random
	sw, node := pick(f, f.Switches), pick(f, f.Nodes())
	comeBack := func() {
		if r.IntN(4) > 0 {
			f.clock.after(time.Duration(r.Int64N(int64(time.Millisecond)<<r.IntN(17))), node.Start)
		}
	}
	switch r.IntN(11) {
	case 0, 1:
		pick(f, f.Cables).Set(CableState(r.IntN(3)))
	case 2:
		for _, c := range f.Cables {
			if c.state != Working {
				c.Set(Working)
			}
		}
		f.StartAll()
	case 3:
		f.ResetSession()
	case 4:
		node.Crash(r.IntN(2) == 0, r.IntN(3) == 0)
		comeBack()
	case 5:
		node.Pause()
		comeBack()
	case 6:
		sw.SetDrain(router.Drain{Node: !sw.drain.Node, Links: sw.drain.Links})
	case 7:
		name, links := pick(f, sw.ends).name, slices.Clone(sw.drain.Links)
		if i := slices.Index(links, name); i >= 0 {
			links = slices.Delete(links, i, i+1)
		} else {
			links = append(links, name)
		}
		sw.SetDrain(router.Drain{Node: sw.drain.Node, Links: links})
	case 8, 9:
		// Few enough that they are often anycast.
		prefix := pick(f, []string{"0.0.0.0/0", "::/0", "192.0.2.0/24", "2001:db8::/32"})
		sw.TogglePrefix(netip.MustParsePrefix(prefix), r.Uint32N(3))
	default:
		if len(f.Reflectors) > 0 {
			sw.SetManagement(pick(f, f.Reflectors), r.IntN(3) == 0)
		}
	}
}
