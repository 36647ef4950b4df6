package prefixes

import (
	"encoding/binary"
	"errors"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
)

// staleness is a set of things that must be read again.
type staleness uint32

const (
	staleAddresses staleness = 1 << iota
	staleRoutes
	staleConfiguration

	staleKernel = staleAddresses | staleRoutes
)

// Offsets in struct nlmsghdr, struct rtmsg and struct nhmsg.
const (
	atMessageType     = 4
	atRouteProtocol   = 5
	atNexthopProtocol = 2
)

// Instructions of a socket filter.
const (
	loadHalf    = unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
	loadByte    = unix.BPF_LD | unix.BPF_B | unix.BPF_ABS
	jumpIfEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	keepBytes   = unix.BPF_RET | unix.BPF_K
)

// asLoaded is a message type as a filter sees it: that loads big-endian, but
// netlink is in the host's order.
func asLoaded(messageType uint16) uint32 {
	return uint32(binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, messageType)))
}

func subscribe(filter []unix.SockFilter, groups ...uint) (*nl.NetlinkSocket, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, groups...)
	if err != nil {
		return nil, err
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.SetsockoptSockFprog(socket.GetFd(), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, program); err != nil {
		socket.Close()
		return nil, err
	}
	return socket, nil
}

func setMembership(socket *nl.NetlinkSocket, group int, member bool) error {
	option := unix.NETLINK_DROP_MEMBERSHIP
	if member {
		option = unix.NETLINK_ADD_MEMBERSHIP
	}
	return unix.SetsockoptInt(socket.GetFd(), unix.SOL_NETLINK, option, group)
}

// openEvents leaves out our own routes, or loading the FIB would overflow the socket.
func openEvents(own uint8) (*nl.NetlinkSocket, error) {
	return subscribe([]unix.SockFilter{
		{Code: loadHalf, K: atMessageType},
		{Code: jumpIfEqual, K: asLoaded(unix.RTM_NEWROUTE), Jt: 1},
		{Code: jumpIfEqual, K: asLoaded(unix.RTM_DELROUTE), Jf: 3},
		{Code: loadByte, K: unix.SizeofNlMsghdr + atRouteProtocol},
		{Code: jumpIfEqual, K: uint32(own), Jf: 1},
		{Code: keepBytes, K: 0},
		{Code: keepBytes, K: ^uint32(0)},
	}, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR)
}

// followRoutes turns route events on or off: the kernel's work to deliver them
// is wasted on a node that imports nothing.
func followRoutes(socket *nl.NetlinkSocket, follow bool) error {
	_ = setMembership(socket, unix.RTNLGRP_NEXTHOP, follow) // there are no nexthop objects before Linux 5.3
	return errors.Join(setMembership(socket, unix.RTNLGRP_IPV4_ROUTE, follow), setMembership(socket, unix.RTNLGRP_IPV6_ROUTE, follow))
}

// outdatedBy says what an event may have changed.
func outdatedBy(event syscall.NetlinkMessage, imports []config.Prefix, own uint8) staleness {
	switch event.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK, unix.RTM_NEWADDR, unix.RTM_DELADDR:
		return staleKernel
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		if len(event.Data) > atNexthopProtocol && event.Data[atNexthopProtocol] != own {
			return staleRoutes
		}
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		r := parseRoute(event.Data)
		// A replacement does not name the protocol of the route that it removed.
		replaces := event.Header.Flags&unix.NLM_F_REPLACE != 0
		if slices.ContainsFunc(imports, func(entry config.Prefix) bool {
			return covers(&entry, r) && (replaces || takesProtocol(&entry, r.protocol, own))
		}) {
			return staleRoutes
		}
	}
	return 0
}
