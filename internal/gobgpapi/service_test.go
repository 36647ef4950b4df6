package gobgpapi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/sirupsen/logrus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/speaker"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const gobgpFile = `
[[peer-groups]]
config = {peer-group-name = "hosts", peer-as = 65002, auth-password = "secret"}
[[neighbors]]
config = {neighbor-address = "127.0.0.2", peer-group = "hosts"}
`

// serve returns a client of a speaker with two passive peers: 127.0.0.2 from
// gobgp-config and 127.0.0.3 of its own. The tables are tested on real daemons.
func serve(t *testing.T) api.GobgpApiClient {
	t.Helper()
	path := filepath.Join(t.TempDir(), "gobgpd.toml")
	must(t, os.WriteFile(path, []byte(gobgpFile+"transport.config.passive-mode = true"), 0o600))
	settings := speaker.Settings{ID: bgpls.NodeID{AS: 65001, RouterID: 1}, BGP: config.BGP{GoBGPConfig: path}}
	sp, err := speaker.Start(settings, nil, logrus.New())
	must(t, err)
	t.Cleanup(func() { sp.Stop(false) })
	sp.SetPeers([]speaker.Peer{{Neighbor: config.Neighbor{Address: netip.MustParseAddr("127.0.0.3"), Passive: true, Password: "secret"}, Interface: "eth7"}})

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	server := grpc.NewServer()
	api.RegisterGobgpApiServer(server, &service{GobgpApiServer: sp.API(), speaker: sp, readDB: func(func(*lsdb.DB)) {}})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	client := api.NewGobgpApiClient(conn)
	testenv.Eventually(t, func() error {
		if peers := listPeers(t, client, ""); !strings.Contains(peers, "127.0.0.3") {
			return errors.New(peers)
		}
		return nil
	})
	return client
}

func drain[T any](t *testing.T, receive func() (T, error)) (all string) {
	t.Helper()
	for {
		message, err := receive()
		if errors.Is(err, io.EOF) {
			return all
		}
		must(t, err)
		all += fmt.Sprintln(message)
	}
}

func listPeers(t *testing.T, client api.GobgpApiClient, name string) string {
	t.Helper()
	stream, err := client.ListPeer(t.Context(), &api.ListPeerRequest{Address: name})
	must(t, err)
	return drain(t, stream.Recv)
}

func TestAnswersHoldNoPassword(t *testing.T) {
	client := serve(t)
	groups, err := client.ListPeerGroup(t.Context(), &api.ListPeerGroupRequest{})
	must(t, err)
	all := listPeers(t, client, "") + drain(t, groups.Recv)
	if strings.Count(all, "\n") != 3 || strings.Contains(all, "secret") {
		t.Fatal(all)
	}
}

func TestPeerByInterface(t *testing.T) {
	if got := listPeers(t, serve(t), "eth7"); !strings.Contains(got, "127.0.0.3") || strings.Contains(got, "127.0.0.2") {
		t.Fatal(got)
	}
}

func TestTheTablesOfAPeerThatIsDownGoByItsInterfaceToo(t *testing.T) {
	client := serve(t)
	for _, name := range []string{"127.0.0.3", "eth7"} {
		table, err := client.GetTable(t.Context(), &api.GetTableRequest{TableType: api.TableType_ADJ_IN, Family: familyLS, Name: name})
		if err != nil || table.NumPath != 0 {
			t.Errorf("%s: %v, %v", name, table, err)
		}
	}
}

func failure[T any](_ T, err error) error { return err }

func TestHarmfulCallsAreRefused(t *testing.T) {
	client, ctx := serve(t), t.Context()
	peer := func(address, password, group string) *api.Peer {
		return &api.Peer{
			Conf:      &api.PeerConf{NeighborAddress: address, PeerAsn: 65009, AuthPassword: password, PeerGroup: group},
			Transport: &api.Transport{PassiveMode: true},
		}
	}
	group := func(name, password string) *api.PeerGroup {
		return &api.PeerGroup{Conf: &api.PeerGroupConf{PeerGroupName: name, AuthPassword: password}}
	}
	paths, err := client.AddPathStream(ctx)
	must(t, err)
	must(t, paths.Send(&api.AddPathStreamRequest{Paths: []*api.Path{{Family: familyLS}}}))
	for name, err := range map[string]error{
		"stream to ls":         failure(paths.CloseAndRecv()),
		"delete file's group":  failure(client.DeletePeerGroup(ctx, &api.DeletePeerGroupRequest{Name: "hosts"})),
		"stop":                 failure(client.StopBgp(ctx, &api.StopBgpRequest{})),
		"start":                failure(client.StartBgp(ctx, &api.StartBgpRequest{Global: &api.Global{Asn: 1, RouterId: "192.0.2.1", ListenPort: -1}})),
		"delete ours":          failure(client.DeletePeer(ctx, &api.DeletePeerRequest{Address: "127.0.0.3"})),
		"delete the file's":    failure(client.DeletePeer(ctx, &api.DeletePeerRequest{Address: "127.0.0.2"})),
		"delete by interface":  failure(client.DeletePeer(ctx, &api.DeletePeerRequest{Interface: "eth7"})),
		"update ours":          failure(client.UpdatePeer(ctx, &api.UpdatePeerRequest{Peer: peer("127.0.0.3", "", "")})),
		"peer with password":   failure(client.AddPeer(ctx, &api.AddPeerRequest{Peer: peer("127.0.0.4", "x", "")})),
		"join the file's":      failure(client.AddPeer(ctx, &api.AddPeerRequest{Peer: peer("127.0.0.4", "", "hosts")})),
		"group with password":  failure(client.AddPeerGroup(ctx, &api.AddPeerGroupRequest{PeerGroup: group("new", "x")})),
		"update file's group":  failure(client.UpdatePeerGroup(ctx, &api.UpdatePeerGroupRequest{PeerGroup: group("hosts", "")})),
		"range for that group": failure(client.AddDynamicNeighbor(ctx, &api.AddDynamicNeighborRequest{DynamicNeighbor: &api.DynamicNeighbor{Prefix: "127.0.1.0/24", PeerGroup: "hosts"}})),
		"write a file":         failure(client.EnableMrt(ctx, &api.EnableMrtRequest{Filename: filepath.Join(t.TempDir(), "dump")})),
		"add to ls":            failure(client.AddPath(ctx, &api.AddPathRequest{Path: &api.Path{Family: familyLS}})),
	} {
		if status.Code(err) != codes.FailedPrecondition {
			t.Errorf("%s: %v", name, err)
		}
	}
	must(t, failure(client.AddPeer(ctx, &api.AddPeerRequest{Peer: peer("127.0.0.4", "", "")})))
	must(t, failure(client.DeletePeer(ctx, &api.DeletePeerRequest{Address: "127.0.0.4"})))
	must(t, failure(client.DeleteDynamicNeighbor(ctx, &api.DeleteDynamicNeighborRequest{Prefix: "127.0.1.0/24", PeerGroup: "hosts"})))
	if peers := listPeers(t, client, ""); strings.Count(peers, "\n") != 2 {
		t.Fatal(peers)
	}
}

func TestWatchSeesPeers(t *testing.T) {
	stream, err := serve(t).WatchEvent(t.Context(), &api.WatchEventRequest{Peer: &api.WatchEventRequest_Peer{}})
	must(t, err)
	event, err := stream.Recv()
	if must(t, err); event.GetPeer() == nil {
		t.Fatal(event)
	}
}

func TestLaggingWatcherIsCutOff(t *testing.T) {
	w := &watchStream{queue: make(chan *api.WatchEventResponse, watchBacklog), patience: time.Millisecond}
	w.ctx, w.cancel = context.WithCancelCause(t.Context())
	for range watchBacklog {
		must(t, w.Send(nil))
	}
	if err := w.Send(nil); !errors.Is(err, errLagging) || w.Context().Err() == nil {
		t.Fatal(err)
	}
}

func TestFilter(t *testing.T) {
	prefix := netip.MustParsePrefix("10.1.0.0/16")
	for _, c := range []struct {
		lookup string
		kind   api.TableLookupPrefix_Type
		want   bool
	}{
		{"10.1.0.0/16", api.TableLookupPrefix_EXACT, true},
		{"10.0.0.0/8", api.TableLookupPrefix_EXACT, false},
		{"10.0.0.0/8", api.TableLookupPrefix_LONGER, true},
		{"10.0.0.0/8", api.TableLookupPrefix_SHORTER, false},
		{"10.1.2.3", api.TableLookupPrefix_EXACT, true},
		{"::/0", api.TableLookupPrefix_LONGER, false},
	} {
		f, err := newFilter([]*api.TableLookupPrefix{{Prefix: c.lookup, Type: c.kind}})
		if must(t, err); f.matches(prefix) != c.want || f.matches(netip.Prefix{}) {
			t.Errorf("%+v", c)
		}
	}
}
