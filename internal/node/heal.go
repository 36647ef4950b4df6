package node

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/state"
)

const (
	identityEvent = "identity"
	// leastLife bounds how often a node changes its identity.
	leastLife = time.Second
)

// Outranked is closed once another node has the better claim to our derived AS
// or router ID. The caller then calls Yield, and starts a new Node.
func (n *Node) Outranked() <-chan struct{} { return n.outranked }

// Yield forgets the derived identity and ends the node. It withdraws nothing,
// since what is announced under that identity may be the other node's.
func (n *Node) Yield() error {
	err := n.store.Update(func(s *state.State) { s.AS, s.RouterID, s.Born = 0, netip.Addr{}, 0 })
	if err != nil {
		return fmt.Errorf("cannot give up the identity: %w", err)
	}
	if err := n.shutDown(false); err != nil {
		n.log.WithError(err).Warn("the old identity did not end cleanly")
	}
	return nil
}

func (n *Node) watchIdentity(ctx context.Context) {
	if !wait(ctx, n.wakeYield) {
		return
	}
	var reason string
	n.ReadRouter(func(r *router.Router) { reason = r.MustYield() })
	n.record(Event{Kind: identityEvent, Text: "starting again with a new identity", Cause: reason, Trouble: true})
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(n.startedAt.Add(leastLife))):
		close(n.outranked)
	}
}
