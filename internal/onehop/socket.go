package onehop

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"
	"unsafe"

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
	empty time.Time // when it was last drained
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
func Open(index int, local netip.AddrPort) (*Socket, error) { return open(index, local) }

// OpenMulticast returns a socket for a port, and a bell that gets a stub of each
// multicast packet whose payload has none of the quiet bits at an offset. A
// Poller that watches only the bell sleeps through the other packets.
func OpenMulticast(index int, port uint16, offset uint32, quiet byte) (socket, bell *Socket, err error) {
	local, share := netip.AddrPortFrom(netip.IPv6Unspecified(), port), option{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1}
	if bell, err = open(index, local, share); err != nil {
		return nil, nil, err
	}
	const udpHeaderSize = 8
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: udpHeaderSize + offset},
		{Code: unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K, K: uint32(quiet), Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: udpHeaderSize},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
	}
	// Without its filter the bell rings for every packet, which costs only time.
	_ = unix.SetsockoptSockFprog(bell.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	if socket, err = open(index, local, share); err != nil {
		bell.Close()
		return nil, nil, err
	}
	return socket, bell, nil
}

func open(index int, local netip.AddrPort, extra ...option) (*Socket, error) {
	family, options := unix.AF_INET6, ipv6Options
	if local.Addr().Is4() {
		family, options = unix.AF_INET, ipv4Options
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a UDP socket: %w", err)
	}
	s := &Socket{fd: fd, index: index, empty: time.Now()}
	// The priority comes last, because IP_TOS overwrites it.
	err = s.set(slices.Concat(options, extra)...)
	if err == nil {
		err = s.set(
			option{unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index},
			option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1},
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

func (s *Socket) sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port()), ZoneId: uint32(s.index)}
}

// Connect sets where Send sends to, and spares the kernel a route lookup per packet.
func (s *Socket) Connect(to netip.AddrPort) error {
	if err := unix.Connect(s.fd, s.sockaddr(to)); err != nil {
		return fmt.Errorf("connecting to %v: %w", to, err)
	}
	return nil
}

// Send sends to the connected address.
func (s *Socket) Send(payload []byte) error {
	var errno unix.Errno
	// The first try may only report an ICMP error about an earlier packet.
	for range 2 {
		_, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(unsafe.SliceData(payload))), uintptr(len(payload)), 0, 0, 0)
		if errno == 0 {
			return nil
		}
	}
	return errno
}

// SendFrom sends from an IPv6 address. It fails if that address is not ready;
// the kernel substitutes no other.
func (s *Socket) SendFrom(source netip.Addr, to netip.AddrPort, payload []byte) error {
	control := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: source.As16(), Ifindex: uint32(s.index)})
	name := unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: to.Addr().As16(), Scope_id: uint32(s.index)}
	binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&name.Port))[:], to.Port())
	vector := unix.Iovec{Base: unsafe.SliceData(payload)}
	vector.SetLen(len(payload))
	header := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&name)), Namelen: unix.SizeofSockaddrInet6, Iov: &vector, Control: &control[0]}
	header.SetIovlen(1)
	header.SetControllen(len(control))
	if _, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&header)), 0); errno != 0 {
		return errno
	}
	return nil
}

// Close also takes the socket out of its Poller.
func (s *Socket) Close() {
	_ = unix.Close(s.fd) // nothing is buffered in user space
	s.fd = -1
}
