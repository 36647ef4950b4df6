package e2e

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// fetch returns a page of a node that has [http] listen = "127.0.0.1:9179".
func (f fabric) fetch(node, path string) string {
	f.t.Helper()
	client := &http.Client{Transport: &http.Transport{DialContext: f.Node(node).Dial, DisableKeepAlives: true}}
	response, err := client.Get("http://127.0.0.1:9179" + path)
	must(f.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(f.t, err)
	return string(body)
}

// readAllMethods returns the bytes of the answers of every method, of every
// service, that only reads. Watches are followed for a moment.
func readAllMethods(t *testing.T, n *lab.Node) map[string]string {
	t.Helper()
	requests := map[protoreflect.Name]proto.Message{"WatchEvent": &gobgpapi.WatchEventRequest{Peer: new(gobgpapi.WatchEventRequest_Peer)}}
	answers := map[string]string{}
	for _, name := range []protoreflect.FullName{"apipb.GobgpApi", "bgpspf.v1.RouterService", "bgpspf.v1.KeyValueService"} {
		service, err := protoregistry.GlobalFiles.FindDescriptorByName(name)
		must(t, err)
		methods := service.(protoreflect.ServiceDescriptor).Methods()
		for i := range methods.Len() {
			method, limit := methods.Get(i), testenv.Patience
			switch verb := string(method.Name()); {
			case strings.HasPrefix(verb, "Watch"):
				limit = time.Second
			case !strings.HasPrefix(verb, "Get") && !strings.HasPrefix(verb, "List") && verb != "Doctor":
				continue
			}
			request, given := requests[method.Name()]
			if !given {
				request = dynamicpb.NewMessage(method.Input())
			}
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			stream, err := n.Conn().NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, fmt.Sprintf("/%s/%s", name, method.Name()))
			must(t, err)
			for err = stream.SendMsg(request); err == nil; {
				answer := dynamicpb.NewMessage(method.Output())
				err = stream.RecvMsg(answer)
				encoded, _ := proto.Marshal(answer)
				answers[string(method.Name())] += fmt.Sprint(string(encoded), err)
			}
			cancel()
		}
	}
	return answers
}

func TestNoSecretIsEverShown(t *testing.T) {
	t.Parallel()
	// Every secret holds the mark, and so does any part of one that is worth having.
	const mark, key = "HUSH", "HUSH-HUSH-HUSH-HUSH-HUSH-HUSH"
	spec := lab.Line("a", "b")
	spec.Nodes[0].Management, spec.Nodes[1].Management = true, true
	spec.TOML = useKeyFile + "log.level = 'trace'\nhttp = {listen = '127.0.0.1:9179', web = true}\nbgp.password = 'HUSH-discovered'\n"
	f := built(t, spec)
	a, b := f.Node("a"), f.Node("b")
	gobgpFile := filepath.Join(a.Dir, "gobgp.toml")
	must(t, os.WriteFile(gobgpFile, fmt.Appendf(nil, `
		[[peer-groups]]
		config = {peer-group-name = "hosts", peer-as = 64999, auth-password = "HUSH-group"}
		state = {auth-password = "HUSH-state"}
		[[dynamic-neighbors]]
		config = {prefix = "198.51.100.0/24", peer-group = "hosts"}
		[[neighbors]]
		config = {neighbor-address = "192.0.2.8", peer-group = "hosts"}
		transport.config.passive-mode = true
		[[neighbors]]
		config = {neighbor-address = "%v", peer-as = %d, auth-password = "HUSH-session"}
		state = {auth-password = "HUSH-state"}`, b.Management, b.AS), 0o600))
	own := "bgp.gobgp-config = 'gobgp.toml'\n[[neighbor]]\naddress = '192.0.2.9'\npassive = true\npassword = 'HUSH-neighbor'\n"
	must(t, a.Configure(own))
	must(t, b.Configure(fmt.Sprintf("[[neighbor]]\naddress = '%v'\npassive = true\npassword = 'HUSH-session'\nfamilies = ['ipv4-unicast']", a.Management)))
	writeKeys(t, a, key)
	writeKeys(t, b, key)
	f.start()
	f.converge()
	testenv.Eventually(t, func() error {
		if status := f.status("a"); status.Counters.NeighborsEstablished != 2 {
			return fmt.Errorf("a has %v", f.neighbors("a"))
		}
		return nil
	})

	shown := readAllMethods(t, a)
	for _, path := range []string{"/", "/api/v1/fabric", "/metrics"} {
		shown[path] = f.fetch("a", path)
	}
	run := func(args ...string) {
		output, err := a.CLI(patient(t), args...)
		shown[args[0]] += fmt.Sprint(output, err)
	}
	run("snapshot", filepath.Join(a.StateDir(), "snapshot.json"))
	check := func() { run("check", "-f", a.ConfigPath()) }
	check()
	for _, line := range []string{"HUSH", key + " # new", key + "\n" + key, key + "\xff"} {
		writeKeys(t, a, line)
		run("reload")
		check()
	}
	writeKeys(t, a, key)
	for _, password := range []string{"HUSH", "['HUSH']", "{HUSH = 'HUSH'}", "'HUSH", `"\HUSH"`, "1HUSH", "1979-HUSH", "0xHUSH", "'a'HUSH", "'HUSH'\nauth-password = 'HUSH'"} {
		must(t, os.WriteFile(gobgpFile, []byte("[[neighbors]]\n[neighbors.config]\nneighbor-address = '192.0.2.8'\nauth-password = "+password), 0o600))
		check()
	}
	must(t, os.WriteFile(gobgpFile, []byte("[[neighbors]]\nconfig = {auth-password = 'HUSH'}\n[[peer-groups]]\nconfig = [{auth-password = 'HUSH'}, {}]"), 0o600))
	check()
	events, err := a.API().ListEvents(patient(t), new(api.ListEventsRequest))
	must(t, err)
	history, err := events.Recv()
	must(t, err)
	shown["events"], shown["log"] = history.String(), a.Log()+b.Log()
	must(t, fs.WalkDir(os.DirFS(a.StateDir()), ".", func(name string, _ fs.DirEntry, err error) error {
		content, _ := os.ReadFile(filepath.Join(a.StateDir(), name))
		shown[name] = string(content)
		return err
	}))

	// That these are there shows that the answers were real ones.
	for source, words := range map[string]string{
		"ListPeer": "192.0.2.8", "ListPeerGroup": "hosts", "WatchEvent": b.Management.String(), "ListNeighbors": "192.0.2.9",
		"GetStatus": keyOf(t, key).String(), "/api/v1/fabric": `"b"`, "snapshot.json": "nlri", "reload": "keys:2", "check": "gobgp-config",
		"events": "reload refused", "log": "level=debug",
	} {
		if !strings.Contains(shown[source], words) {
			t.Errorf("%s lacks %q:\n%.2000q", source, words, shown[source])
		}
	}
	for source, content := range shown {
		for _, secret := range []string{mark, strings.ToLower(mark), keyOf(t, key).TCP()} {
			if at := strings.Index(content, secret); at >= 0 {
				t.Errorf("%s shows a secret: %q", source, content[max(at-200, 0):at+len(secret)])
			}
		}
	}
}
