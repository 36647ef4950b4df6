package client

import (
	"net"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func dial(t *testing.T, address string) *Client {
	t.Helper()
	c, err := Dial(Options{Address: address})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func TestNoDaemonIsExplained(t *testing.T) {
	address := "unix://" + filepath.Join(t.TempDir(), "api.sock")
	c := dial(t, address)
	_, unaryErr := c.Status(t.Context())
	_, streamErr := c.Routes(t.Context(), "")
	for _, err := range []error{unaryErr, streamErr} {
		if status.Code(err) != codes.Unavailable || !strings.HasPrefix(err.Error(), "no daemon answers at "+address) {
			t.Errorf("got %v", err)
		}
	}
}

func TestAnotherServerIsExplained(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	other := grpc.NewServer()
	go func() { _ = other.Serve(listener) }()
	defer other.Stop()
	_, err = dial(t, listener.Addr().String()).Links(t.Context())
	if status.Code(err) != codes.Unimplemented || !strings.Contains(err.Error(), "another program") {
		t.Errorf("got %v", err)
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for want, options := range map[string]Options{
		"write HOST:PORT":    {Address: "leaf1"},
		"[IPV6]:PORT":        {Address: "::1:50051"},
		"unix://PATH":        {Address: "http://leaf1"},
		"go together":        {Cert: "client.pem"},
		"no PEM certificate": {CA: "client_test.go"},
	} {
		if _, err := Dial(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", options, err, want)
		}
	}
}
