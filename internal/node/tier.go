package node

import (
	"fmt"
	"time"

	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/state"
)

// AcceptTier stores the tier that the node's cables are held to; nil forgets it.
func (n *Node) AcceptTier(tier *uint8) error {
	n.operationsMu.Lock()
	defer n.operationsMu.Unlock()
	if n.isDone() {
		return router.ErrStopping
	}
	if err := n.store.Update(func(s *state.State) { s.AcceptedTier = tier }); err != nil {
		return fmt.Errorf("nothing has changed, since it could not be stored: %w", err)
	}
	what := "forgot the accepted tier"
	if tier != nil {
		what = fmt.Sprintf("accepted tier %d", *tier)
	}
	n.record(Event{Kind: configEvent, Text: what, Cause: "the operator"})
	n.edit(func(now time.Time) { n.router.SetAcceptedTier(now, tier) })
	return nil
}
