package node

import (
	"context"
	"time"

	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/view"
)

// feedViews computes the views of leaves, with no lock held meanwhile. It keeps
// nothing while no peer has one.
func (n *Node) feedViews(ctx context.Context) {
	var feeder *view.Feeder
	var loaded bool // it has had the whole database
	var takes int
	for wait(ctx, n.wakeViews) {
		var work router.ViewWork
		n.edit(func(time.Time) { work = n.router.TakeViewWork(changesPerTake) })
		if len(work.Leaves) == 0 {
			feeder, loaded = nil, false
			continue
		}
		if feeder == nil {
			feeder = view.New()
		}
		feeder.Apply(work.Changes)
		// Churn that never ends must not keep a leaf from its first view either.
		if takes++; work.More && !loaded && takes < maxLoadTakes {
			continue
		}
		loaded, takes = true, 0
		if views := feeder.Views(work.Leaves); len(views) > 0 {
			n.edit(func(time.Time) { n.router.SetViews(views) })
		}
	}
}

// maxLoadTakes is enough for 16 million NLRI.
const maxLoadTakes = 1 << 11
