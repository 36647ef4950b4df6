package node

import (
	"fmt"
	"time"

	"github.com/bgpspf/bgpspf/internal/state"
)

// AcceptTier stores the tier that the node's cables are held to; nil forgets it.
func (n *Node) AcceptTier(tier *uint8) error {
	what := "forgot the accepted tier"
	if tier != nil {
		what = fmt.Sprintf("accepted tier %d", *tier)
	}
	return n.changeStored(configEvent, what, func(s *state.State) { s.AcceptedTier = tier },
		func(now time.Time, _ *state.State) { n.router.SetAcceptedTier(now, tier) })
}
