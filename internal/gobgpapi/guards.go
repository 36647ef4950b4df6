package gobgpapi

import (
	"context"
	"slices"

	api "github.com/osrg/gobgp/v3/api"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"
)

func refusal(reason string) error { return status.Error(codes.FailedPrecondition, reason) }

var (
	errLifecycle = refusal("bgpspf starts and stops BGP itself: stop the daemon instead")
	errOwnPeer   = refusal("bgpspf manages this peer: change its configuration instead, or disable the peer")
	errOwnGroup  = refusal("this peer group is in the gobgp-config file: change it, and its members, there")
	errPassword  = refusal("a peer with a password must be in a [[neighbor]] entry or in the gobgp-config file")
	errFileOnly  = refusal("this can be turned on only in the gobgp-config file")
	errLogLevel  = refusal("set level in the [log] table of bgpspf's configuration")
	errLinkState = refusal("the ls table is a view of the link-state database: use bgpspf's own API to add to it")
	errNoAddress = status.Error(codes.InvalidArgument, "the peer has no address")
)

func (*service) StartBgp(context.Context, *api.StartBgpRequest) (*emptypb.Empty, error) {
	return nil, errLifecycle
}

func (*service) StopBgp(context.Context, *api.StopBgpRequest) (*emptypb.Empty, error) {
	return nil, errLifecycle
}

// EnableMrt would let any local user write files with the daemon's rights.
func (*service) EnableMrt(context.Context, *api.EnableMrtRequest) (*emptypb.Empty, error) {
	return nil, errFileOnly
}

// EnableZebra would give the kernel's routes a second writer.
func (*service) EnableZebra(context.Context, *api.EnableZebraRequest) (*emptypb.Empty, error) {
	return nil, errFileOnly
}

func (*service) SetLogLevel(context.Context, *api.SetLogLevelRequest) (*emptypb.Empty, error) {
	return nil, errLogLevel
}

// checkNotOurs refuses to touch a peer that any of the names may stand for.
func (s *service) checkNotOurs(names ...string) error {
	own := s.ownPeers()
	for _, name := range names {
		if _, found := own[s.resolve(name)]; found {
			return errOwnPeer
		}
	}
	return nil
}

func (s *service) checkPeer(peer *api.Peer) error {
	conf := peer.GetConf()
	switch {
	case conf.GetNeighborAddress() == "" && conf.GetNeighborInterface() == "":
		return errNoAddress
	case conf.GetAuthPassword() != "":
		// The listening socket is not GoBGP's, so the key would not be asked for.
		return errPassword
	case s.speaker.OwnsGroup(conf.GetPeerGroup()):
		return errOwnGroup
	}
	return s.checkNotOurs(conf.GetNeighborAddress(), conf.GetNeighborInterface(), peer.GetState().GetNeighborAddress())
}

func (s *service) AddPeer(ctx context.Context, request *api.AddPeerRequest) (*emptypb.Empty, error) {
	if err := s.checkPeer(request.GetPeer()); err != nil {
		return nil, err
	}
	return s.GobgpApiServer.AddPeer(ctx, request)
}

func (s *service) UpdatePeer(ctx context.Context, request *api.UpdatePeerRequest) (*api.UpdatePeerResponse, error) {
	if err := s.checkPeer(request.GetPeer()); err != nil {
		return nil, err
	}
	return s.GobgpApiServer.UpdatePeer(ctx, request)
}

func (s *service) DeletePeer(ctx context.Context, request *api.DeletePeerRequest) (*emptypb.Empty, error) {
	if err := s.checkNotOurs(request.GetAddress(), request.GetInterface()); err != nil {
		return nil, err
	}
	return s.GobgpApiServer.DeletePeer(ctx, request)
}

func (s *service) AddPeerGroup(ctx context.Context, request *api.AddPeerGroupRequest) (*emptypb.Empty, error) {
	if request.GetPeerGroup().GetConf().GetAuthPassword() != "" {
		return nil, errPassword
	}
	return s.GobgpApiServer.AddPeerGroup(ctx, request)
}

// UpdatePeerGroup is refused for the groups of the gobgp-config file, whose
// members it would make anew.
func (s *service) UpdatePeerGroup(ctx context.Context, request *api.UpdatePeerGroupRequest) (*api.UpdatePeerGroupResponse, error) {
	conf := request.GetPeerGroup().GetConf()
	switch {
	case conf.GetAuthPassword() != "":
		return nil, errPassword
	case s.speaker.OwnsGroup(conf.GetPeerGroupName()):
		return nil, errOwnGroup
	}
	return s.GobgpApiServer.UpdatePeerGroup(ctx, request)
}

// AddDynamicNeighbor is refused for those groups too: their passwords are set
// only for the ranges in the file.
func (s *service) AddDynamicNeighbor(ctx context.Context, request *api.AddDynamicNeighborRequest) (*emptypb.Empty, error) {
	if s.speaker.OwnsGroup(request.GetDynamicNeighbor().GetPeerGroup()) {
		return nil, errOwnGroup
	}
	return s.GobgpApiServer.AddDynamicNeighbor(ctx, request)
}

func (s *service) DeletePeerGroup(ctx context.Context, request *api.DeletePeerGroupRequest) (*emptypb.Empty, error) {
	if s.speaker.OwnsGroup(request.GetName()) {
		return nil, errOwnGroup
	}
	return s.GobgpApiServer.DeletePeerGroup(ctx, request)
}

func (s *service) AddPath(ctx context.Context, request *api.AddPathRequest) (*api.AddPathResponse, error) {
	if isLinkState(request.GetPath().GetFamily()) {
		return nil, errLinkState
	}
	return s.GobgpApiServer.AddPath(ctx, request)
}

func (s *service) AddPathStream(stream api.GobgpApi_AddPathStreamServer) error {
	return s.GobgpApiServer.AddPathStream(checkedPaths{stream})
}

type checkedPaths struct {
	api.GobgpApi_AddPathStreamServer
}

func (c checkedPaths) Recv() (*api.AddPathStreamRequest, error) {
	request, err := c.GobgpApi_AddPathStreamServer.Recv()
	if slices.ContainsFunc(request.GetPaths(), func(p *api.Path) bool { return isLinkState(p.GetFamily()) }) {
		return nil, errLinkState
	}
	return request, err
}
