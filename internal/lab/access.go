package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/bgpspf/bgpspf/api"
)

// Do runs work on this goroutine, inside the node's network namespace. Sockets
// that it opens stay there; goroutines that it starts do not. Write IPv6 zones
// as numbers, because package net caches interface names for the whole process.
func (n *Node) Do(work func() error) error { return n.namespace.do(work) }

// Netlink returns a handle on the node's links, addresses and routes.
func (n *Node) Netlink() *netlink.Handle { return n.namespace.netlink }

// Sysctl sets one of the node's kernel settings, such as "net/ipv4/ip_forward".
func (n *Node) Sysctl(key, value string) error { return n.namespace.sysctl(key, value) }

// AddAddress puts an address on one of the node's interfaces.
func (n *Node) AddAddress(name string, address netip.Prefix) error {
	return n.changeAddress(n.Netlink().AddrAdd, name, address)
}

// DeleteAddress takes an address off one of the node's interfaces.
func (n *Node) DeleteAddress(name string, address netip.Prefix) error {
	return n.changeAddress(n.Netlink().AddrDel, name, address)
}

func (n *Node) changeAddress(change func(netlink.Link, *netlink.Addr) error, name string, address netip.Prefix) error {
	link, err := n.Netlink().LinkByName(name)
	if err == nil {
		err = change(link, &netlink.Addr{IPNet: ipNet(address)})
	}
	if err != nil {
		return fmt.Errorf("address %s on %s: %w", address, name, err)
	}
	return nil
}

// Dial connects from inside the node to a numeric address.
func (n *Node) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = n.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Listen opens a listener inside the node.
func (n *Node) Listen(network, address string) (listener net.Listener, err error) {
	err = n.Do(func() error {
		listener, err = net.Listen(network, address)
		return err
	})
	return listener, err
}

// API returns a client of the daemon's own service.
func (n *Node) API() api.RouterServiceClient { return api.NewRouterServiceClient(n.Conn()) }

// Conn returns a connection to the daemon's gRPC port. It reconnects after a
// restart, and is closed with the fabric.
func (n *Node) Conn() *grpc.ClientConn {
	n.fabric.mu.Lock()
	defer n.fabric.mu.Unlock()
	if n.conn != nil {
		return n.conn
	}
	conn, err := grpc.NewClient("passthrough:///"+APIAddress,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			return n.Dial(ctx, "tcp", address)
		}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 10 * time.Millisecond, Multiplier: 1.5, MaxDelay: 100 * time.Millisecond},
			MinConnectTimeout: 10 * time.Second,
		}))
	if err != nil {
		panic(err) // only the constant options above can be at fault
	}
	n.conn = conn
	return conn
}

func (n *Node) closeConn() {
	if n.conn != nil {
		n.conn.Close()
	}
}
