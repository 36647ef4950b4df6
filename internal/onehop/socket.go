package onehop

import (
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	// HopLimit is what a packet still has if no router forwarded it (RFC 5082).
	HopLimit = 255

	networkControl = 0xc0 // DSCP CS6
	queuePriority  = 6    // the highest that needs no privilege
)

// Socket is a non-blocking UDP socket on one interface.
type Socket struct {
	fd    int
	index int
}

type option struct{ level, name, value int }

var ipv4Options = []option{
	{unix.IPPROTO_IP, unix.IP_TTL, HopLimit},
	{unix.IPPROTO_IP, unix.IP_RECVTTL, 1},
	{unix.IPPROTO_IP, unix.IP_TOS, networkControl},
}

var ipv6Options = []option{
	{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1},
	{unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, HopLimit},
	{unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, HopLimit},
	{unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0},
	{unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1},
	{unix.IPPROTO_IPV6, unix.IPV6_TCLASS, networkControl},
	// Go by the interface's MTU, not by a learned one, and never fragment.
	{unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE},
	{unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1},
}

// Open binds a socket to an interface and a local address, which may be unspecified.
func Open(index int, local netip.AddrPort) (*Socket, error) {
	family, options := unix.AF_INET6, ipv6Options
	if local.Addr().Is4() {
		family, options = unix.AF_INET, ipv4Options
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a UDP socket: %w", err)
	}
	s := &Socket{fd: fd, index: index}
	// The priority comes last, because IP_TOS overwrites it.
	err = s.set(options...)
	if err == nil {
		err = s.set(
			option{unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index},
			option{unix.SOL_SOCKET, unix.SO_PRIORITY, queuePriority})
	}
	if err == nil {
		err = unix.Bind(fd, s.sockaddr(local))
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("binding UDP port %d: %w", local.Port(), err)
	}
	return s, nil
}

func (s *Socket) set(options ...option) error {
	for _, o := range options {
		if err := unix.SetsockoptInt(s.fd, o.level, o.name, o.value); err != nil {
			return fmt.Errorf("socket option %d/%d: %w", o.level, o.name, err)
		}
	}
	return nil
}

// StampArrivals makes the kernel fill in Datagram.Arrived.
func (s *Socket) StampArrivals() error {
	return s.set(option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1})
}

func (s *Socket) sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port()), ZoneId: uint32(s.index)}
}

// Send sends from the address that the socket is bound to.
func (s *Socket) Send(to netip.AddrPort, payload []byte) error {
	return unix.Sendto(s.fd, payload, 0, s.sockaddr(to))
}

// SendFrom sends from an IPv6 address. It fails if that address is not ready;
// the kernel substitutes no other.
func (s *Socket) SendFrom(source netip.Addr, to netip.AddrPort, payload []byte) error {
	control := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: source.As16(), Ifindex: uint32(s.index)})
	return unix.Sendmsg(s.fd, payload, control, s.sockaddr(to), 0)
}

// Close also takes the socket out of its Poller.
func (s *Socket) Close() {
	_ = unix.Close(s.fd) // nothing is buffered in user space
	s.fd = -1
}
