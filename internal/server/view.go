package server

import (
	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// judgeByView turns a leaf's model into what its drain guard must look at: the
// routes that it was given, less the expendable ones. In a view an upstream
// stands for all that lies behind it, so none may pass for a mere spine.
func (s *service) judgeByView(model *topology.Model) error {
	var holds bool
	if s.node.ReadRouter(func(r *router.Router) { holds = r.DB.HoldsView() }); !holds {
		return nil
	}
	model.Prefixes = nil
	for record := range s.records((*lsdb.DB).Records) {
		// Both were parsed when they were stored.
		nlri, _ := bgpls.ParseNLRI(record.NLRI)
		attribute, _ := bgpls.ParseAttribute(nlri.Type, record.Attribute)
		if !nlri.Type.IsPrefix() || !lsdb.IsGiven(&nlri) || lsdb.IsExpendable(&attribute) {
			continue
		}
		if err := model.Add(record.NLRI, record.Attribute); err != nil {
			return err
		}
	}
	for i := range model.Nodes {
		if node := &model.Nodes[i]; node.Status == bgpls.StatusUp {
			node.Status = bgpls.StatusNoTransit
		}
	}
	return nil
}

// describeView adds to a status whether the node holds a view, and whose.
func (s *service) describeView(status *api.Status, neighbors []*api.Neighbor) (warnings []string) {
	var feeder bgpls.NodeID
	var fed bool
	s.node.ReadRouter(func(r *router.Router) {
		if r.DB.HoldsView() {
			status.View = string(config.ViewDefault)
			feeder, fed = r.DB.Feeder()
		}
	})
	if !fed {
		if status.View != "" && status.Ready {
			return []string{"no peer feeds this leaf a view, so its routes do not follow the fabric"}
		}
		return nil
	}
	var name string
	s.node.ReadDecision(func(d *decision.Decider) { name = d.Name(feeder) })
	status.Feeder = apiNode(feeder, name)
	// A reflector is no neighbour, so only its session tells its name.
	for _, n := range neighbors {
		if id, err := n.GetNode().ID(); err == nil && id == feeder && n.GetNode().GetName() != "" {
			status.Feeder = n.GetNode()
		}
	}
	return nil
}
