package server

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
)

var bfdStates = map[string]api.BfdState{
	"":           api.BfdState_BFD_STATE_OFF,
	"admin-down": api.BfdState_BFD_STATE_ADMIN_DOWN,
	"down":       api.BfdState_BFD_STATE_DOWN,
	"init":       api.BfdState_BFD_STATE_INIT,
	"up":         api.BfdState_BFD_STATE_UP,
}

func (s *service) ListLinks(_ *api.ListLinksRequest, stream api.RouterService_ListLinksServer) error {
	links := s.links()
	if err := s.noteMiscabling(stream.Context(), links); err != nil {
		return err
	}
	return sendChunks(slices.Values(links), func(chunk []*api.Link) error { return stream.Send(&api.ListLinksResponse{Links: chunk}) })
}

// links joins what is seen on the ports with what the router makes of it.
func (s *service) links() []*api.Link {
	var judged []router.Link
	var drain router.Drain
	s.node.ReadRouter(func(r *router.Router) {
		judged = r.Links()
		drain, _ = r.Drain()
	})
	ports, names := s.node.Ports(), s.newNamer()
	var links []*api.Link
	for i := range ports {
		p := &ports[i]
		first := len(links)
		for _, l := range judged {
			if l.PortID == p.ID && p.Carrier {
				links = append(links, judgedLink(p, &drain, &l, names))
			}
		}
		for _, static := range p.Statics {
			hasLink := func(l router.Link) bool { return l.PortID == p.ID && l.Address.WithZone("") == static.Address }
			if p.Carrier && !slices.ContainsFunc(judged, hasLink) {
				links = append(links, sessionlessLink(p, &drain, &static))
			}
		}
		if len(links) == first {
			links = append(links, portLink(p, &drain))
		}
	}
	s.lastLinks.recall(links)
	return links
}

// linkMemory holds the last working link of each port. It tells a port that has
// lost its neighbour from one that was never cabled.
type linkMemory struct {
	mu     sync.Mutex
	byPort map[string]lastLink
}

type lastLink struct {
	neighbor string
	flaps    uint64
}

// recall notes the links that work, and annotates the ports that have lost theirs.
func (m *linkMemory) recall(links []*api.Link) {
	m.mu.Lock()
	defer m.mu.Unlock()
	kept := make(map[string]lastLink, len(links))
	for _, l := range links {
		last, known := m.byPort[l.Port]
		if l.Usable() {
			kept[l.Port] = lastLink{cmp.Or(l.Neighbor.GetName(), l.NeighborAddress), l.Flaps}
		} else if _, noted := kept[l.Port]; known && !noted {
			kept[l.Port] = last
		}
		if known && l.NeighborAddress == "" {
			l.Flaps, l.Problem = last.flaps+1, cmp.Or(l.Problem, "it led to "+last.neighbor)
		}
	}
	m.byPort = kept
}

// portLink describes a port with no neighbour.
func portLink(p *port.Port, drain *router.Drain) *api.Link {
	link := &api.Link{
		Port: text.Clean(p.Name), Status: api.LinkStatus_LINK_STATUS_NO_NEIGHBOR, LocalId: p.ID, Mtu: uint32(p.MTU),
		Bandwidth: cmp.Or(p.Config.Bandwidth, p.Speed), Srlgs: p.Config.SRLG, Problem: text.Clean(p.Problem), Refusal: string(p.Refusal),
		Drained: slices.Contains(drain.Links, p.Name), ReverseMetric: cmp.Or(drain.ReverseMetrics[p.Name], p.Config.ReverseMetric),
	}
	if !p.Carrier {
		link.Status = api.LinkStatus_LINK_STATUS_NO_CARRIER
		if link.Problem == "no carrier" { // the status says so
			link.Problem = ""
		}
	}
	return link
}

func sessionlessLink(p *port.Port, drain *router.Drain, static *port.Static) *api.Link {
	link := portLink(p, drain)
	address := static.Address
	if address.Is6() && address.IsLinkLocalUnicast() {
		address = address.WithZone(p.Name)
	}
	link.Status, link.NeighborAddress = api.LinkStatus_LINK_STATUS_DOWN, addressText(address)
	link.Problem = "no BGP-LS-SPF session with the configured neighbour"
	addStatic(link, p, static.Address)
	return link
}

func judgedLink(p *port.Port, drain *router.Drain, l *router.Link, names namer) *api.Link {
	link := portLink(p, drain)
	link.Neighbor = apiNode(l.Neighbor, cmp.Or(l.NeighborName, names.of(l.Neighbor).Name))
	link.NeighborAddress, link.Since, link.Bfd = addressText(l.Address), timestamp(l.Since), api.BfdState_BFD_STATE_OFF
	switch {
	case !l.Up:
		link.Status = api.LinkStatus_LINK_STATUS_DOWN
	case l.Paused:
		link.Status = api.LinkStatus_LINK_STATUS_PAUSED
	case l.Drained:
		link.Status = api.LinkStatus_LINK_STATUS_DRAINED
	default:
		link.Status = api.LinkStatus_LINK_STATUS_UP
	}
	if l.Up {
		link.Metric = l.Metric
	}
	if l.Configured {
		addStatic(link, p, l.Address.WithZone(""))
	} else if i := slices.IndexFunc(p.Neighbors, func(n port.Neighbor) bool { return n.ID == l.Neighbor }); i >= 0 {
		addHello(link, &p.Neighbors[i])
	}
	if l.Outdated {
		link.Problem = "avoided: the topology has changed while the neighbour restarts"
	}
	link.Problem = cmp.Or(text.Clean(l.Reason), link.Problem)
	return link
}

func addHello(link *api.Link, n *port.Neighbor) {
	link.NeighborPort, link.RemoteId, link.NeighborMtu = text.Clean(n.PortName), n.LinkID, uint32(n.MTU)
	link.Key = n.Key.String()
	addLiveness(link, n.BFD, n.Flaps, !n.DampedUntil.IsZero(), n.Problem)
	if link.Status == api.LinkStatus_LINK_STATUS_DOWN && !n.TwoWay {
		link.Status = api.LinkStatus_LINK_STATUS_ONE_WAY
	}
}

func addStatic(link *api.Link, p *port.Port, address netip.Addr) {
	for _, static := range p.Statics {
		if static.Address == address {
			addLiveness(link, static.Session, static.Flaps, !static.DampedUntil.IsZero(), static.Problem)
		}
	}
}

func addLiveness(link *api.Link, bfd port.Liveness, flaps uint32, damped bool, problem string) {
	link.Bfd, link.BfdDetectionTime, link.Flaps = bfdStates[bfd.State], positiveDuration(bfd.DetectTime), uint64(flaps)
	link.Problem = cmp.Or(text.Clean(problem), link.Problem)
	if damped && link.Status == api.LinkStatus_LINK_STATUS_DOWN {
		link.Status = api.LinkStatus_LINK_STATUS_DAMPED
	}
}
