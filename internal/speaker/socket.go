package speaker

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/fabrickey"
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

// writeWithin writes some of b, unless that takes longer than a limit. It sets a
// deadline only if it has to wait, since the timer would wake an idle daemon.
func writeWithin(conn *net.TCPConn, b []byte, limit time.Duration) (n int, err error) {
	err = withSocket(conn, func(fd int) (err error) {
		n, err = unix.Write(fd, b)
		return err
	})
	if !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
		return max(n, 0), err
	}
	_ = conn.SetWriteDeadline(time.Now().Add(limit)) // fails only once closed, as the write then does
	return conn.Write(b)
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
func protect(fd int, peer Peer, key fabrickey.Key) error {
	if least := peer.leastTTL(); least > 0 {
		level, option := unix.IPPROTO_IPV6, unix.IPV6_MINHOPCOUNT
		if peer.Address.Is4() {
			level, option = unix.IPPROTO_IP, unix.IP_MINTTL
		}
		if err := unix.SetsockoptInt(fd, level, option, least); err != nil {
			return fmt.Errorf("setting TTL security: %w", err)
		}
	}
	if secret := peer.secret(key); secret != "" {
		return setKey(fd, hostPrefix(peer.Address), secret)
	}
	return nil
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
