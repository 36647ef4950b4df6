package node

import (
	"context"
	"time"

	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/sparse"
)

// planSessions chooses the sessions of sparse peering, with no lock held meanwhile.
func (n *Node) planSessions(ctx context.Context) {
	for wait(ctx, n.wakePlan) {
		var due bool
		n.edit(func(now time.Time) { due = n.router.BeginPlan(now) })
		if !due {
			continue
		}
		var links []sparse.Pair
		n.ReadDecision(func(d *decision.Decider) { links = d.Neighbors() })
		sessions := sparse.Choose(links)
		n.edit(func(now time.Time) { n.router.SetPlan(now, sessions) })
	}
}
