package server

import (
	"context"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/doctor"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// withTiers lends out the topology with its tiers, and this node's index in it.
// It does nothing while the database does not mention this node.
func (s *service) withTiers(ctx context.Context, use func(m *topology.Model, stated []int, self int)) error {
	if err := s.copying.Acquire(ctx, 1); err != nil {
		return refusal(err)
	}
	defer s.copying.Release(1)
	m, err := s.model((*lsdb.DB).TopologyRecords)
	if err != nil {
		return err
	}
	if self := slices.IndexFunc(m.Nodes, func(n topology.Node) bool { return n.ID == m.Self }); self >= 0 {
		use(m, explain.StatedTiers(m), self)
	}
	return nil
}

// noteMiscabling adds to each link the rules that its cable breaks.
func (s *service) noteMiscabling(ctx context.Context, links []*api.Link) error {
	for _, l := range links {
		if fault := doctor.MTUFault(text.Clean(s.node.Config().Name), l); fault != "" {
			l.Problem = joinProblems(fault, l.Problem)
		}
	}
	return s.withTiers(ctx, func(m *topology.Model, stated []int, self int) {
		for _, cable := range explain.Miscabled(m, stated) {
			for _, half := range cable.Links {
				for _, l := range links {
					id, _ := l.Neighbor.ID() // a port with no neighbour matches no node
					if own := m.Links[half]; own.From == self && text.Clean(own.Port) == l.Port && m.Nodes[own.To].ID == id && l.Usable() {
						l.Problem = joinProblems(text.Clean(cable.Problem), l.Problem)
					}
				}
			}
		}
	})
}

func joinProblems(first, second string) string {
	if second == "" {
		return first
	}
	return first + "; " + second
}

func (s *service) AcceptTier(ctx context.Context, request *api.AcceptTierRequest) (*api.AcceptTierResponse, error) {
	var accepted *uint8
	response := &api.AcceptTierResponse{}
	if !request.Forget {
		tier := tiers.Unknown
		if err := s.withTiers(ctx, func(_ *topology.Model, stated []int, self int) { tier = stated[self] }); err != nil {
			return nil, err
		}
		switch {
		case s.node.Config().TierPinned:
			return nil, status.Error(codes.FailedPrecondition, "the configuration pins this node's tier already")
		case tier == tiers.Unknown:
			return nil, status.Error(codes.FailedPrecondition, `this node has no tier, since no link leads to a node with role = "leaf"`)
		case tier > tiers.Max:
			return nil, status.Error(codes.FailedPrecondition, fmt.Sprintf("this node is in tier %d, and the highest is %d", tier, tiers.Max))
		}
		stored := uint8(tier)
		accepted, response.Tier = &stored, uint32(tier)
	}
	if err := s.node.AcceptTier(accepted); err != nil {
		return nil, refusal(err)
	}
	return response, nil
}
