package server

import (
	"context"
	"net/http"

	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/internal/web"
)

// startWeb returns the web page, which follows the node until Close.
func (s *Server) startWeb() http.Handler {
	page := web.New(webSource{s.service}, s.log)
	s.goroutines.Go(func() { page.Run(s.closing) })
	return page
}

// webSource reads the database for the page, a page of records to a lock.
type webSource struct{ service *service }

func (w webSource) Revision() (revision web.Revision) {
	w.service.node.ReadDecision(func(d *decision.Decider) {
		status := d.Status()
		revision = web.Revision{Topology: status.Triggers, Prefixes: status.PrefixRuns}
	})
	// The withdrawal of what is down already triggers no SPF.
	w.service.node.ReadRouter(func(r *router.Router) {
		counts := r.DB.Counts()
		revision.Topology ^= uint64(counts.Nodes+counts.Links) << 32
		revision.Partial = r.DB.HoldsView()
	})
	return revision
}

func (w webSource) Topology(ctx context.Context) (*topology.Model, error) {
	return w.read(ctx, (*lsdb.DB).TopologyRecords)
}

func (w webSource) Whole(ctx context.Context) (*topology.Model, error) {
	return w.read(ctx, (*lsdb.DB).Records)
}

func (w webSource) read(ctx context.Context, pager recordPager) (*topology.Model, error) {
	model, err := w.service.model(func(db *lsdb.DB, after uint32, limit int) []lsdb.Record {
		if ctx.Err() != nil {
			return nil
		}
		return pager(db, after, limit)
	})
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return model, err
}
