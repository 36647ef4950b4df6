package server

import (
	"context"
	"errors"
	"iter"
	"net/netip"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/node"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	// pageSize is how many entries are read under one hold of a lock.
	pageSize = 256
	// chunkBytes is where a message of a stream is cut.
	chunkBytes = 128 << 10
)

// service implements api.RouterService.
type service struct {
	api.UnimplementedRouterServiceServer
	node      *node.Node
	watches   watches
	lastLinks linkMemory
	// copying admits one call at a time that copies the whole LSDB.
	copying *semaphore.Weighted
}

func newService(n *node.Node) *service {
	return &service{
		node:    n,
		watches: watches{shared: map[api.Table]*sharedTable{}, decided: make(chan struct{}, 1)},
		copying: semaphore.NewWeighted(1),
	}
}

// sendChunks passes entries to send, about chunkBytes of them at a time.
func sendChunks[Entry proto.Message](entries iter.Seq[Entry], send func([]Entry) error) error {
	var chunk []Entry
	size := 0
	for entry := range entries {
		chunk = append(chunk, entry)
		if size += proto.Size(entry); size >= chunkBytes {
			if err := send(chunk); err != nil {
				return err
			}
			chunk, size = nil, 0
		}
	}
	if len(chunk) == 0 {
		return nil
	}
	return send(chunk)
}

// namer makes api.Nodes, and asks the decider for each name once.
type namer struct {
	node  *node.Node
	known map[bgpls.NodeID]*api.Node
}

func (s *service) newNamer() namer { return namer{s.node, map[bgpls.NodeID]*api.Node{}} }

// of takes the decider's lock, so it must not be called under the router's.
func (n namer) of(id bgpls.NodeID) *api.Node {
	if n.known[id] == nil {
		var name string
		n.node.ReadDecision(func(d *decision.Decider) { name = d.Name(id) })
		n.known[id] = apiNode(id, name)
	}
	return n.known[id]
}

func apiNode(id bgpls.NodeID, name string) *api.Node {
	result := &api.Node{Asn: id.AS}
	if id.RouterID != 0 {
		result.RouterId = id.RouterID.String()
	}
	if name != id.String() { // the decider's stand-in for a missing name
		result.Name = text.Clean(name)
	}
	return result
}

func addressText(address netip.Addr) string {
	if !address.IsValid() {
		return ""
	}
	return text.Clean(address.String())
}

func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func positiveDuration(d time.Duration) *durationpb.Duration {
	if d <= 0 {
		return nil
	}
	return durationpb.New(d)
}

func invalid(err error) error { return status.Error(codes.InvalidArgument, err.Error()) }

// refusal gives the error of an operation its gRPC code.
func refusal(err error) error {
	switch {
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return status.FromContextError(err).Err()
	case errors.Is(err, router.ErrNotFound):
		return status.Error(codes.NotFound, err.Error())
	case errors.Is(err, router.ErrStopping):
		return errClosing
	}
	return status.Error(codes.FailedPrecondition, err.Error())
}
