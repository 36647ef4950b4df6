package server

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/doctor"
)

// hostRoutes lists the routes of all tables, but for ours into the fabric.
func hostRoutes(ours *config.FIB) (routes []doctor.HostRoute, err error) {
	collect := func(r netlink.Route) bool {
		prefix, err := netip.ParsePrefix(r.Dst.String())
		if err == nil && (r.Protocol != netlink.RouteProtocol(ours.Protocol) || r.Type != unix.RTN_UNICAST) {
			routes = append(routes, doctor.HostRoute{Prefix: prefix, Outranks: r.Table == int(ours.Table) && uint32(r.Priority) < ours.Metric})
		}
		return true
	}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		// A finding that an interrupted listing causes is gone at the next look.
		err := netlink.RouteListFilteredIter(family, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE, collect)
		if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
			return nil, fmt.Errorf("listing routes: %w", err)
		}
	}
	return routes, nil
}
