// Package routable tells which prefixes may become routes. It is pure.
//
// A route to fe80::/64 at our metric would win over each port's own, and so cut
// the hellos, BFD and sessions of every node that installed it. Such prefixes are
// refused where they are entered, and left out of SPF where they are received.
package routable

import (
	"fmt"
	"net/netip"
)

var reserved = []netip.Prefix{
	netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("::1/128"), netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff00::/8"),
}

// Prefix reports false for a prefix that lies inside a loopback, multicast or
// IPv6 link-local range. One that only covers such a range is harmless.
func Prefix(prefix netip.Prefix) bool { return !Inside(prefix, reserved...) }

// Inside reports whether a prefix is one of the ranges, or a part of one.
func Inside(prefix netip.Prefix, ranges ...netip.Prefix) bool {
	for _, outer := range ranges {
		if outer.Bits() <= prefix.Bits() && outer.Contains(prefix.Addr()) {
			return true
		}
	}
	return false
}

// Check is Prefix with a reason.
func Check(prefix netip.Prefix) error {
	if !Prefix(prefix) {
		return fmt.Errorf("%q is loopback, link-local or multicast, which cannot be routed", prefix)
	}
	return nil
}
