package client

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

// DefaultAddress is where a daemon listens unless it is configured otherwise.
const DefaultAddress = "127.0.0.1:50051"

const (
	// A daemon that accepts but does not answer must not hang a script.
	connectTimeout = 5 * time.Second
	pingInterval   = 20 * time.Second
	// A chunk is small, but one route may have thousands of next hops.
	maxMessageBytes = 64 << 20
)

// Options say how to reach a daemon. Any of the TLS options turns TLS on.
type Options struct {
	Address    string // HOST:PORT or unix://PATH; empty: DefaultAddress
	CA         string // file of the authority behind the daemon's certificate; empty: the system's
	Cert, Key  string // files of the client's certificate and key
	ServerName string // the name in the daemon's certificate; empty: the host of Address

	// Extra is passed on to gRPC, for example to dial inside a namespace.
	Extra []grpc.DialOption
}

// Client is a connection to one daemon. It is safe for concurrent use.
type Client struct {
	api.RouterServiceClient
	conn *grpc.ClientConn
}

// Dial prepares a connection, which is made by the first call.
func Dial(o Options) (*Client, error) {
	if o.Address == "" {
		o.Address = DefaultAddress
	}
	target, err := targetOf(o.Address)
	if err != nil {
		return nil, err
	}
	security, err := o.credentials()
	if err != nil {
		return nil, err
	}
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 50*time.Millisecond, time.Second
	conn, err := grpc.NewClient(target, append([]grpc.DialOption{
		grpc.WithTransportCredentials(security),
		grpc.WithNoProxy(),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: connectTimeout}),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingInterval}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessageBytes)),
		grpc.WithUnaryInterceptor(o.explainUnary),
		grpc.WithStreamInterceptor(o.explainStream),
	}, o.Extra...)...)
	if err != nil {
		return nil, fmt.Errorf("API address %s: %w", text.Quote(o.Address), err)
	}
	return &Client{RouterServiceClient: api.NewRouterServiceClient(conn), conn: conn}, nil
}

// Conn gives access to the other services on the daemon's port.
func (c *Client) Conn() *grpc.ClientConn { return c.conn }

// Close ends the connection and all calls on it.
func (c *Client) Close() error { return c.conn.Close() }

func targetOf(address string) (string, error) {
	if path, ok := strings.CutPrefix(address, "unix://"); ok {
		return "unix:" + path, nil
	}
	if strings.HasPrefix(address, "/") {
		return "unix:" + address, nil
	}
	if _, port, err := net.SplitHostPort(address); err != nil || port == "" || strings.Contains(address, "/") {
		return "", fmt.Errorf("API address %s: write HOST:PORT, [IPV6]:PORT or unix://PATH", text.Quote(address))
	}
	// The target is a URL, in which the % of a zone must be escaped.
	return "passthrough:///" + strings.ReplaceAll(address, "%", "%25"), nil
}

func (o *Options) usesTLS() bool {
	return o.CA != "" || o.Cert != "" || o.Key != "" || o.ServerName != ""
}

func (o *Options) credentials() (credentials.TransportCredentials, error) {
	if !o.usesTLS() {
		return insecure.NewCredentials(), nil
	}
	settings := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: o.ServerName}
	if o.CA != "" {
		pem, err := os.ReadFile(o.CA)
		if err != nil {
			return nil, fmt.Errorf("--tls-ca: %w", err)
		}
		settings.RootCAs = x509.NewCertPool()
		if !settings.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--tls-ca: %s holds no PEM certificate", o.CA)
		}
	}
	if (o.Cert == "") != (o.Key == "") {
		return nil, errors.New("--tls-cert and --tls-key go together")
	}
	if o.Cert != "" {
		pair, err := tls.LoadX509KeyPair(o.Cert, o.Key)
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	return credentials.NewTLS(settings), nil
}
