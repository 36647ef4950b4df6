package router

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/prefixes"
)

// Errors of the operations that programs call.
var (
	ErrNotFound = errors.New("not found")
	ErrStopping = errors.New("the daemon is stopping")
)

// mostRampedPrefixes bounds what a start floods again at each step of its ramp.
const mostRampedPrefixes = 1000

// ownPrefixes are the prefixes that we originate.
type ownPrefixes struct {
	configured []prefixes.Entry                // sorted by netip.Prefix.Compare
	added      map[netip.Prefix]prefixes.Entry // by programs; these win
	offset     uint32                          // what a drain or a start has added to their metrics
	withdrawn  bool
}

func byPrefix(a, b prefixes.Entry) int { return a.Prefix.Compare(b.Prefix) }

func findEntry(sorted []prefixes.Entry, prefix netip.Prefix) *prefixes.Entry {
	if i, found := slices.BinarySearchFunc(sorted, prefixes.Entry{Prefix: prefix}, byPrefix); found {
		return &sorted[i]
	}
	return nil
}

func (p *ownPrefixes) all() []prefixes.Entry {
	all := slices.SortedFunc(maps.Values(p.added), byPrefix)
	for _, entry := range p.configured {
		if _, overridden := p.added[entry.Prefix]; !overridden {
			all = append(all, entry)
		}
	}
	return all
}

// SetPrefixes replaces the prefixes that come from the configuration and the kernel.
func (r *Router) SetPrefixes(now time.Time, entries []prefixes.Entry) {
	if !slices.IsSortedFunc(entries, byPrefix) {
		entries = slices.SortedFunc(slices.Values(entries), byPrefix)
	}
	previous := r.prefixes.configured
	r.prefixes.configured = entries

	var refused int
	var firstErr error
	for len(previous) > 0 || len(entries) > 0 {
		var before, after *prefixes.Entry
		var prefix netip.Prefix
		if len(previous) > 0 && (len(entries) == 0 || byPrefix(previous[0], entries[0]) <= 0) {
			before, prefix, previous = &previous[0], previous[0].Prefix, previous[1:]
		}
		if len(entries) > 0 && (before == nil || entries[0].Prefix == prefix) {
			after, prefix, entries = &entries[0], entries[0].Prefix, entries[1:]
		}
		if _, overridden := r.prefixes.added[prefix]; overridden || before != nil && after != nil && *before == *after {
			continue
		}
		if err := r.replacePrefix(now, before, after); err != nil {
			if refused++; firstErr == nil {
				firstErr = err
			}
		}
	}
	if refused > 0 {
		r.warn(PrefixEvent, "%d prefixes are not announced: %v", refused, firstErr)
	}
}

// AddPrefix announces a prefix for a program, until WithdrawPrefix or the end of the process.
func (r *Router) AddPrefix(now time.Time, entry prefixes.Entry) error {
	if r.prefixes.withdrawn {
		return ErrStopping
	}
	before := findEntry(r.prefixes.configured, entry.Prefix)
	if added, found := r.prefixes.added[entry.Prefix]; found {
		before = &added
	}
	if err := r.replacePrefix(now, before, &entry); err != nil {
		return err
	}
	r.prefixes.added[entry.Prefix] = entry
	return nil
}

// WithdrawPrefix undoes AddPrefix.
func (r *Router) WithdrawPrefix(now time.Time, prefix netip.Prefix) error {
	added, found := r.prefixes.added[prefix]
	configured := findEntry(r.prefixes.configured, prefix)
	switch {
	case !found && configured != nil:
		return fmt.Errorf("%w: %v comes from the configuration; remove it there and reload", ErrNotFound, prefix)
	case !found:
		return fmt.Errorf("%w: %v was not added through the API", ErrNotFound, prefix)
	}
	delete(r.prefixes.added, prefix)
	return r.replacePrefix(now, &added, configured)
}

// replacePrefix announces after in place of before; either may be nil.
func (r *Router) replacePrefix(now time.Time, before, after *prefixes.Entry) error {
	if r.prefixes.withdrawn {
		return nil
	}
	if after != nil {
		attribute := bgpls.Attribute{Metric: addMetrics(after.Metric, r.prefixes.offset), HasMetric: true}
		attribute.Private = r.leaseTLVs(after.Prefix)
		if after.Tag != 0 {
			attribute.Tags = []uint32{after.Tag}
		}
		if after.Intent != nil {
			after.Intent.Announce(&attribute)
		}
		if err := r.DB.Originate(now, r.prefixNLRI(after), &attribute); err != nil {
			return fmt.Errorf("%v: %w", after.Prefix, err)
		}
	}
	if before != nil && (after == nil || after.Imported != before.Imported) {
		r.DB.Retract(now, r.prefixNLRI(before))
	}
	return nil
}

func (r *Router) prefixNLRI(entry *prefixes.Entry) *bgpls.NLRI {
	nlri := &bgpls.NLRI{Type: bgpls.IPv6PrefixNLRI, Protocol: bgpls.Direct, Local: r.self.ID, Prefix: entry.Prefix}
	if entry.Prefix.Addr().Is4() {
		nlri.Type = bgpls.IPv4PrefixNLRI
	}
	if entry.Imported {
		nlri.Protocol = bgpls.Static
	}
	return nlri
}

// prefixStep is how far our prefixes' metrics are raised. That keeps anycast
// traffic away, and leaves the rest as it is.
func (r *Router) prefixStep() int {
	large := len(r.prefixes.configured)+len(r.prefixes.added) > mostRampedPrefixes
	// A fabric that starts as a whole floods each prefix once, and a large table
	// that joins it later twice.
	if !r.life.latecomer || large && r.life.stage >= Joining {
		return r.drain.node.step
	}
	return r.nodeStep()
}

// repricePrefixes follows a start, a drain or a stop.
func (r *Router) repricePrefixes(now time.Time) {
	if r.life.stage >= Withdrawing && !r.prefixes.withdrawn {
		r.prefixes.withdrawn = true
		for _, entry := range r.prefixes.all() {
			r.DB.Retract(now, r.prefixNLRI(&entry))
		}
		r.retractInjected(now)
	}
	if offset := r.offset(r.prefixStep()); offset != r.prefixes.offset {
		r.prefixes.offset = offset
		for _, entry := range r.prefixes.all() {
			// Only a prefix that was refused, and reported, before can fail here.
			_ = r.replacePrefix(now, nil, &entry)
		}
	}
}
