package server

import (
	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/router"
)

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
