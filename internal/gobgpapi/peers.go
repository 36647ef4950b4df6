package gobgpapi

import (
	"context"
	"net/netip"
	"slices"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/speaker"
	"github.com/bgpspf/bgpspf/internal/text"
)

// GetBgp adds the port, on which we listen in GoBGP's place.
func (s *service) GetBgp(ctx context.Context, request *api.GetBgpRequest) (*api.GetBgpResponse, error) {
	response, err := s.GobgpApiServer.GetBgp(ctx, request)
	if err == nil {
		response.Global.ListenPort = int32(s.speaker.Port())
	}
	return response, err
}

// ownPeers returns the peers that the daemon manages, by GoBGP's name for them.
func (s *service) ownPeers() map[string]speaker.PeerStatus {
	peers := map[string]speaker.PeerStatus{}
	for _, peer := range s.speaker.Peers() {
		if peer.Address.IsValid() {
			peers[peer.Address.String()] = peer
		}
	}
	return peers
}

// resolve lets a peer be named by its host name or its interface too, since
// link-local addresses are hard to type. Of several, the lowest address counts.
func (s *service) resolve(name string) string {
	if address, err := netip.ParseAddr(name); err == nil {
		return address.String()
	}
	for _, peer := range s.speaker.Peers() {
		if name != "" && peer.Address.IsValid() && (peer.Name == name || peer.Interface == name) {
			return peer.Address.String()
		}
	}
	return name
}

func (s *service) floodingPeers() map[string]lsdb.PeerStatus {
	peers := map[string]lsdb.PeerStatus{}
	s.readDB(func(db *lsdb.DB) {
		for _, peer := range db.Peers() {
			peers[peer.Address.String()] = peer
		}
	})
	return peers
}

// ListPeer counts BGP-LS-SPF under the family "ls".
func (s *service) ListPeer(request *api.ListPeerRequest, stream api.GobgpApi_ListPeerServer) error {
	request.Address = s.resolve(request.GetAddress())
	own, flooding := s.ownPeers(), s.floodingPeers()
	return s.GobgpApiServer.ListPeer(request, editedStream[api.ListPeerResponse]{stream, func(response *api.ListPeerResponse) error {
		peer := response.GetPeer()
		peer.Conf.AuthPassword, peer.State.AuthPassword = "", ""
		peer.State.RemoteCap = harmless(peer.GetState().GetRemoteCap())
		address := peer.GetState().GetNeighborAddress()
		if status, found := own[address]; found {
			addTransport(peer, status)
		}
		if status, found := flooding[address]; found {
			addRoutes(peer, status)
		}
		return stream.Send(response)
	}})
}

// addTransport corrects what GoBGP, which sees only part of a session, reports.
func addTransport(peer *api.Peer, status speaker.PeerStatus) {
	peer.Transport.PassiveMode = status.Passive
	if peer.Conf.Description == "" {
		peer.Conf.Description = status.Name
	}
	if status.State == speaker.StateConnect {
		peer.State.SessionState = api.PeerState_CONNECT
	}
	setCounts(peer.State.Messages.Sent, status.Sent)
	setCounts(peer.State.Messages.Received, status.Received)
	if len(status.Offered) > 0 {
		peer.State.LocalCap = nil
	}
	for _, encoded := range status.Offered {
		if capability, err := bgp.DecodeCapability(encoded); err == nil {
			peer.State.LocalCap = appendCapability(peer.State.LocalCap, capability)
		}
	}
}

func setCounts(m *api.Message, counts speaker.MessageCounts) {
	m.Open, m.Update, m.Notification, m.Keepalive = counts.Open, counts.Update, counts.Notification, counts.Keepalive
	m.Refresh, m.Discarded, m.Total = counts.Refresh, m.Discarded+counts.Discarded, counts.Total()
}

func addRoutes(peer *api.Peer, status lsdb.PeerStatus) {
	for _, family := range peer.GetAfiSafis() {
		if state := family.GetState(); isLinkState(state.GetFamily()) {
			state.Received, state.Accepted, state.Advertised = uint64(status.Received), uint64(status.Received), uint64(status.Sent)
		}
	}
}

// harmless escapes the text in a peer's capabilities, which the gobgp command
// prints as it is.
func harmless(capabilities []*anypb.Any) []*anypb.Any {
	decoded, _ := apiutil.UnmarshalCapabilities(capabilities)
	var list []*anypb.Any
	for _, capability := range decoded {
		switch c := capability.(type) {
		case *bgp.CapFQDN:
			c.HostName, c.DomainName = text.Clean(c.HostName), text.Clean(c.DomainName)
		case *bgp.CapSoftwareVersion:
			c.SoftwareVersion = text.Clean(c.SoftwareVersion)
		}
		list = appendCapability(list, capability)
	}
	return list
}

func appendCapability(list []*anypb.Any, capability bgp.ParameterCapabilityInterface) []*anypb.Any {
	if encoded, err := apiutil.MarshalCapability(capability); err == nil {
		return append(list, encoded)
	}
	return list
}

// ListPeerGroup leaves out passwords.
func (s *service) ListPeerGroup(request *api.ListPeerGroupRequest, stream api.GobgpApi_ListPeerGroupServer) error {
	return s.GobgpApiServer.ListPeerGroup(request, editedStream[api.ListPeerGroupResponse]{stream, func(response *api.ListPeerGroupResponse) error {
		if group := response.GetPeerGroup(); group.GetConf() != nil {
			group.Conf.AuthPassword = ""
		}
		return stream.Send(response)
	}})
}

// ResetPeer extends a soft reset to the link-state families.
func (s *service) ResetPeer(ctx context.Context, request *api.ResetPeerRequest) (*emptypb.Empty, error) {
	response, err := s.GobgpApiServer.ResetPeer(ctx, request)
	if err != nil || !request.GetSoft() {
		return response, err
	}
	for address, peer := range s.ownPeers() {
		if peer.Session == nil || !slices.Contains([]string{address, "", "all"}, request.GetAddress()) {
			continue
		}
		if request.GetDirection() != api.ResetPeerRequest_OUT {
			peer.Session.RequestRefresh()
		}
		if request.GetDirection() != api.ResetPeerRequest_IN {
			peer.Session.Resend()
		}
	}
	return response, nil
}
