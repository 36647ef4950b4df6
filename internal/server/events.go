package server

import (
	"slices"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

func (s *service) ListEvents(request *api.ListEventsRequest, stream api.RouterService_ListEventsServer) error {
	history := s.node.Events()
	if request.Limit != 0 && int64(request.Limit) < int64(len(history)) {
		history = history[len(history)-int(request.Limit):]
	}
	events := make([]*api.Event, len(history))
	for i, e := range history {
		events[i] = &api.Event{
			Time: timestamp(e.Time), Kind: e.Kind, Text: text.Clean(e.Text), Cause: text.Clean(e.Cause),
			TimeToFib: positiveDuration(e.TimeToFIB), Trouble: e.Trouble,
		}
	}
	return sendChunks(slices.Values(events), func(chunk []*api.Event) error { return stream.Send(&api.ListEventsResponse{Events: chunk}) })
}
