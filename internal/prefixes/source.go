package prefixes

import (
	"fmt"
	"net/netip"
	"path"
	"slices"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/routable"
	"github.com/bgpspf/bgpspf/internal/te"
)

// Entry is a prefix to originate.
type Entry struct {
	Prefix      netip.Prefix
	Metric, Tag uint32
	Imported    bool       // it is a kernel route, not a prefix of this node itself
	Intent      *te.Intent // nil: none
}

// source is a [[prefix]] entry that depends on the kernel, with what it last gave.
type source struct {
	config.Prefix
	found   []netip.Prefix // sorted, unique
	problem string         // the failure last logged

	unsure bool                   // the last dump may have skipped routes
	doubts map[netip.Prefix]doubt // of the prefixes in found that it lacked
}

func (s *source) String() string {
	if s.Import != nil {
		return fmt.Sprintf("routes of table %d", s.Import.Table)
	}
	return fmt.Sprintf("addresses of interface %q", s.Interface)
}

// sameSelection reports whether two entries pick the same prefixes.
func sameSelection(a, b config.Prefix) bool {
	sameImport := a.Import == b.Import || a.Import != nil && b.Import != nil && *a.Import == *b.Import
	return sameImport && a.Interface == b.Interface && slices.Equal(a.Filter, b.Filter)
}

func matchesInterface(pattern, name string) bool {
	matched, _ := path.Match(pattern, name)
	return matched || pattern == name
}

// unannounced holds the ranges that may be routed if somebody asks, but are
// never picked up from the kernel: they mean nothing beyond one host or link.
var unannounced = []netip.Prefix{
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("255.255.255.255/32"),
	netip.MustParsePrefix("::/127"),
	netip.MustParsePrefix("::ffff:0:0/96"),
}

func admits(filter []netip.Prefix, prefix netip.Prefix) bool {
	return prefix.IsValid() && routable.Prefix(prefix) && !routable.Inside(prefix, unannounced...) &&
		(len(filter) == 0 || routable.Inside(prefix, filter...))
}

func sortedSet(prefixes []netip.Prefix) []netip.Prefix {
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes)
}

// compose merges all that is to be originated. A listed prefix wins over an
// interface's, and that over an imported one; among equals, the first entry does.
func compose(listed []Entry, sources []*source) []Entry {
	total := len(listed)
	for _, s := range sources {
		total += len(s.found)
	}
	entries := append(make([]Entry, 0, total), listed...)
	for _, imported := range []bool{false, true} {
		for _, s := range sources {
			if (s.Import != nil) != imported {
				continue
			}
			for _, prefix := range s.found {
				entries = append(entries, Entry{prefix, s.Metric, s.Tag, imported, s.Intent})
			}
		}
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return a.Prefix.Compare(b.Prefix) })
	return slices.Clip(slices.CompactFunc(entries, func(a, b Entry) bool { return a.Prefix == b.Prefix }))
}
