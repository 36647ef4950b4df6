package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/bgpspf/bgpspf/internal/text"
)

const pingTimeout = 3 * time.Second

// Ping sends one ICMP echo from the node's loopback address of the same family,
// and waits for the reply.
func (n *Node) Ping(ctx context.Context, target netip.Addr) error {
	if err := n.ping(ctx, target); err != nil {
		return fmt.Errorf("ping from %s to %s: %w", text.Clean(n.Name), target, err)
	}
	return nil
}

func (n *Node) ping(ctx context.Context, target netip.Addr) error {
	network, source := "ip4:1", n.IPv4
	var request, reply icmp.Type = ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply
	if target.Is6() {
		network, source = "ip6:58", n.IPv6
		request, reply = ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	var conn *net.IPConn
	err := n.Do(func() (err error) {
		conn, err = net.ListenIP(network, &net.IPAddr{IP: source.AsSlice()})
		return err
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeoutCause(ctx, pingTimeout, errors.New("no reply"))
	defer cancel()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	token := []byte(rand.Text())
	packet, err := (&icmp.Message{Type: request, Body: &icmp.Echo{ID: 1, Seq: 1, Data: token}}).Marshal(nil)
	if err != nil {
		return err
	}
	if _, err := conn.WriteToIP(packet, &net.IPAddr{IP: target.AsSlice()}); err != nil {
		return err
	}
	buffer := make([]byte, 1500)
	for {
		size, _, err := conn.ReadFromIP(buffer)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err != nil {
			return err
		}
		message, err := icmp.ParseMessage(request.Protocol(), buffer[:size])
		if err != nil || message.Type != reply {
			continue
		}
		if echo, ok := message.Body.(*icmp.Echo); ok && bytes.Equal(echo.Data, token) {
			return nil
		}
	}
}

// PingAll pings from each node to each other one, over IPv4 and IPv6. It
// returns the number of replies, and stops at the first ping that has none.
func PingAll(ctx context.Context, nodes ...*Node) (replies int, err error) {
	for _, from := range nodes {
		for _, to := range nodes {
			if from == to {
				continue
			}
			for _, target := range []netip.Addr{to.IPv4, to.IPv6} {
				if err := from.Ping(ctx, target); err != nil {
					return replies, err
				}
				replies++
			}
		}
	}
	return replies, nil
}
