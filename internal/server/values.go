package server

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/feed"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
)

// A watcher of values that is further behind than this must start again.
const (
	maxLoggedValues     = 4096
	maxLoggedValueBytes = 2 << 20
)

var valueStandings = map[kv.Standing]api.ValueStanding{
	kv.Chosen:     api.ValueStanding_VALUE_STANDING_CHOSEN,
	kv.Outranked:  api.ValueStanding_VALUE_STANDING_OUTRANKED,
	kv.CutOff:     api.ValueStanding_VALUE_STANDING_CUT_OFF,
	kv.OutOfScope: api.ValueStanding_VALUE_STANDING_OUT_OF_SCOPE,
}

// valueService implements api.KeyValueService.
type valueService struct {
	api.UnimplementedKeyValueServiceServer
	routing *service
	changes *feed.Log[kv.Change] // empty while nobody watches
}

func newValueService(routing *service) *valueService {
	s := &valueService{routing: routing, changes: feed.NewLog[kv.Change](maxLoggedValues, maxLoggedValueBytes)}
	routing.node.ReadRouter(func(r *router.Router) {
		r.Values.Observe = func(change kv.Change) { s.changes.Append(change, len(change.Key)+len(change.Data)) }
	})
	return s
}

func (s *valueService) SetValue(_ context.Context, request *api.SetValueRequest) (*api.SetValueResponse, error) {
	v := kv.Value{Key: request.Key, Data: request.Value}
	switch request.Scope {
	case api.ValueScope_VALUE_SCOPE_UNSPECIFIED, api.ValueScope_VALUE_SCOPE_FABRIC:
	case api.ValueScope_VALUE_SCOPE_SOUTH:
		v.Scope = kv.South
	default:
		return nil, invalid(fmt.Errorf("there is no scope %v", request.Scope))
	}
	if err := v.Check(); err != nil {
		return nil, invalid(err)
	}
	if err := s.routing.node.SetValue(v.Key, v.Data, v.Scope); errors.Is(err, kv.ErrFull) {
		return nil, status.Error(codes.ResourceExhausted, err.Error())
	} else if err != nil {
		return nil, refusal(err)
	}
	return &api.SetValueResponse{Warnings: s.caveats(v.Key)}, nil
}

// caveats says why our value for a key may do less than its writer expects.
func (s *valueService) caveats(key string) (warnings []string) {
	entries := s.entriesOf(key)
	for _, e := range entries {
		if e.Writer != s.routing.node.ID() {
			continue
		}
		if winner := chosen(entries); e.Standing == kv.Outranked {
			warnings = append(warnings, fmt.Sprintf("the value of %s is chosen, since that writer ranks higher", s.label(winner.Writer)))
		}
		if e.Scope == kv.South && e.Level == kv.NoTier {
			warnings = append(warnings, `this node has no tier, so nothing is south of it yet; mark the leaves with role = "leaf"`)
		} else if e.Scope == kv.South && e.Level == kv.LevelOf(0) {
			warnings = append(warnings, "this node is a leaf, so nothing is south of it")
		}
	}
	return warnings
}

func (s *valueService) DeleteValue(_ context.Context, request *api.DeleteValueRequest) (*api.DeleteValueResponse, error) {
	if err := kv.CheckKey(request.Key); err != nil {
		return nil, invalid(err)
	}
	err := s.routing.node.DeleteValue(request.Key)
	var others []string
	if winner := chosen(s.entriesOf(request.Key)); winner != nil {
		others = []string{fmt.Sprintf("the key has a value from %s, which only that node can delete", s.label(winner.Writer))}
	}
	switch {
	case err == nil:
		return &api.DeleteValueResponse{Warnings: others}, nil
	case len(others) > 0:
		return nil, refusal(fmt.Errorf("%w; %s", err, others[0]))
	}
	return nil, refusal(err)
}

func (s *valueService) GetValue(_ context.Context, request *api.GetValueRequest) (*api.GetValueResponse, error) {
	if err := kv.CheckKey(request.Key); err != nil {
		return nil, invalid(err)
	}
	entries := s.entriesOf(request.Key)
	if winner := chosen(entries); winner != nil {
		return &api.GetValueResponse{Entry: apiValue(*winner, s.routing.newNamer())}, nil
	}
	var why string
	switch {
	case len(entries) == 0:
	case entries[0].Standing == kv.CutOff:
		why = fmt.Sprintf(": its writer %s is cut off from this node", s.label(entries[0].Writer))
	default:
		why = fmt.Sprintf(": %s wrote it southwards, and this node is not south of it", s.label(entries[0].Writer))
	}
	return nil, status.Errorf(codes.NotFound, "the key %s has no value here%s", text.Quote(request.Key), why)
}

func (s *valueService) ListValues(request *api.ListValuesRequest, stream api.KeyValueService_ListValuesServer) error {
	entries, _ := s.list(request.Prefix, request.All)
	return sendChunks(entries, func(chunk []*api.KeyValue) error { return stream.Send(&api.ListValuesResponse{Entries: chunk}) })
}

