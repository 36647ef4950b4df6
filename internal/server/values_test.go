package server

import (
	"bytes"
	"maps"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/router"
)

func (r *rig) setValue(key string, value []byte) error {
	return errorOf(r.KeyValue().SetValue(r.ctx, &api.SetValueRequest{Key: key, Value: value}))
}

func TestValueLimits(t *testing.T) {
	r := newRig(t, nil)
	expectError(t, r.setValue("", nil), codes.InvalidArgument, "the key is empty")
	expectError(t, r.setValue(strings.Repeat("k", 129), nil), codes.InvalidArgument, "the limit is 128")
	expectError(t, r.setValue("k", make([]byte, 1025)), codes.InvalidArgument, "the limit is 1024")
	expectError(t, errorOf(r.KeyValue().SetValue(r.ctx, &api.SetValueRequest{Key: "k", Scope: 9})), codes.InvalidArgument, "no scope 9")
	expectError(t, errorOf(r.KeyValue().GetValue(r.ctx, &api.GetValueRequest{Key: "k"})), codes.NotFound, `"k" has no value`)
	expectError(t, errorOf(r.KeyValue().DeleteValue(r.ctx, &api.DeleteValueRequest{Key: "k"})), codes.NotFound, `has not written "k"`)

	for i := range 1024 {
		must(t, r.node.SetValue(strconv.Itoa(i), nil, kv.Fabric))
	}
	expectError(t, r.setValue("more", nil), codes.ResourceExhausted, "written 1024, the limit for one writer")
	must(t, r.setValue("0", []byte("a key that is there can change")))
	must(t, r.node.DeleteValue("1"))
	must(t, r.setValue("more", nil))

	must(t, r.node.DeleteValue("2"))
	r.node.ReadRouter(func(r *router.Router) {
		for i := 0; r.Values.Len() < 32768; i++ {
			v := &kv.Value{Key: strconv.Itoa(i), Writer: bgpls.NodeID{AS: uint32(1 + i/1000)}}
			r.Values.Set(v.Writer, v.Key, v)
		}
	})
	expectError(t, r.setValue("2", nil), codes.ResourceExhausted, "the limit is 32768")
	expectError(t, errorOf(r.KeyValue().GetValue(r.ctx, &api.GetValueRequest{Key: "2"})), codes.NotFound, "is cut off")
}

func TestAStalledValueWatcherStartsAgain(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.Limits.Watchers = 1 })
	// Fixed windows keep gRPC from buffering all that is sent.
	slow := r.dial(client.Options{Extra: []grpc.DialOption{grpc.WithInitialWindowSize(1 << 16), grpc.WithInitialConnWindowSize(1 << 16)}})
	stream, err := slow.KeyValue().WatchValues(r.ctx, &api.WatchValuesRequest{Prefix: "in/"})
	must(t, err)
	must(t, errorOf(stream.Recv()))
	second, err := r.KeyValue().WatchValues(r.ctx, &api.WatchValuesRequest{})
	must(t, err)
	expectError(t, errorOf(second.Recv()), codes.ResourceExhausted, "limits.watchers")

	const writes = 10000
	want := map[string]string{}
	for i := range writes {
		key, value := "in/"+strconv.Itoa(i%10), strconv.AppendInt(bytes.Repeat([]byte{'.'}, 1000), int64(i), 10)
		must(t, r.node.SetValue(key, value, kv.Fabric))
		want[key] = string(value)
	}
	must(t, r.node.SetValue("out", nil, kv.Fabric))

	got, changes, resyncs := map[string]string{}, 0, 0
	follow := func() {
		for !maps.Equal(got, want) {
			message, err := stream.Recv()
			must(t, err)
			if message.Phase == api.WatchPhase_WATCH_PHASE_RESYNC {
				resyncs++
				clear(got)
			}
			for _, change := range message.Changes {
				changes++
				if got[change.Entry.Key] = change.Entry.Text; change.Removed {
					delete(got, change.Entry.Key)
				}
			}
		}
	}
	if follow(); resyncs == 0 || changes > writes/2 {
		t.Errorf("after %d writes came %d changes and %d new starts", writes, changes, resyncs)
	}
	must(t, r.node.SetValue("out", []byte("again"), kv.Fabric))
	must(t, r.node.DeleteValue("in/3"))
	delete(want, "in/3")
	follow()
}
