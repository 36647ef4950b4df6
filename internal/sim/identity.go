package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
)

// leastLife is how long the daemon runs before it gives up an identity.
const leastLife = time.Second

// deriveIdentity picks values that no node has or had.
func (n *Node) deriveIdentity() {
	f := n.fabric
	f.derived++
	n.id = bgpls.NodeID{AS: identity.LastDerivedAS - f.derived, RouterID: bgpls.RouterID(f.random.Uint32N(1<<15)<<16 | 1<<15 | f.derived)}
	n.born = 0
}

// copyIdentity has a node that is not running derive another's AS, router ID or both.
func (n *Node) copyIdentity(other *Node) {
	if !n.heals {
		return
	}
	parts := pick(n.fabric, []identity.Parts{identity.AS, identity.RouterID, identity.AS | identity.RouterID})
	if parts&identity.AS != 0 {
		n.id.AS = other.id.AS
	}
	if parts&identity.RouterID != 0 {
		n.id.RouterID = other.id.RouterID
	}
	n.fabric.trace(n, "derives %v, where %s has %v", n.id, other.Config.Name, other.id)
}

// yieldIfOutranked starts the daemon again under a new identity, withdrawing nothing.
func (p *process) yieldIfOutranked() {
	if !p.heals || p.yielding || p.router.MustYield() == "" {
		return
	}
	p.yielding = true
	p.fabric.clock.at(p.startedAt.Add(leastLife), func() {
		if p.process == p {
			p.fabric.trace(p.Node, "yield: %s", p.router.MustYield())
			p.shutDown()
			p.deriveIdentity()
			p.Start()
		}
	})
}

// checkIdentities wants every collision healed among the nodes that cables join.
func (n *Node) checkIdentities(connected map[*Node]bool) error {
	loopbacks := n.Router().Loopbacks()
	if len(loopbacks) != len(n.Config.LoopbackPools) {
		return fmt.Errorf("%s has the addresses %v from the pools %v", n.Config.Name, loopbacks, n.Config.LoopbackPools)
	}
	for _, other := range n.fabric.Switches {
		switch {
		case other == n || !connected[other]:
		case n.heals && (n.id.AS == other.id.AS || n.id.RouterID == other.id.RouterID):
			return fmt.Errorf("%s is still %v, and %s %v", n.Config.Name, n.id, other.Config.Name, other.id)
		case slices.ContainsFunc(other.Router().Loopbacks(), func(a netip.Addr) bool { return slices.Contains(loopbacks, a) }):
			return fmt.Errorf("%s and %s both keep %v", n.Config.Name, other.Config.Name, loopbacks)
		}
	}
	return nil
}
