package server

import (
	"iter"
	"net/netip"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/routable"
	"github.com/bgpspf/bgpspf/internal/text"
)

// routePager is decision.Decider's Routes or Unprotected.
type routePager func(d *decision.Decider, cursor uint32, limit int) ([]decision.Route, uint32)

func (s *service) routes(pager routePager) iter.Seq[decision.Route] {
	return func(yield func(decision.Route) bool) {
		for cursor := uint32(0); ; {
			var page []decision.Route
			s.node.ReadDecision(func(d *decision.Decider) { page, cursor = pager(d, cursor, pageSize) })
			for _, route := range page {
				if !yield(route) {
					return
				}
			}
			if cursor == 0 {
				return
			}
		}
	}
}

func (s *service) ListRoutes(request *api.ListRoutesRequest, stream api.RouterService_ListRoutesServer) error {
	selected, err := s.selectRoutes(request.Destination)
	if err != nil {
		return invalid(err)
	}
	converter := s.newRouteConverter()
	routes := func(yield func(*api.Route) bool) {
		var previous *paths
		for route := range selected {
			var message *api.Route
			if p := converter.paths(&route); p == previous && request.OmitRepeats {
				message = &api.Route{Prefix: route.Prefix.String()}
			} else {
				message, previous = p.to(route.Prefix), p
			}
			if !yield(message) {
				return
			}
		}
	}
	return sendChunks(routes, func(chunk []*api.Route) error { return stream.Send(&api.ListRoutesResponse{Routes: chunk}) })
}

func (s *service) selectRoutes(destination string) (iter.Seq[decision.Route], error) {
	all := s.routes((*decision.Decider).Routes)
	if destination == "" {
		return all, nil
	}
	if strings.Contains(destination, "/") {
		outer, err := text.ParsePrefix(destination)
		return func(yield func(decision.Route) bool) {
			for route := range all {
				if routable.Inside(route.Prefix, outer) && !yield(route) {
					return
				}
			}
		}, err
	}
	address, err := text.ParseAddress(destination)
	var found []decision.Route
	s.node.ReadDecision(func(d *decision.Decider) {
		if route, ok := d.Lookup(address); ok {
			found = append(found, route)
		}
	})
	return slices.Values(found), err
}

// paths is a route without its prefix. Many routes share one, and it never changes.
type paths struct {
	metric             uint64
	originators, notes []string
	tags               []uint32
	nextHops, backups  *hopList
	kernelError        string
}

type hopList struct {
	source   []decision.NextHop
	messages []*api.NextHop
}

func (p *paths) to(prefix netip.Prefix) *api.Route {
	return &api.Route{
		Prefix: prefix.String(), Metric: p.metric, Originators: p.originators, Tags: p.tags,
		NextHops: p.nextHops.messages, Backups: p.backups.messages, Error: p.kernelError, Notes: p.notes,
	}
}

func (p *paths) equal(other *paths) bool {
	return p == other || p.metric == other.metric && p.kernelError == other.kernelError &&
		slices.Equal(p.originators, other.originators) && slices.Equal(p.tags, other.tags) && slices.Equal(p.notes, other.notes) &&
		p.nextHops.is(other.nextHops.source) && p.backups.is(other.backups.source)
}

func (h *hopList) is(hops []decision.NextHop) bool { return slices.Equal(h.source, hops) }

// routeConverter serves one listing. It remembers the latest paths of each
// originator, since its prefixes nearly always share them.
type routeConverter struct {
	failing *fib.Agent // nil if the kernel refuses nothing
	latest  map[string]*paths
	last    *paths
}

func (s *service) newRouteConverter() *routeConverter {
	c := &routeConverter{latest: map[string]*paths{}, last: &paths{nextHops: &hopList{}, backups: &hopList{}}}
	if agent := s.node.FIB(); agent != nil && agent.Status().Failed > 0 {
		c.failing = agent
	}
	return c
}

func (c *routeConverter) paths(route *decision.Route) *paths {
	originator := strings.Join(route.Originators, ",")
	similar := c.latest[originator]
	if similar == nil {
		similar = c.last
	}
	p := paths{
		metric: route.Metric, originators: cleanAll(route.Originators), tags: route.Tags, notes: route.Notes,
		nextHops: convertHops(route.NextHops, similar.nextHops), backups: convertHops(route.Backups, similar.backups),
	}
	if c.failing != nil {
		if err := c.failing.RouteError(route.Prefix); err != nil {
			p.kernelError = text.Clean(err.Error())
		}
	}
	if p.equal(similar) {
		return similar
	}
	c.last = new(p)
	c.latest[originator] = c.last
	return c.last
}

func convertHops(hops []decision.NextHop, similar *hopList) *hopList {
	if similar.is(hops) {
		return similar
	}
	list := &hopList{source: hops}
	for _, hop := range hops {
		list.messages = append(list.messages, &api.NextHop{
			Neighbor: apiNode(hop.Neighbor, hop.NeighborName), Port: text.Clean(hop.Interface), Gateway: addressText(hop.Gateway),
			Weight: uint32(hop.Weight), Labels: hop.Labels.Labels(),
		})
	}
	return list
}

func (s *service) ListProtection(_ *api.ListProtectionRequest, stream api.RouterService_ListProtectionServer) error {
	unprotected := func(yield func(*api.UnprotectedPrefix) bool) {
		for route := range s.routes((*decision.Decider).Unprotected) {
			if !yield(&api.UnprotectedPrefix{Prefix: route.Prefix.String(), Reason: string(route.Unprotected)}) {
				return
			}
		}
	}
	err := sendChunks(unprotected, func(chunk []*api.UnprotectedPrefix) error {
		return stream.Send(&api.ListProtectionResponse{Unprotected: chunk})
	})
	if err != nil {
		return err
	}
	var p decision.Protection
	s.node.ReadDecision(func(d *decision.Decider) { p = d.Protection() })
	return stream.Send(&api.ListProtectionResponse{Summary: &api.ProtectionSummary{
		Routes: uint64(p.Routes), Ecmp: uint64(p.ECMP), Backup: uint64(p.Backup), Unprotected: uint64(p.Unprotected),
	}})
}
