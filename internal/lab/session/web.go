package session

import (
	"context"
	"io"
	"net"

	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	webAddress = "127.0.0.1:9179" // inside the node
	webTOML    = "\n[http]\nlisten = \"" + webAddress + "\"\nweb = true\n"
)

// proxy joins a connection from the host to the node's web server.
func proxy(ctx context.Context, outside net.Conn, n *lab.Node) {
	inside, err := n.Dial(ctx, "tcp", webAddress)
	if err != nil {
		return
	}
	defer inside.Close()
	go func() {
		_, _ = io.Copy(inside, outside)
		if tcp, ok := inside.(*net.TCPConn); ok {
			_ = tcp.CloseWrite()
		}
	}()
	_, _ = io.Copy(outside, inside)
}
