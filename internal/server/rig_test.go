package server

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"
	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/node"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

// rig is a real node with no ports, its server, and a client.
type rig struct {
	*client.Client
	t      *testing.T
	ctx    context.Context
	node   *node.Node
	server *Server
}

func quietLog() *logrus.Logger {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return log
}

func startNode(t *testing.T, change func(*config.Config)) *node.Node {
	t.Helper()
	testenv.NeedIsolation(t)
	c := config.Default()
	c.Name, c.AS, c.RouterID, c.StateDir = "solo", 65001, netip.MustParseAddr("192.0.2.1"), t.TempDir()
	c.BGP.ListenPort, c.BGP.PrefixDownAdvertise, c.BGP.LinkDownAdvertise = 0, 0, 0
	c.FIB.Enabled, c.API.Listen = false, "127.0.0.1:0"
	if change != nil {
		change(c)
	}
	n, err := node.Start(c, func() (*config.Config, []string, error) { return c, nil, nil }, quietLog())
	must(t, err)
	t.Cleanup(func() { must(t, n.Pause()) })
	return n
}

// newRig also checks, at the end, that the server has left no goroutine.
func newRig(t *testing.T, change func(*config.Config)) *rig {
	t.Helper()
	r := &rig{t: t, node: startNode(t, change)}
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, before) })
	var err error
	r.server, err = Start(r.node, quietLog())
	must(t, err)
	t.Cleanup(r.server.Close)
	var cancel context.CancelFunc
	r.ctx, cancel = context.WithTimeout(context.Background(), testenv.Patience)
	t.Cleanup(cancel)
	r.Client = r.dial(client.Options{})
	return r
}

func (r *rig) dial(options client.Options) *client.Client {
	r.t.Helper()
	options.Address = r.server.APIAddress().String()
	c, err := client.Dial(options)
	must(r.t, err)
	r.t.Cleanup(func() { c.Close() })
	return c
}

func hostPrefixes(count int) []string {
	all := make([]string, count)
	for i := range all {
		all[i] = fmt.Sprintf("10.%d.%d.%d/32", i>>16, i>>8&255, i&255)
	}
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, code codes.Code, words string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(fmt.Sprint(err), words) {
		t.Errorf("got %v (%v), want %v with %q", err, status.Code(err), code, words)
	}
}

// errorOf drops a call's response.
func errorOf[Response any](_ Response, err error) error { return err }
