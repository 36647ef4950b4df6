package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/spf"
)

// HostRoute is a kernel route that does not lead into the fabric: another
// program's, one to a local address, or a discard route.
type HostRoute struct {
	Prefix netip.Prefix
	// Outranks: it is in our table, at a lower metric than ours.
	Outranks bool
}

// checkView looks at what the default routes of a view meet in the kernel.
func checkView(e *examination) {
	if e.Status.View == "" || e.KernelError != nil {
		return
	}
	routed, onHost := map[netip.Prefix]bool{}, map[netip.Prefix]bool{}
	for r := range e.Routes {
		routed[r.Prefix] = true
	}
	for _, r := range e.HostRoutes {
		onHost[r.Prefix] = true
	}
	var own []netip.Prefix
	for _, p := range e.Model.Prefixes {
		if spf.Node(p.Node+1) == e.self && !p.Down {
			own = append(own, p.Prefix)
		}
	}

	for _, r := range e.HostRoutes {
		// An aggregate of the fabric is told by its covering a prefix of ours.
		aggregated := func(p netip.Prefix) bool { return r.Prefix.Overlaps(p) && isCovered(p, routed) }
		if r.Prefix.Bits() == 0 && r.Outranks && routed[r.Prefix] && !slices.ContainsFunc(own, aggregated) {
			e.report(fault, fmt.Sprintf("another route to %s has a lower metric than that of the view, and takes the fabric's traffic", r.Prefix),
				"move that route into a VRF or another table, or set aggregates on the switches above")
		}
	}
	for _, p := range own {
		if routed[netip.PrefixFrom(p.Addr(), 0).Masked()] && !isCovered(p, onHost) {
			e.report(warning, fmt.Sprintf("%s is announced here but has no route in the kernel, so packets to its unused addresses loop over the default route", p),
				"list it in discard, under [fib]")
		}
	}
}

// isCovered reports whether a set has a prefix, or a cover of it other than the default.
func isCovered(p netip.Prefix, set map[netip.Prefix]bool) bool {
	for bits := p.Bits(); bits > 0; bits-- {
		if set[netip.PrefixFrom(p.Addr(), bits).Masked()] {
			return true
		}
	}
	return false
}
