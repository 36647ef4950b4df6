package speaker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

type dialResult struct {
	connection *connection
	err        error
}

// connect dials with all of a peer's keys at once. Its listener has only one,
// and drops the other attempts without a word.
func connect(ctx context.Context, peer Peer, timeout time.Duration) (first dialResult) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan dialResult)
	for _, key := range peer.keys.All() {
		go func() { results <- connectWith(ctx, peer, key, timeout) }()
	}
	for range peer.keys.All() {
		switch result := <-results; {
		case first.connection == nil && result.err == nil:
			first = result
			cancel()
		case first.connection == nil:
			first.err = cmp.Or(first.err, result.err)
		case result.err == nil:
			result.connection.close()
		}
	}
	return first
}

func connectWith(ctx context.Context, peer Peer, key fabrickey.Key, timeout time.Duration) dialResult {
	tcp, err := dial(ctx, peer, key, timeout)
	if err != nil {
		return dialResult{err: err}
	}
	c := &connection{tcp: tcp, key: key.ID()}
	if c.endpoints, err = endpointsOf(tcp); err != nil {
		c.close()
		return dialResult{err: errDroppedAtOnce}
	}
	return dialResult{connection: c}
}

// smallestSegment fits every IPv6 link. A discovered link stays in use when one
// end lowers its MTU, which TCP at the other end is never told.
const smallestSegment = 1280 - 40 - 20

// dial connects to a peer. A zone becomes a bound device, which the kernel
// looks up afresh.
func dial(ctx context.Context, peer Peer, key fabrickey.Key, timeout time.Duration) (*net.TCPConn, error) {
	device := peer.device()
	source := peer.LocalAddress.WithZone("")
	if !source.IsValid() && peer.Address.Is6() && peer.Address.IsLinkLocalUnicast() {
		var err error
		if source, err = linkLocalSource(device, peer.Address); err != nil {
			return nil, err
		}
	}
	dialer := net.Dialer{Timeout: timeout, KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		return control(raw, func(fd int) error {
			if device != "" {
				if err := unix.BindToDevice(fd, device); err != nil {
					return fmt.Errorf("interface %s: %w", device, err)
				}
			}
			if peer.Discovered {
				if err := unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_MAXSEG, smallestSegment); err != nil {
					return err
				}
			}
			return errors.Join(markOutgoing(fd, peer.Address.Is4()), protect(fd, peer, key))
		})
	}}
	dialer.SetMultipathTCP(false) // MPTCP sockets take no MD5 key
	if source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(peer.Address.WithZone(""), peer.port()).String())
	if err != nil {
		return nil, explainDial(err, peer, source)
	}
	return conn.(*net.TCPConn), nil
}

// linkLocalSource returns the address to dial a link-local peer from. While
// ours is tentative the kernel would pick a global one, which the peer does
// not know us by.
func linkLocalSource(device string, peer netip.Addr) (netip.Addr, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return netip.Addr{}, err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.BindToDevice(fd, device); err != nil {
		return netip.Addr{}, fmt.Errorf("interface %s: %w", device, err)
	}
	// Connecting a datagram socket sends nothing.
	if unix.Connect(fd, &unix.SockaddrInet6{Addr: peer.As16(), Port: defaultPort}) == nil {
		local, _ := unix.Getsockname(fd)
		if a, ok := local.(*unix.SockaddrInet6); ok && netip.AddrFrom16(a.Addr).IsLinkLocalUnicast() {
			return netip.AddrFrom16(a.Addr), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("%s has no usable link-local address: it is down, or duplicate address detection is running or has failed", device)
}

func explainDial(err error, peer Peer, source netip.Addr) error {
	failure, ok := errors.AsType[*net.OpError](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, unix.ECONNREFUSED):
		return fmt.Errorf("connection refused: nothing listens on port %d", peer.port())
	case errors.Is(err, unix.ENETUNREACH), errors.Is(err, unix.EHOSTUNREACH):
		return errors.New("no route to the peer")
	case errors.Is(err, unix.EADDRNOTAVAIL) && source.IsValid():
		return fmt.Errorf("the local address %v is absent or still tentative", source)
	case failure.Timeout():
		return errors.New("no answer: the peer is down or filtered, or its password, key or TTL security differs")
	}
	return fmt.Errorf("connecting: %w", failure.Err)
}
