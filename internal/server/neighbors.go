package server

import (
	"cmp"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/speaker"
	"github.com/bgpspf/bgpspf/internal/text"
)

var sessionStates = map[speaker.State]api.SessionState{
	speaker.StateIdle:        api.SessionState_SESSION_STATE_IDLE,
	speaker.StateConnect:     api.SessionState_SESSION_STATE_CONNECT,
	speaker.StateActive:      api.SessionState_SESSION_STATE_ACTIVE,
	speaker.StateOpenSent:    api.SessionState_SESSION_STATE_OPEN_SENT,
	speaker.StateOpenConfirm: api.SessionState_SESSION_STATE_OPEN_CONFIRM,
	speaker.StateEstablished: api.SessionState_SESSION_STATE_ESTABLISHED,
	speaker.StateDisabled:    api.SessionState_SESSION_STATE_DISABLED,
}

func (s *service) ListNeighbors(_ *api.ListNeighborsRequest, stream api.RouterService_ListNeighborsServer) error {
	return sendChunks(slices.Values(s.neighbors()), func(chunk []*api.Neighbor) error {
		return stream.Send(&api.ListNeighborsResponse{Neighbors: chunk})
	})
}

// neighbors lists the peers, but not the ranges that they may come from.
func (s *service) neighbors() []*api.Neighbor {
	peers := slices.DeleteFunc(s.node.Speaker().Peers(), func(p speaker.PeerStatus) bool { return !p.Address.IsValid() })
	flooding := make([]lsdb.PeerStatus, len(peers))
	var links []router.Link
	s.node.ReadRouter(func(r *router.Router) {
		links = r.Links()
		for i := range peers {
			if id := s.node.PeerOf(peers[i].Session); id != 0 {
				flooding[i] = r.DB.Peer(id)
			}
		}
	})
	names := s.newNamer()
	neighbors := make([]*api.Neighbor, len(peers))
	for i := range peers {
		p := &peers[i]
		neighbors[i] = apiNeighbor(p, &flooding[i])
		// Before its OPEN, a discovered peer is known from its hellos.
		id, name := p.Remote, p.Name
		if at := slices.IndexFunc(links, func(l router.Link) bool { return l.Address == p.Address }); at >= 0 {
			id, name, neighbors[i].Port = links[at].Neighbor, cmp.Or(links[at].NeighborName, name), text.Clean(links[at].Port)
		}
		neighbors[i].Node = apiNode(id, cmp.Or(names.of(id).Name, name))
	}
	return neighbors
}

func apiNeighbor(p *speaker.PeerStatus, flooding *lsdb.PeerStatus) *api.Neighbor {
	n := &api.Neighbor{
		Address: addressText(p.Address), State: sessionStates[p.State], Since: timestamp(p.LastErrorAt),
		Port: text.Clean(cmp.Or(p.Interface, p.Address.Zone())), Discovered: p.Discovered, Reflector: p.Reflector, RouteReflectorClient: p.Client,
		EndOfRib: flooding.GotEndOfRIB, Problem: text.Clean(p.Problem), Establishments: p.Sessions, LastError: text.Clean(p.LastError),
		Key: p.Key,
		Counters: &api.NeighborCounters{
			NlriHeld: uint64(flooding.Received), NlriPending: uint64(flooding.Owed),
			UpdatesReceived: flooding.UpdatesIn, UpdatesSent: flooding.UpdatesOut,
			Malformed: flooding.Notices[lsdb.Malformed], Refused: flooding.Notices[lsdb.OverLimit],
		},
	}
	if p.State != speaker.StateEstablished {
		return n
	}
	n.Since = timestamp(time.Now().Add(-p.Uptime).Round(time.Millisecond))
	if p.SPF {
		n.Families = append(n.Families, config.FamilyLSSPF)
	}
	if p.LS {
		n.Families = append(n.Families, config.FamilyLS)
	}
	for _, family := range p.Families {
		if family != config.FamilyLSSPF && family != config.FamilyLS {
			n.Families = append(n.Families, family)
		}
	}
	return n
}
