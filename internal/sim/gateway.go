package sim

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// checkGateways follows the packets that gateways of last resort must carry. The
// model knows no gateway, so if any serves they are then switched off for it.
func (m *mix) checkGateways() error {
	if err := m.Quiesce(); err != nil || !m.has(gateways) {
		return err
	}
	t, served := m.truth(), false
	for _, sibling := range t.switches {
		gateways := sibling.neighbors(func(n *Node) bool { return n.Config.LastResort && n.hasUplink() && !n.drain.Node })
		if !sibling.isLeaf() || sibling.hasUplink() || len(gateways) == 0 {
			continue
		}
		// With several, a default route may lead to one that is cut off.
		if served = true; len(gateways) == 1 {
			if err := sibling.checkServedBy(gateways[0], t); err != nil {
				return fmt.Errorf("with %s as the gateway of %s, %w", gateways[0].Config.Name, sibling.Config.Name, err)
			}
		}
	}
	if !served {
		return nil
	}
	for _, n := range t.switches {
		for _, p := range t.Prefixes {
			if err := n.Delivers(p.Prefix); errors.Is(err, errLoop) {
				return err
			}
		}
	}
	m.setLastResorts(false)
	return nil
}

// checkServedBy wants a sibling to reach, and be reached by, all that its gateway is.
func (n *Node) checkServedBy(gateway *Node, t *truth) error {
	loopback := func(of *Node) netip.Prefix { return of.prefixes[0].Prefix }
	// With a view, the way out is a default route. A real one beats it, the sibling's own or that
	// of another leaf beside it, and so does a strict guide's discard.
	wayOut := netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	borders := n.neighbors(func(far *Node) bool { return far != gateway && far.originates(wayOut) })
	takesWayOut := !n.holdsView() && !gateway.holdsView() || !n.originates(wayOut) && len(borders) == 0 && !n.discardsAsGuided(wayOut)
	for _, other := range t.switches {
		var out, in error
		if !other.hasUplink() && other.isLeaf() {
			continue
		}
		if gateway.Delivers(loopback(other)) == nil && takesWayOut {
			out = n.Delivers(loopback(other))
		}
		if other.Delivers(loopback(gateway)) == nil {
			in = other.Delivers(loopback(n))
		}
		if err := cmp.Or(out, in); err != nil {
			return err
		}
	}
	return nil
}

func (m *mix) setLastResorts(on bool) {
	for _, n := range m.lastResorts {
		if next := *n.Config; next.LastResort != on {
			next.LastResort = on
			n.Reload(&next)
		}
	}
}

// neighbors returns those that match and that a working link leads to.
func (n *Node) neighbors(matches func(*Node) bool) (found []*Node) {
	for _, e := range n.ends {
		if far := e.other().node; e.cable.carriesTraffic() && matches(far) && !slices.Contains(found, far) {
			found = append(found, far)
		}
	}
	return found
}

func (n *Node) hasUplink() bool {
	return len(n.neighbors(func(far *Node) bool { return !far.isLeaf() })) > 0
}
