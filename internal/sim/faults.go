package sim

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/router"
)

// sharedPrefixes come and go. They are few enough to be anycast often, and some cover others.
var sharedPrefixes = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("192.0.2.128/25"),
	netip.MustParsePrefix("::/0"), netip.MustParsePrefix("2001:db8::/32"),
}

// randomFault is one that any fabric can have.
func (f *Fabric) randomFault() {
	r := f.random
	sw, node := pick(f, f.Switches), pick(f, f.Nodes())
	switch r.IntN(13) {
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
		node.Crash(f.oneIn(2), f.oneIn(3))
		node.mostlyComesBack()
	case 5:
		node.Pause()
		node.mostlyComesBack()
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
		sw.TogglePrefix(pick(f, sharedPrefixes), r.Uint32N(3))
	case 10:
		first := r.IntN(len(f.Switches))
		f.partition(f.Switches[first : first+1+r.IntN(len(f.Switches)-first)])
	case 11:
		pick(f, sw.ends).setMetric(1 + r.Uint32N(3))
	default:
		// A leaf does not bridge a reflector that imposes its view, so all must reach that.
		imposes := func(n config.Neighbor) bool { return n.View == config.ViewDefault }
		if len(f.Reflectors) > 0 && !slices.ContainsFunc(f.Reflectors[0].Config.Neighbors, imposes) {
			sw.SetManagement(pick(f, f.Reflectors), f.oneIn(3))
		}
	}
}

func (n *Node) mostlyComesBack() {
	if f := n.fabric; !f.oneIn(4) {
		f.clock.after(f.anyTime(), n.Start)
	}
}

// partition cuts every cable between some switches and the others, mostly for a while.
func (f *Fabric) partition(side []*Node) {
	state, heals, after := pick(f, []CableState{NoCarrier, Silent}), !f.oneIn(3), f.anyTime()
	for _, c := range f.Cables {
		if slices.Contains(side, c.ends[0].node) != slices.Contains(side, c.ends[1].node) {
			if c.Set(state); heals {
				f.clock.after(after+f.delay(), func() { c.Set(Working) })
			}
		}
	}
}

// fault is randomFault or a stop, and what the features add to them.
func (m *mix) fault() {
	f := m.Fabric
	if m.has(keyValues) {
		m.changeValue(pick(f, f.Nodes()))
	}
	switch sw := pick(f, f.Switches); {
	case m.has(gateways) && f.oneIn(4):
		for _, e := range pick(f, f.named("leaf")).ends {
			if !e.other().node.isLeaf() {
				e.cable.Set(pick(f, []CableState{NoCarrier, Silent}))
			}
		}
	case m.has(collisions) && f.oneIn(6):
		sw.Crash(true, true)
		sw.copyIdentity(pick(f, f.Switches))
		sw.mostlyComesBack()
	case m.has(engineering) && f.oneIn(5):
		next := *sw.Config
		m.randomEngineering(&next)
		sw.Reload(&next)
	case f.oneIn(14):
		node := pick(f, f.Nodes())
		node.Stop()
		f.clock.after(4*time.Second, node.mostlyComesBack)
	default:
		f.randomFault()
	}
}

func (m *mix) changeValue(n *Node) {
	if n.process == nil {
		return
	}
	key, scope := pick(m.Fabric, []string{"a", "b", n.Config.Name}), pick(m.Fabric, []kv.Scope{kv.Fabric, kv.Fabric, kv.South})
	n.process.edit(func(now time.Time) {
		var err error
		if own := n.Router().OwnValues(); len(own) > 0 && m.oneIn(3) {
			m.trace(n, "delete the value of %s", own[0].Key)
			err = n.Router().DeleteValue(now, own[0].Key)
		} else {
			m.trace(n, "set the value of %s, scope %d", key, scope)
			err = n.Router().SetValue(now, key, fmt.Append(nil, n.Config.Name, m.random.Uint32()), scope)
		}
		if !errors.Is(err, router.ErrStopping) {
			m.fail(err)
		}
	})
}