// list returns the values of one moment, and the log's position at that moment.
func (s *valueService) list(prefix string, all bool) (_ iter.Seq[*api.KeyValue], position uint64) {
	var entries []kv.Entry
	s.routing.node.ReadRouter(func(r *router.Router) { entries, position = r.Values.List(prefix), s.changes.Head() })
	entries = slices.DeleteFunc(entries, func(e kv.Entry) bool { return !all && e.Standing != kv.Chosen })
	kv.Sort(entries)
	return func(yield func(*api.KeyValue) bool) {
		names := s.routing.newNamer()
		for _, e := range entries {
			if !yield(apiValue(e, names)) {
				return
			}
		}
	}, position
}

func (s *valueService) WatchValues(request *api.WatchValuesRequest, stream api.KeyValueService_WatchValuesServer) error {
	if _, err := s.routing.admitWatcher(nil); err != nil {
		return err
	}
	defer s.routing.dismissWatcher(nil)
	wake := make(chan struct{}, 1)
	defer s.changes.Follow(wake)()
	for {
		position, err := s.sendSnapshot(request.Prefix, stream)
		if err != nil {
			return err
		}
		if err := s.sendChanges(request.Prefix, position, wake, stream); err != nil {
			return err
		}
		if err := stream.Send(&api.WatchValuesResponse{Phase: api.WatchPhase_WATCH_PHASE_RESYNC}); err != nil {
			return err
		}
	}
}

func (s *valueService) sendSnapshot(prefix string, stream api.KeyValueService_WatchValuesServer) (position uint64, err error) {
	entries, position := s.list(prefix, false)
	err = sendChunks(entries, func(chunk []*api.KeyValue) error {
		message := &api.WatchValuesResponse{Phase: api.WatchPhase_WATCH_PHASE_SNAPSHOT}
		for _, entry := range chunk {
			message.Changes = append(message.Changes, &api.ValueChange{Entry: entry})
		}
		return stream.Send(message)
	})
	if err != nil {
		return 0, err
	}
	return position, stream.Send(&api.WatchValuesResponse{Phase: api.WatchPhase_WATCH_PHASE_SYNCED})
}

// sendChanges follows the log from a position. It returns nil when it has fallen behind.
func (s *valueService) sendChanges(prefix string, position uint64, wake <-chan struct{}, stream api.KeyValueService_WatchValuesServer) error {
	for {
		page, ok := s.changes.Read(position, pageSize)
		if !ok {
			return nil
		}
		position += uint64(len(page))
		message, names := &api.WatchValuesResponse{Phase: api.WatchPhase_WATCH_PHASE_UPDATE}, s.routing.newNamer()
		for _, change := range page {
			if strings.HasPrefix(change.Key, prefix) {
				message.Changes = append(message.Changes, &api.ValueChange{Entry: apiValue(kv.Entry{Value: change.Value}, names), Removed: change.Removed})
			}
		}
		if len(message.Changes) > 0 {
			if err := stream.Send(message); err != nil {
				return err
			}
		}
		if len(page) > 0 {
			continue
		}
		select {
		case <-stream.Context().Done():
			return refusal(stream.Context().Err())
		case <-wake:
		}
	}
}

func (s *valueService) entriesOf(key string) (entries []kv.Entry) {
	s.routing.node.ReadRouter(func(r *router.Router) { entries = r.Values.Get(key) })
	return entries
}

func chosen(entries []kv.Entry) *kv.Entry {
	if i := slices.IndexFunc(entries, func(e kv.Entry) bool { return e.Standing == kv.Chosen }); i >= 0 {
		return &entries[i]
	}
	return nil
}

func (s *valueService) label(writer bgpls.NodeID) string {
	if name := s.routing.newNamer().of(writer).Name; name != "" {
		return name
	}
	return writer.String()
}

func apiValue(e kv.Entry, names namer) *api.KeyValue {
	result := &api.KeyValue{
		Key: e.Key, Value: e.Data, Scope: api.ValueScope_VALUE_SCOPE_FABRIC,
		Writer: names.of(e.Writer), Controller: e.Level == kv.Controller, Standing: valueStandings[e.Standing],
	}
	if e.Scope == kv.South {
		result.Scope = api.ValueScope_VALUE_SCOPE_SOUTH
	}
	if data := string(e.Data); text.Clean(data) == data {
		result.Text = data
	}
	if tier, known := e.Level.Tier(); known {
		number := uint32(tier)
		result.Tier = &number
	}
	return result
}

// describeValue fills in the entry of a key-value NLRI in a listing of the database.
func describeValue(entry *api.LsdbEntry, nlri *bgpls.NLRI, attribute *bgpls.Attribute, names namer) {
	entry.State = &api.LsdbEntry_Value{Value: &api.ValueState{
		Writer: names.of(nlri.Local), Key: text.Clean(nlri.Key()), Status: spfStatuses[attribute.Status],
	}}
	entry.Problem = ""
	if _, err := kv.Decode(nlri, attribute); err != nil && attribute.Status == bgpls.StatusUp {
		entry.Problem = "the value is ignored: " + err.Error()
	}
}
