// Package kernel times a change of routes by asking the kernel, and measures
// what the kernel alone takes to make one. It shares no code with package fib,
// which it judges.
//
// It subscribes to no events, because a listener makes every write dearer. A
// Socket is for one goroutine at a time.
package kernel

import (
	"encoding/binary"
	"fmt"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/lab/rtnl"
)

const compatSysctl = "net/ipv4/nexthop_compat_mode"

var native = binary.NativeEndian

// Socket reads and writes the kernel of one node.
type Socket struct {
	conn   *rtnl.Conn
	aside  *rtnl.Conn // reads nexthop objects amid a dump of routes
	node   *lab.Node
	compat bool

	objects               map[uint32]Ports // nexthops and groups, as last read
	lastResolved, doubted uint32
	news                  bool // resolve has found an object new or changed
}

// Open opens a socket, and sets the node's nexthop_compat_mode to 0.
func Open(node *lab.Node) (*Socket, error) {
	if len(node.Ports) > maxPorts {
		return nil, fmt.Errorf("%s has %d ports, and at most %d can be observed", node.Name, len(node.Ports), maxPorts)
	}
	s := &Socket{node: node, objects: map[uint32]Ports{}}
	if err := s.SetCompatMode(false); err != nil {
		return nil, err
	}
	var err error
	if s.conn, err = node.OpenNetlink(); err != nil {
		return nil, err
	}
	if s.aside, err = node.OpenNetlink(); err != nil {
		s.conn.Close()
		return nil, err
	}
	return s, nil
}

// Close leaves the kernel as it is.
func (s *Socket) Close() {
	s.conn.Close()
	s.aside.Close()
}

// SetCompatMode sets the node's nexthop_compat_mode.
func (s *Socket) SetCompatMode(on bool) error {
	if s.compat = on; on {
		return s.node.Sysctl(compatSysctl, "1")
	}
	return s.node.Sysctl(compatSysctl, "0")
}

// leaveCompatMode spares work on a whole table: in that mode each route is listed,
// and its removal announced, with all its next hops, which takes many times as long.
func (s *Socket) leaveCompatMode() (restore func(), err error) {
	if !s.compat {
		return func() {}, nil
	}
	return func() { _ = s.SetCompatMode(true) }, s.SetCompatMode(false) // the same file was just written
}
