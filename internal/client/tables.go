package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/netip"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

type listCall[Request, Chunk any] func(context.Context, *Request, ...grpc.CallOption) (grpc.ServerStreamingClient[Chunk], error)

// each passes every chunk of a stream to use.
func each[Request, Chunk any](ctx context.Context, call listCall[Request, Chunk], request *Request, use func(*Chunk) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := call(ctx, request)
	if err != nil {
		return err
	}
	for {
		chunk, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := use(chunk); err != nil {
			return err
		}
	}
}

func gather[Request, Chunk, Entry any](ctx context.Context, call listCall[Request, Chunk], request *Request, entries func(*Chunk) []Entry) ([]Entry, error) {
	var all []Entry
	err := each(ctx, call, request, func(chunk *Chunk) error {
		all = append(all, entries(chunk)...)
		return nil
	})
	return all, err
}

// Status returns the daemon's status.
func (c *Client) Status(ctx context.Context) (*api.Status, error) {
	response, err := c.GetStatus(ctx, &api.GetStatusRequest{})
	return response.GetStatus(), err
}

// Neighbors returns the BGP peers, by name and address.
func (c *Client) Neighbors(ctx context.Context) ([]*api.Neighbor, error) {
	all, err := gather(ctx, c.ListNeighbors, &api.ListNeighborsRequest{}, (*api.ListNeighborsResponse).GetNeighbors)
	slices.SortFunc(all, func(a, b *api.Neighbor) int {
		return cmp.Or(compareNodes(a.Node, b.Node), text.Natural(a.Address, b.Address))
	})
	return all, err
}

// Links returns the daemon's own links, by port.
func (c *Client) Links(ctx context.Context) ([]*api.Link, error) {
	all, err := gather(ctx, c.ListLinks, &api.ListLinksRequest{}, (*api.ListLinksResponse).GetLinks)
	slices.SortFunc(all, func(a, b *api.Link) int {
		return cmp.Or(text.Natural(a.Port, b.Port), text.Natural(a.NeighborAddress, b.NeighborAddress))
	})
	return all, err
}

// Events returns the newest events, oldest first; all of them if limit is 0.
func (c *Client) Events(ctx context.Context, limit uint32) ([]*api.Event, error) {
	return gather(ctx, c.ListEvents, &api.ListEventsRequest{Limit: limit}, (*api.ListEventsResponse).GetEvents)
}

// LSDB returns entries of the database, by originator and type.
func (c *Client) LSDB(ctx context.Context, request *api.ListLsdbRequest) ([]*api.LsdbEntry, error) {
	all, err := gather(ctx, c.ListLsdb, request, (*api.ListLsdbResponse).GetEntries)
	slices.SortFunc(all, func(a, b *api.LsdbEntry) int {
		if order := cmp.Or(compareNodes(a.Originator(), b.Originator()), cmp.Compare(a.Type, b.Type)); order != 0 {
			return order
		}
		return cmp.Or(
			compareNodes(a.GetLink().GetRemote(), b.GetLink().GetRemote()),
			comparePrefixes(a.GetPrefix().GetPrefix(), b.GetPrefix().GetPrefix()),
			bytes.Compare(a.Nlri, b.Nlri))
	})
	return all, err
}

// Routes returns the routes for a destination (all if it is empty), by prefix.
// Routes with equal paths share their slices, or a large table would not fit.
func (c *Client) Routes(ctx context.Context, destination string) ([]*api.Route, error) {
	var previous *api.Route
	all, err := gather(ctx, c.ListRoutes, &api.ListRoutesRequest{Destination: destination, OmitRepeats: true}, func(chunk *api.ListRoutesResponse) []*api.Route {
		for _, route := range chunk.Routes {
			if len(route.Originators) == 0 && previous != nil {
				route.Metric, route.Originators, route.Error = previous.Metric, previous.Originators, previous.Error
				route.NextHops, route.Backups, route.Tags, route.Notes = previous.NextHops, previous.Backups, previous.Tags, previous.Notes
				continue
			}
			share(&route.NextHops, previous.GetNextHops())
			share(&route.Backups, previous.GetBackups())
			previous = route
		}
		return chunk.Routes
	})
	return sortByPrefix(all), err
}

// Protection returns the coverage, and the unprotected prefixes in order.
func (c *Client) Protection(ctx context.Context) (*api.ListProtectionResponse, error) {
	whole := &api.ListProtectionResponse{}
	all, err := gather(ctx, c.ListProtection, &api.ListProtectionRequest{}, func(chunk *api.ListProtectionResponse) []*api.UnprotectedPrefix {
		whole.Summary = chunk.Summary
		return chunk.Unprotected
	})
	whole.Unprotected = sortByPrefix(all)
	return whole, err
}

func share[M proto.Message](list *[]M, earlier []M) {
	if slices.EqualFunc(*list, earlier, func(a, b M) bool { return proto.Equal(a, b) }) {
		*list = earlier
	}
}

// sortByPrefix parses each prefix once, not once per comparison.
func sortByPrefix[Entry interface{ GetPrefix() string }](entries []Entry) []Entry {
	type keyed struct {
		prefix netip.Prefix
		entry  Entry
	}
	keys := make([]keyed, len(entries))
	for i, entry := range entries {
		keys[i].prefix, _ = netip.ParsePrefix(entry.GetPrefix())
		keys[i].entry = entry
	}
	slices.SortFunc(keys, func(a, b keyed) int { return a.prefix.Compare(b.prefix) })
	for i, key := range keys {
		entries[i] = key.entry
	}
	return entries
}

func comparePrefixes(a, b string) int {
	if a == b {
		return 0
	}
	first, _ := netip.ParsePrefix(a)
	second, _ := netip.ParsePrefix(b)
	return first.Compare(second)
}

func compareNodes(a, b *api.Node) int {
	return cmp.Or(text.Natural(a.GetName(), b.GetName()), text.Natural(a.GetRouterId(), b.GetRouterId()), cmp.Compare(a.GetAsn(), b.GetAsn()))
}
