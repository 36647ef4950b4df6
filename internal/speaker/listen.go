package speaker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// listeners are the listening sockets and the TCP MD5 keys set on them.
type listeners struct {
	ipv4, ipv6 *net.TCPListener // ipv6 is nil on a kernel without it

	mu   sync.Mutex
	keys map[netip.Prefix]string
}

// listen opens the port for both IP versions. Port 0 picks a free one.
func listen(port uint16) (*listeners, error) {
	const attempts = 16
	l, err := listenOnBoth(port)
	// A port that the kernel picks as free for IPv4 may be in use for IPv6.
	for tries := 1; port == 0 && errors.Is(err, unix.EADDRINUSE) && tries < attempts; tries++ {
		l, err = listenOnBoth(port)
	}
	return l, err
}

func listenOnBoth(port uint16) (*listeners, error) {
	l := &listeners{keys: map[netip.Prefix]string{}}
	var err error
	if l.ipv4, err = listenOn("tcp4", port); err != nil {
		return nil, err
	}
	if l.ipv6, err = listenOn("tcp6", l.port()); err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
		l.close()
		return nil, err
	}
	return l, nil
}

func listenOn(network string, port uint16) (*net.TCPListener, error) {
	settings := net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		return control(raw, func(fd int) error {
			return errors.Join(markOutgoing(fd, network == "tcp4"), unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_SAVE_SYN, 1))
		})
	}}
	settings.SetMultipathTCP(false) // MPTCP sockets take no MD5 key
	listener, err := settings.Listen(context.Background(), network, ":"+strconv.Itoa(int(port)))
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return nil, fmt.Errorf("BGP port %d is taken: stop the other BGP daemon, or set listen-port in [bgp]: %w", port, err)
	case errors.Is(err, unix.EACCES):
		return nil, fmt.Errorf("BGP port %d needs root or CAP_NET_BIND_SERVICE: %w", port, err)
	case err != nil:
		return nil, fmt.Errorf("listening for BGP: %w", err)
	}
	return listener.(*net.TCPListener), nil
}

func (l *listeners) all() []*net.TCPListener {
	if l.ipv6 == nil {
		return []*net.TCPListener{l.ipv4}
	}
	return []*net.TCPListener{l.ipv4, l.ipv6}
}

func (l *listeners) port() uint16 { return l.ipv4.Addr().(*net.TCPAddr).AddrPort().Port() }

func (l *listeners) close() {
	for _, listener := range l.all() {
		_ = listener.Close()
	}
}

// setKeys makes the keys those wanted, and returns the ones that were refused.
func (l *listeners) setKeys(wanted map[netip.Prefix]string) map[netip.Prefix]error {
	l.mu.Lock()
	defer l.mu.Unlock()
	refused := map[netip.Prefix]error{}
	for peers, key := range wanted {
		if l.keys[peers] == key {
			continue
		}
		if err := l.setKey(peers, key); err != nil {
			refused[peers] = err
			continue
		}
		l.keys[peers] = key
	}
	for peers := range l.keys {
		if _, stays := wanted[peers]; !stays && l.setKey(peers, "") == nil {
			delete(l.keys, peers)
		}
	}
	return refused
}

func (l *listeners) setKey(peers netip.Prefix, key string) error {
	listener := l.ipv6
	if peers.Addr().Is4() {
		listener = l.ipv4
	}
	if listener == nil {
		return errors.New("the kernel has no IPv6")
	}
	return withSocket(listener, func(fd int) error { return setKey(fd, peers, key) })
}

// keyFor returns the key that the kernel demands of an address: that of the
// longest prefix, whatever the interface.
func (l *listeners) keyFor(address netip.Addr) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	for bits := address.BitLen(); bits >= 0 && len(l.keys) > 0; bits-- {
		if key, found := l.keys[netip.PrefixFrom(address.WithZone(""), bits).Masked()]; found {
			return key
		}
	}
	return ""
}
