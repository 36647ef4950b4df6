package speaker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	maxTTL = 255
	// networkControl is DSCP CS6, which switches queue ahead of user traffic.
	networkControl = 0xc0
)

func control(raw syscall.RawConn, f func(fd int) error) error {
	var inner error
	if err := raw.Control(func(fd uintptr) { inner = f(int(fd)) }); err != nil {
		return err
	}
	return inner
}

func withSocket(c syscall.Conn, f func(fd int) error) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	return control(raw, f)
}

// markOutgoing sends with the highest TTL, which suits a multihop peer and
// one that applies TTL security alike.
func markOutgoing(fd int, ipv4 bool) error {
	if ipv4 {
		return errors.Join(
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, maxTTL),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, networkControl))
	}
	return errors.Join(
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, maxTTL),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, networkControl))
}

// protect applies a peer's key and TTL security to a socket.
func protect(fd int, peer Peer) error {
	if least := peer.leastTTL(); least > 0 {
		level, option := unix.IPPROTO_IPV6, unix.IPV6_MINHOPCOUNT
		if peer.Address.Is4() {
			level, option = unix.IPPROTO_IP, unix.IP_MINTTL
		}
		if err := unix.SetsockoptInt(fd, level, option, least); err != nil {
			return fmt.Errorf("setting TTL security: %w", err)
		}
	}
	if peer.Password == "" {
		return nil
	}
	return setKey(fd, hostPrefix(peer.Address), peer.Password)
}

func hostPrefix(address netip.Addr) netip.Prefix {
	return netip.PrefixFrom(address.WithZone(""), address.BitLen())
}

// setKey sets the TCP MD5 key for a range of peers. An empty key removes it.
func setKey(fd int, peers netip.Prefix, key string) error {
	if len(key) > unix.TCP_MD5SIG_MAXKEYLEN {
		return fmt.Errorf("the TCP MD5 key for %v is longer than %d bytes", peers, unix.TCP_MD5SIG_MAXKEYLEN)
	}
	signature := unix.TCPMD5Sig{Flags: unix.TCP_MD5SIG_FLAG_PREFIX, Prefixlen: uint8(peers.Bits()), Keylen: uint16(len(key))}
	copy(signature.Key[:], key)
	// Data starts at the port of a sockaddr_in or sockaddr_in6.
	if peers.Addr().Is4() {
		signature.Addr.Family = unix.AF_INET
		copy(signature.Addr.Data[2:], peers.Addr().AsSlice())
	} else {
		signature.Addr.Family = unix.AF_INET6
		copy(signature.Addr.Data[6:], peers.Addr().AsSlice())
	}
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG_EXT, &signature); err != nil {
		return fmt.Errorf("the kernel refused the TCP MD5 key for %v: %w", peers, err)
	}
	return nil
}

// synTTL returns the TTL of the SYN that opened an accepted connection. The
// kernel keeps none when it answered with a cookie.
func synTTL(fd int) (ttl int, known bool) {
	var headers [512]byte
	size := uint32(len(headers))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.IPPROTO_TCP, unix.TCP_SAVED_SYN,
		uintptr(unsafe.Pointer(&headers[0])), uintptr(unsafe.Pointer(&size)), 0)
	switch {
	case errno != 0 || size < 20:
		return 0, false
	case headers[0]>>4 == 4:
		return int(headers[8]), true
	default:
		return int(headers[7]), true
	}
}

// endpoints are the two ends of a connection.
type endpoints struct{ local, remote netip.AddrPort }

// endpointsOf asks the kernel for the zones: package net caches interface
// names for a minute, and is wrong once an interface is renamed or re-created.
func endpointsOf(conn *net.TCPConn) (endpoints, error) {
	var ends endpoints
	err := withSocket(conn, func(fd int) error {
		local, err := unix.Getsockname(fd)
		if err != nil {
			return err
		}
		remote, err := unix.Getpeername(fd)
		if err != nil {
			return err
		}
		if ends.local, err = addressOf(fd, local); err != nil {
			return err
		}
		ends.remote, err = addressOf(fd, remote)
		return err
	})
	return ends, err
}

func addressOf(fd int, address unix.Sockaddr) (netip.AddrPort, error) {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port)), nil
	case *unix.SockaddrInet6:
		var request unix.Ifreq
		if a.ZoneId != 0 {
			request.SetUint32(a.ZoneId)
			if err := unix.IoctlIfreq(fd, unix.SIOCGIFNAME, &request); err != nil {
				return netip.AddrPort{}, fmt.Errorf("naming interface %d: %w", a.ZoneId, err)
			}
		}
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).WithZone(request.Name()), uint16(a.Port)), nil
	}
	return netip.AddrPort{}, errors.New("not an IP socket")
}

// dial connects to a peer. A zone becomes a bound device, which the kernel
// looks up afresh.
func dial(ctx context.Context, peer Peer, timeout time.Duration) (*net.TCPConn, error) {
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
			return errors.Join(markOutgoing(fd, peer.Address.Is4()), protect(fd, peer))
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
		return errors.New("no answer: the peer is down or filtered, or its password or TTL security differs")
	}
	return fmt.Errorf("connecting: %w", failure.Err)
}

// largeLoss says how large segments of ours go unanswered, which is what too
// small an MTU on the path looks like; "" if they do not.
func largeLoss(conn *net.TCPConn, holdTime time.Duration) string {
	info, err := tcpInfo(conn)
	const largeSegment = 1200 // bytes; any IPv6 link carries a smaller one
	switch {
	case err != nil || info.Retransmits < 2 || info.Bytes_retrans < largeSegment*uint64(info.Retransmits):
		return ""
	case info.Bytes_sent-info.Bytes_retrans < info.Bytes_acked+largeSegment: // those were earlier losses
		return ""
	case time.Duration(info.Last_data_recv)*time.Millisecond < holdTime/2:
		return "the peer's packets arrive but our large ones do not: check the MTU along the path"
	}
	// The peer's own may be stuck behind a large one too.
	return "our large packets were not acknowledged: unless the link was cut, check the MTU along the path"
}
