package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/topology"
)

func TestReflectionListsEveryService(t *testing.T) {
	r := newRig(t, nil)
	stream, err := grpc_reflection_v1.NewServerReflectionClient(r.Conn()).ServerReflectionInfo(r.ctx)
	must(t, err)
	must(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}}))
	answer, err := stream.Recv()
	must(t, err)
	for _, name := range []string{"bgpspf.v1.RouterService", "apipb.GobgpApi", "grpc.health.v1.Health"} {
		if !strings.Contains(answer.String(), name) {
			t.Errorf("%s is not in %v", name, answer)
		}
	}
}

func (r *rig) get(path string) (int, string) {
	r.t.Helper()
	request, err := http.NewRequestWithContext(r.ctx, http.MethodGet, "http://"+r.server.HTTPAddress().String()+path, nil)
	must(r.t, err)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	must(r.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(r.t, err)
	return response.StatusCode, string(body)
}

func TestHealthFollowsTheStage(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.HTTP.Listen = "127.0.0.1:0" })
	expect := func(grpcStatus grpc_health_v1.HealthCheckResponse_ServingStatus, httpStatus int) {
		t.Helper()
		testenv.Eventually(t, func() error {
			answer, err := grpc_health_v1.NewHealthClient(r.Conn()).Check(r.ctx, &grpc_health_v1.HealthCheckRequest{Service: "bgpspf.v1.RouterService"})
			if code, body := r.get("/readyz"); answer.GetStatus() != grpcStatus || code != httpStatus {
				return fmt.Errorf("gRPC: %v, %w; HTTP: %d %s", answer, err, code, body)
			}
			return nil
		})
		if code, _ := r.get("/healthz"); code != http.StatusOK {
			t.Errorf("/healthz: %d", code)
		}
	}
	expect(grpc_health_v1.HealthCheckResponse_SERVING, http.StatusOK)
	must(t, errorOf(r.Stop(r.ctx, &api.StopRequest{})))
	expect(grpc_health_v1.HealthCheckResponse_NOT_SERVING, http.StatusServiceUnavailable)
	expectError(t, errorOf(r.AddPrefix(r.ctx, &api.AddPrefixRequest{Prefixes: hostPrefixes(1)})), codes.Unavailable, "shutting down")
}

func TestAPanicEndsOnlyItsCall(t *testing.T) {
	r := newRig(t, nil)
	expectError(t, r.server.guard(r.ctx, "Faulty", func(context.Context) error { panic(errors.ErrUnsupported) }), codes.Internal, "log")
}

func TestBadRequestsChangeNothing(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.Limits.RequestBytes = 4096 })
	far, near := &api.Node{Asn: 2, RouterId: "192.0.2.2"}, &api.Node{Asn: 3, RouterId: "192.0.2.3"}
	add := func(prefixes ...string) error {
		return errorOf(r.AddPrefix(r.ctx, &api.AddPrefixRequest{Prefixes: prefixes}))
	}
	injectNode := func(n *api.Node) error {
		return errorOf(r.Inject(r.ctx, &api.InjectRequest{Nodes: []*api.NodeState{{Node: n}}}))
	}
	injectLink := func(l *api.LinkState) error {
		l.Local, l.Remote = far, near
		return errorOf(r.Inject(r.ctx, &api.InjectRequest{Nodes: []*api.NodeState{{Node: far}}, Links: []*api.LinkState{l}}))
	}
	drain := func(request *api.DrainRequest) error { return errorOf(r.Drain(r.ctx, request)) }

	expectError(t, add("10.0.0.0/8", "10.1.2.3/24"), codes.InvalidArgument, "10.1.2.0/24")
	expectError(t, add("10.0.0.0/8", "fe80::/64"), codes.InvalidArgument, "link-local")
	expectError(t, errorOf(r.Inject(r.ctx, &api.InjectRequest{Prefixes: []*api.PrefixState{{Originator: far, Prefix: "127.0.0.0/8"}}})), codes.InvalidArgument, "loopback")
	expectError(t, add(), codes.InvalidArgument, "empty")
	expectError(t, add(hostPrefixes(1000)...), codes.ResourceExhausted, "4096")
	expectError(t, errorOf(r.WithdrawPrefix(r.ctx, &api.WithdrawPrefixRequest{Prefixes: []string{"10.0.0.0/8"}})), codes.NotFound, "not added")
	expectError(t, injectNode(nil), codes.InvalidArgument, "nodes[0]: router ID")
	expectError(t, injectNode(&api.Node{Asn: 2, RouterId: "192.0.2.2", Name: strings.Repeat("x", 256)}), codes.InvalidArgument, "255 bytes")
	expectError(t, injectNode(&api.Node{Asn: 65001, RouterId: "192.0.2.1"}), codes.FailedPrecondition, "is this node")
	expectError(t, injectLink(&api.LinkState{Metric: 1}), codes.InvalidArgument, "local_id")
	expectError(t, injectLink(&api.LinkState{LocalId: 1}), codes.InvalidArgument, "metric")
	expectError(t, injectLink(&api.LinkState{Metric: 1, LocalIpv4: "10.0.0.0"}), codes.InvalidArgument, "each end")
	expectError(t, injectLink(&api.LinkState{Metric: 1, LocalIpv6: "fe80::1", RemoteIpv6: "fe80::2"}), codes.InvalidArgument, "fe80::1")
	expectError(t, injectLink(&api.LinkState{Metric: 1, LocalId: 1, Status: api.SpfStatus_SPF_STATUS_NO_TRANSIT}), codes.InvalidArgument, "only a node")
	expectError(t, errorOf(r.Retract(r.ctx, &api.RetractRequest{Nodes: []*api.NodeState{{Node: far}}})), codes.NotFound, "not injected")
	expectError(t, drain(&api.DrainRequest{Port: "eth7"}), codes.NotFound, "not a fabric port")
	expectError(t, drain(&api.DrainRequest{ReverseMetric: 5}), codes.InvalidArgument, "needs a port")
	expectError(t, drain(&api.DrainRequest{Port: "eth7", ReverseMetric: 1 << 24}), codes.InvalidArgument, "at most")
	expectError(t, errorOf(r.Routes(r.ctx, "leaf1")), codes.InvalidArgument, "leaf1")
	expectError(t, errorOf(r.LSDB(r.ctx, &api.ListLsdbRequest{Originator: "sollo"})), codes.NotFound, "solo")

	status, err := r.Status(r.ctx)
	must(t, err)
	if status.Counters.Nlri != 1 || status.Drain != api.DrainState_DRAIN_STATE_IN_SERVICE {
		t.Errorf("status: %v", status)
	}
}

