package prefixes

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A prefix that only inexact dumps lack is kept until it has been missing from
// this many in a row, over this long.
const (
	doubtDumps = 5
	doubtTime  = 3 * time.Second
)

// witness tells whether a dump of IPv6 routes is exact. When the table changes
// under such a dump, the kernel finds its place again by counting from the top.
// If any route was deleted, it then skips others, and does not say so.
type witness struct {
	socket *nl.NetlinkSocket
}

func openWitness() (witness, error) {
	socket, err := subscribe([]unix.SockFilter{
		{Code: loadHalf, K: atMessageType},
		{Code: jumpIfEqual, K: asLoaded(unix.RTM_DELROUTE), Jt: 1},
		{Code: keepBytes, K: 0},
		{Code: keepBytes, K: unix.SizeofNlMsghdr},
	})
	return witness{socket}, err
}

// undisturbed runs dump, and reports whether no IPv6 route was deleted meanwhile.
func (w witness) undisturbed(dump func() error) (bool, error) {
	if err := setMembership(w.socket, unix.RTNLGRP_IPV6_ROUTE, true); err != nil {
		return false, err
	}
	err := errors.Join(dump(), setMembership(w.socket, unix.RTNLGRP_IPV6_ROUTE, false))
	var header [unix.SizeofNlMsghdr]byte
	for quiet := true; ; quiet = false {
		if _, readErr := unix.Read(w.socket.GetFd(), header[:]); readErr != nil && !errors.Is(readErr, unix.ENOBUFS) {
			return quiet, err
		}
	}
}

// doubt is how long a prefix has been missing from inexact dumps.
type doubt struct {
	since time.Time
	dumps int
}

// keepDoubtful adds to an inexact dump the IPv6 prefixes that it may have skipped.
func (s *source) keepDoubtful(dumped []netip.Prefix, now time.Time) []netip.Prefix {
	doubts := map[netip.Prefix]doubt{}
	var kept []netip.Prefix
	for _, prefix := range s.found {
		if _, present := slices.BinarySearchFunc(dumped, prefix, netip.Prefix.Compare); present || prefix.Addr().Is4() {
			continue
		}
		d, known := s.doubts[prefix]
		if !known {
			d.since = now
		}
		if d.dumps++; d.dumps < doubtDumps || now.Sub(d.since) < doubtTime {
			doubts[prefix], kept = d, append(kept, prefix)
		}
	}
	s.doubts = doubts
	return sortedSet(append(kept, dumped...))
}
