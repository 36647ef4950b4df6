package node

import (
	"context"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/link"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/state"
)

const (
	// dropMemory is far longer than SPF takes to stop wanting a dead next hop.
	dropMemory = 10 * time.Minute
	// dropPatience is how long the news of a lost carrier waits for our repair.
	// The kernel makes that repair itself, and takes no request until it has
	// walked its whole table.
	dropPatience = time.Millisecond
)

func (n *Node) linkSettings(c *config.Config) link.Settings {
	return link.Settings{
		ID: n.self.ID, Name: c.Name, Fingerprint: n.self.Fingerprint, BGPPort: c.BGP.ListenPort,
		Links: c.Links, Neighbors: c.Neighbors, Limits: c.Limits, Keys: n.Keys(),
		LinkIDs: n.store.Get().LinkIDs, Resuming: n.resuming,
	}
}

func (n *Node) followPorts(ctx context.Context) {
	n.storeLinkIDs()
	for wait(ctx, n.links.Changed()) {
		n.syncPorts()
		n.events.announce()
		n.storeLinkIDs()
	}
}

// syncPorts repairs the FIB around the links that have died, and then tells
// the router, so that the repair waits for no SPF and no UPDATE.
func (n *Node) syncPorts() {
	n.portsMu.Lock()
	defer n.portsMu.Unlock()
	ports := n.links.Ports()

	var silent, noCarrier []fib.NextHop
	if n.fib != nil {
		n.edit(func(time.Time) { silent, noCarrier = n.router.Failing(ports) })
	}
	repairThenTell(silent, noCarrier, n.fib.Drop, func() {
		n.edit(func(now time.Time) {
			for _, hop := range slices.Concat(silent, noCarrier) {
				n.dropped[hop] = now
			}
			n.router.SetPorts(now, ports)
		})
	})
}

// repairThenTell calls tell once the silent next hops are dropped, however long
// that takes. It returns when all are, since the next snapshot may restore them.
func repairThenTell(silent, noCarrier []fib.NextHop, drop func(fib.NextHop), tell func()) {
	for _, hop := range silent {
		drop(hop)
	}
	if len(noCarrier) == 0 {
		tell()
		return
	}
	repaired := make(chan struct{})
	go func() {
		defer close(repaired)
		for _, hop := range noCarrier {
			drop(hop)
		}
	}()
	select {
	case <-repaired:
	case <-time.After(dropPatience):
	}
	tell()
	<-repaired
}

// restoreNextHops lets the FIB use again the next hops whose links are back.
func (n *Node) restoreNextHops(now time.Time, adjacencies []decision.Adjacency) {
	for hop, droppedAt := range n.dropped {
		back := slices.ContainsFunc(adjacencies, func(a decision.Adjacency) bool { return a.IPv4 == hop || a.IPv6 == hop })
		if back || now.Sub(droppedAt) > dropMemory {
			n.fib.Restore(hop)
			delete(n.dropped, hop)
		}
	}
}

// maxAbsentPorts keeps ports that come and go under new names from filling the state file.
const maxAbsentPorts = 4096

// storeLinkIDs keeps new ports' IDs, so that a restart changes no Link NLRI.
func (n *Node) storeLinkIDs() {
	ports, stored := n.links.Ports(), n.store.Get().LinkIDs
	if !slices.ContainsFunc(ports, func(p port.Port) bool { return stored[p.Name] != p.ID }) {
		return
	}
	err := n.store.Update(func(s *state.State) {
		if len(s.LinkIDs) >= len(ports)+maxAbsentPorts {
			clear(s.LinkIDs)
		}
		for _, p := range ports {
			s.LinkIDs[p.Name] = p.ID
		}
	})
	if err != nil {
		n.log.WithError(err).Error("cannot store the link IDs; the next restart may not be hitless")
	}
}
