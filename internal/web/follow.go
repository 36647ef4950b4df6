package web

import (
	"context"
	"runtime/debug"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/topology"
)

const (
	checkInterval = 200 * time.Millisecond
	// After work that took d, the same work waits for so many times d.
	drawingRest = 4
	censusRest  = 100
	// maxAge catches, for a viewer, what changes no revision, such as a name.
	maxAge = 30 * time.Second
)

// Run keeps the drawing up to date until ctx ends. It follows the topology even
// with no viewer, to know of the links that went.
func (p *Page) Run(ctx context.Context) {
	f := follower{Page: p}
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(checkInterval, drawingRest*f.step(ctx))):
		}
	}
}

type follower struct {
	*Page
	memory memory

	drawn   uint64 // Revision.Topology
	drawnAt time.Time

	census     census
	counted    uint64 // Revision.Prefixes
	nextCensus time.Time
}

// step draws the fabric if it has changed, and returns how long that took.
func (f *follower) step(ctx context.Context) time.Duration {
	defer func() {
		// A fault in a picture must not stop the routing.
		if cause := recover(); cause != nil {
			f.log.Errorf("drawing the web page failed: %v\n%s", cause, debug.Stack())
		}
	}()
	revision, watched := f.source.Revision(), f.takeWatched()
	recounted := watched && f.count(ctx, revision.Prefixes)
	started := time.Now()
	outdated := f.drawnAt.IsZero() || revision.Topology != f.drawn || watched && started.Sub(f.drawnAt) > maxAge
	if !outdated && !recounted {
		return 0
	}
	f.drawn, f.drawnAt = revision.Topology, started
	model, err := f.source.Topology(ctx)
	if err == nil {
		err = f.publish(draw(f.memory.recall(started, model), f.census))
	}
	f.report(ctx, err)
	return time.Since(started)
}

// count takes a census if one is due, and reports whether it did.
func (f *follower) count(ctx context.Context, revision uint64) bool {
	started := time.Now()
	if f.census != nil && revision == f.counted || started.Before(f.nextCensus) {
		return false
	}
	model, err := f.source.Whole(ctx)
	if err != nil {
		f.nextCensus = started.Add(maxAge)
		f.report(ctx, err)
		return false
	}
	f.census, f.counted = takeCensus(model), revision
	f.nextCensus = started.Add(censusRest * time.Since(started))
	return true
}

func (f *follower) report(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		f.log.WithError(err).Warn("the web page cannot read the topology")
	}
}

func (p *Page) takeWatched() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	watched := p.watched || len(p.viewers) > 0
	p.watched = false
	return watched
}

// A census is what the drawing needs to know of each node's prefixes.
type census map[bgpls.NodeID]holdings

type holdings struct {
	count int
	// sample is a subnet if the node has one: that is all that tiers depend on.
	sample topology.Prefix
}

func takeCensus(m *topology.Model) census {
	byIndex := make([]holdings, len(m.Nodes))
	for _, p := range m.Prefixes {
		h := &byIndex[p.Node]
		if !p.Down {
			h.count++
		}
		if p.Prefix.Bits() > 0 && !p.Prefix.IsSingleIP() {
			h.sample = p
		}
	}
	c := make(census, len(m.Nodes))
	for i, n := range m.Nodes {
		c[n.ID] = byIndex[i]
	}
	return c
}
