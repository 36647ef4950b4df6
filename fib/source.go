package fib

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// source is the preferred source address of one family. The kernel refuses a
// route whose source it does not have. Transit traffic needs no source, so
// routes then go in without one, and get it when it appears.
type source struct {
	wanted, inUse netip.Addr
	// refused means that the kernel has turned the address down.
	refused bool
	// removed means that it was deleted since we last looked.
	removed bool
}

func (a *Agent) addressEvent(event kernelAddress, deleted bool) {
	if s := &a.sources[familyOf(event.address)]; s.wanted == event.address {
		s.refused, s.removed = false, s.removed || deleted
		a.addressesStale = true
	}
	a.interfaceEvent(event.index)
}

func (a *Agent) syncSources() error {
	var addresses []kernelAddress
	if a.sources[ipv4].wanted.IsValid() || a.sources[ipv6].wanted.IsValid() {
		var err error
		a.unlocked(func() { addresses, err = list(a.control, unix.RTM_GETADDR, parseAddress) })
		if err != nil {
			return fmt.Errorf("listing addresses: %w", err)
		}
	}
	for f := range a.sources {
		s := &a.sources[f]
		var usable netip.Addr
		if slices.ContainsFunc(addresses, func(k kernelAddress) bool { return k.usable && k.address == s.wanted }) {
			if !s.refused {
				usable = s.wanted
			}
		} else {
			s.refused = false
		}
		lost := s.removed && s.inUse.IsValid()
		changed := usable != s.inUse
		s.inUse, s.removed = usable, false
		if lost || changed {
			a.rewriteFamily(family(f), lost)
		}
		if warning := s.warning(); changed && warning != "" {
			a.log.Warn(warning)
		}
	}
	return nil
}

// rewriteFamily queues all routes of a family, to change their source.
func (a *Agent) rewriteFamily(f family, lost bool) {
	mark := outdated
	if lost && f == ipv4 {
		mark |= doubted // the kernel flushes these, and announces nothing
	} else if lost {
		a.noteRepair("the IPv6 source address had been removed")
	}
	for id, r := range a.table.all {
		if r.family() == f && !r.discard() {
			r.marks[primary] |= mark
			r.marks[backup] |= mark
			a.additions.Add(id)
		}
	}
}

func (s *source) warning() string {
	if s.wanted == s.inUse {
		return ""
	}
	return fmt.Sprintf("the preferred source %s is not a usable address of this host; routes are installed without it until it is", s.wanted)
}