func TestWhatIsInjectedIsListedAlike(t *testing.T) {
	r := newRig(t, nil)
	const up = api.SpfStatus_SPF_STATUS_UP
	far, near := &api.Node{Asn: 4200000000, RouterId: "192.0.2.2", Name: "far"}, &api.Node{Asn: 3, RouterId: "192.0.2.3"}
	request := &api.InjectRequest{
		Nodes: []*api.NodeState{{Node: far, Status: api.SpfStatus_SPF_STATUS_NO_TRANSIT}},
		Links: []*api.LinkState{
			{Local: far, Remote: near, LocalId: 1, RemoteId: 2, Families: []api.Family{api.Family_FAMILY_IPV6}, Metric: 7, Status: up, Port: "p", Bandwidth: 100e9, Srlgs: []uint32{9}},
			{Local: far, Remote: near, LocalIpv4: "10.0.0.0", RemoteIpv4: "10.0.0.1", LocalIpv6: "2001:db8::", RemoteIpv6: "2001:db8::1", Metric: math.MaxUint32, Status: up},
		},
		Prefixes: []*api.PrefixState{{Originator: far, Prefix: "::/0", Metric: 3, Status: up, Tags: []uint32{1, 2}}},
	}
	must(t, errorOf(r.Inject(r.ctx, request)))
	testenv.Eventually(t, func() error {
		entries, err := r.LSDB(r.ctx, &api.ListLsdbRequest{Originator: "far"})
		listed := &api.InjectRequest{}
		for _, e := range entries {
			switch e.Type {
			case api.NlriType_NLRI_TYPE_NODE:
				listed.Nodes = append(listed.Nodes, e.GetNode())
			case api.NlriType_NLRI_TYPE_LINK:
				listed.Links = append(listed.Links, e.GetLink())
			default:
				listed.Prefixes = append(listed.Prefixes, e.GetPrefix())
			}
		}
		slices.SortFunc(listed.Links, func(a, b *api.LinkState) int { return int(b.LocalId) - int(a.LocalId) })
		if !proto.Equal(listed, request) {
			return errors.Join(err, fmt.Errorf("listed %v", listed))
		}
		return nil
	})

	must(t, errorOf(r.Retract(r.ctx, &api.RetractRequest{Nodes: request.Nodes, Links: request.Links, Prefixes: request.Prefixes})))
	testenv.Eventually(t, func() error {
		if entries, err := r.LSDB(r.ctx, &api.ListLsdbRequest{}); len(entries) != 1 {
			return errors.Join(err, fmt.Errorf("left: %v", entries))
		}
		return nil
	})
}

func TestANameOfAnyBytesCanBeListed(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.Name, c.HTTP.Listen = "a\xff\x1b", "127.0.0.1:0" })
	entries, err := r.LSDB(r.ctx, &api.ListLsdbRequest{})
	must(t, err)
	if name := entries[0].Originator().Name; !strings.HasPrefix(name, `a\`) || strings.ContainsAny(name, "\x1b\ufffd") {
		t.Errorf("the name is %q", name)
	}
	must(t, errorOf(r.Status(r.ctx)))
	if _, page := r.get("/metrics"); !strings.Contains(page, `bgpspf_info{node="a\\`) {
		t.Error(page)
	}
}

func TestBandwidthFromAnyFloat(t *testing.T) {
	for given, want := range map[float32]uint64{12.5e9: 100e9, 50e9: 400e9, 0: 0, -1: 0, math.MaxFloat32: 0, 1e30: 0, float32(math.NaN()): 0} {
		if got := bitsPerSecond(given); got != want {
			t.Errorf("%v bytes/s is %d bit/s, want %d", given, got, want)
		}
	}
}

func TestTheDrainGuardReadsOnlyConcernedPrefixesWithAllTheirOrigins(t *testing.T) {
	r := newRig(t, nil)
	near, far := &api.Node{Asn: 2, RouterId: "192.0.2.2"}, &api.Node{Asn: 3, RouterId: "192.0.2.3"}
	must(t, errorOf(r.Inject(r.ctx, &api.InjectRequest{Prefixes: []*api.PrefixState{
		{Originator: far, Prefix: "10.0.0.0/8"}, {Originator: far, Prefix: "10.3.0.0/16"},
		{Originator: near, Prefix: "10.2.0.0/16"}, {Originator: near, Prefix: "10.0.0.0/8"},
	}})))
	model := &topology.Model{}
	id, _ := near.ID()
	must(t, r.server.service.addPrefixesOf(model, map[bgpls.NodeID]bool{id: true}))
	var got []string
	for _, p := range model.Prefixes {
		got = append(got, fmt.Sprint(p.Prefix, " at ", model.Nodes[p.Node].ID.AS))
	}
	if want := []string{"10.0.0.0/8 at 2", "10.2.0.0/16 at 2", "10.0.0.0/8 at 3"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
