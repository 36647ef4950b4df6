// Package kernel times a change of routes by asking the kernel, and measures
// what the kernel alone takes to make one. It shares no code with package fib,
// which it judges.
//
// It subscribes to no events, because a listener makes every write dearer. A
// Socket is for one goroutine at a time.
package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	rtaNexthopID = 30 // RTA_NH_ID
	sizeofNhmsg  = 8
	sizeofMember = 8 // struct nexthop_grp

	compatSysctl = "net/ipv4/nexthop_compat_mode"
)

var native = binary.NativeEndian

// conn is a netlink socket.
type conn struct {
	fd      int
	in, out []byte
}

func (c *conn) open() (err error) {
	c.in = make([]byte, 64<<10)
	c.fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	return err
}

// Socket reads and writes the kernel of one node.
type Socket struct {
	conn
	aside  conn // reads nexthop objects amid a dump of routes
	node   *lab.Node
	compat bool

	members map[uint32]Ports // single nexthop objects
	groups  map[uint32]Ports
}

// Open opens a socket, and sets the node's nexthop_compat_mode to 0.
func Open(node *lab.Node) (*Socket, error) {
	if len(node.Ports) > maxPorts {
		return nil, fmt.Errorf("%s has %d ports, and at most %d can be observed", node.Name, len(node.Ports), maxPorts)
	}
	s := &Socket{node: node, members: map[uint32]Ports{}, groups: map[uint32]Ports{}}
	if err := s.SetCompatMode(false); err != nil {
		return nil, err
	}
	return s, node.Do(func() error { return errors.Join(s.open(), s.aside.open()) })
}

// Close leaves the kernel as it is.
func (s *Socket) Close() {
	unix.Close(s.fd)
	unix.Close(s.aside.fd)
}

// SetCompatMode sets the node's nexthop_compat_mode.
func (s *Socket) SetCompatMode(on bool) error {
	if s.compat = on; on {
		return s.node.Sysctl(compatSysctl, "1")
	}
	return s.node.Sysctl(compatSysctl, "0")
}

// attribute is one netlink attribute of a request.
type attribute struct {
	kind  uint16
	value []byte
}

func number(kind uint16, value uint32) attribute {
	return attribute{kind, native.AppendUint32(nil, value)}
}

// appendRequest adds a message. All headers and values here are multiples of 4 bytes.
func appendRequest(dst []byte, kind, flags uint16, header []byte, attributes ...attribute) []byte {
	start := len(dst)
	dst = native.AppendUint16(native.AppendUint16(native.AppendUint32(dst, 0), kind), unix.NLM_F_REQUEST|flags)
	dst = append(native.AppendUint64(dst, 0), header...)
	for _, a := range attributes {
		dst = native.AppendUint16(native.AppendUint16(dst, uint16(unix.SizeofRtAttr+len(a.value))), a.kind)
		dst = append(dst, a.value...)
	}
	native.PutUint32(dst[start:], uint32(len(dst)-start))
	return dst
}

// ask sends one request, and passes on the body of each answer.
func (c *conn) ask(each func(body []byte), kind, flags uint16, header []byte, attributes ...attribute) error {
	c.out = appendRequest(c.out[:0], kind, flags, header, attributes...)
	if _, err := unix.Write(c.fd, c.out); err != nil {
		return err
	}
	for {
		size, err := unix.Read(c.fd, c.in)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		for b := c.in[:size]; len(b) > 0; b = b[native.Uint32(b):] {
			body := b[unix.NLMSG_HDRLEN:native.Uint32(b)]
			if kind := native.Uint16(b[4:]); kind == unix.NLMSG_DONE || kind == unix.NLMSG_ERROR {
				return errorIn(body)
			}
			if each(body); native.Uint16(b[6:])&unix.NLM_F_MULTI == 0 {
				return nil
			}
		}
	}
}

func errorIn(body []byte) error {
	if code := int32(native.Uint32(body)); code < 0 {
		return unix.Errno(-code)
	}
	return nil
}

func attributesOf(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			size := int(native.Uint16(b))
			if !yield(native.Uint16(b[2:])&^unix.NLA_F_NESTED, b[unix.SizeofRtAttr:size]) {
				return
			}
			b = b[min(len(b), (size+3)&^3):]
		}
	}
}
