package fib

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/deadline"
)

// eventsPerStep keeps a flood of events from stopping all writes.
const eventsPerStep = 1 << 14

func (a *Agent) subscribe() error {
	if err := a.filterEvents(&a.settings); err != nil {
		return err
	}
	groups := []int{unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE}
	if a.objects {
		groups = append(groups, unix.RTNLGRP_NEXTHOP)
	}
	for _, group := range groups {
		if err := unix.SetsockoptInt(a.events.fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group); err != nil {
			return fmt.Errorf("subscribing to netlink group %d: %w", group, err)
		}
	}
	return nil
}

func (a *Agent) filterEvents(s *Settings) error {
	return a.events.attachFilter(eventFilter(s, a.writer.port, a.control.port, a.dropperPort))
}

// readEvents handles what the kernel has announced. It runs before each batch,
// so that a replace is based on the latest word about other programs' routes.
func (a *Agent) readEvents() {
	for range eventsPerStep {
		datagram, err := a.events.receive()
		if err != nil {
			a.counters.Overflows++
			a.loseEvents()
			continue
		}
		if datagram == nil {
			if a.overflowing {
				// The kernel discards events until the socket is empty, so
				// only a look taken from now on makes up for them.
				a.loseEvents()
				a.overflowing = false
			}
			return
		}
		for m := range messages(datagram) {
			a.handleEvent(m)
		}
	}
	a.loseEvents()
}

func (a *Agent) loseEvents() {
	a.eventsLost, a.overflowing = true, true
	a.linksStale, a.addressesStale, a.nexthopsStale = true, true, true
	for f := range a.sources {
		a.sources[f].refused = false // it may have been added again
	}
	a.scan.spoil()
	a.requestScan()
}

func (a *Agent) handleEvent(m message) {
	switch m.kind {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		if link, ok := parseLink(m.body); ok {
			a.linkEvent(link, m.kind == unix.RTM_DELLINK)
		}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		if address, ok := parseAddress(m.body); ok {
			a.addressEvent(address, m.kind == unix.RTM_DELADDR)
		}
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		if n, ok := parseNexthop(m.body); ok && (n.protocol == a.settings.Protocol || a.knownNexthop(n.id)) {
			a.nexthopsStale = true
		}
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if k, ok := parseRoute(m.body); ok && k.table == a.settings.Table {
			a.routeEvent(&k, m)
		} else if _, _, ok := parseLabelRoute(m.body); ok {
			a.labels.doubt()
		}
	}
}

func (a *Agent) linkEvent(link kernelLink, deleted bool) {
	old := a.links[link.index]
	if a.links[link.index] = link; deleted {
		delete(a.links, link.index)
	}
	a.noteOutage(old)
	a.labels.doubt()
	if a.interfaceEvent(link.index) && old.up != a.links[link.index].up {
		a.replanAll()
	}
}

// interfaceEvent follows up any change to an interface, and reports whether we
// have next hops on it.
func (a *Agent) interfaceEvent(index int) (inUse bool) {
	// What made the kernel refuse a write may have passed, and another
	// program's IPv4 route may have gone without a word.
	if !a.retryAt.IsZero() {
		a.retryAt = deadline.Earliest(a.retryAt, time.Now().Add(a.shortestBackoff()))
	}
	for hop, m := range a.members {
		if hop.Interface != index {
			continue
		}
		if inUse = true; m.waiting {
			m.waiting = false
			a.replanAll()
		}
	}
	if inUse {
		// Even an event that shows a carrier may stand for a brief loss of it.
		a.nexthopsStale = true
		if a.objects {
			a.doubtInline(index)
		} else {
			a.requestScan()
		}
	}
	return inUse
}

func (a *Agent) syncLinks() error {
	var links []kernelLink
	var err error
	a.unlocked(func() { links, err = list(a.control, unix.RTM_GETLINK, parseLink) })
	if err == nil && len(links) == 0 {
		err = errors.New("not even the loopback was listed")
	}
	if err != nil {
		return fmt.Errorf("listing interfaces: %w", err)
	}
	old := a.links
	a.links = make(map[int]kernelLink, len(links))
	for _, link := range links {
		a.links[link.index] = link
	}
	for _, link := range old {
		a.noteOutage(link)
	}
	for hop := range a.members {
		if old[hop.Interface].up != a.links[hop.Interface].up {
			a.replanAll()
			break
		}
	}
	return nil
}

func (a *Agent) routeEvent(k *kernelRoute, m message) {
	deleted, ours := m.kind == unix.RTM_DELROUTE, k.protocol == a.settings.Protocol
	key, which, placed := a.place(k)
	if ours && !deleted {
		if !placed || m.flags&(unix.NLM_F_REPLACE|unix.NLM_F_EXCL) == 0 || !a.objects {
			a.requestScan() // only a dump tells what stands beside it
		}
		if placed {
			id := a.table.ensure(key)
			a.scan.touch(id, which)
			a.sight(id, which, k)
			// The event may be older than our own last write.
			if a.changes.Has(id) {
				a.table.at(id).marks[which] |= outdated
			}
		}
		return
	}
	id := a.table.find(key)
	if !placed || id == 0 {
		return
	}
	r := a.table.at(id)
	switch {
	case ours:
		r.marks[which] |= doubted
		if !a.objects && key.family == ipv6 {
			r.marks[which] |= outdated // it may have lost one next hop only
		}
	case deleted && a.installed(r, which):
		a.requestScan() // there may be a third route
		return
	case deleted:
		r.marks[which] &^= contested
	case m.flags&(unix.NLM_F_REPLACE|unix.NLM_F_EXCL) != 0:
		r.marks[which] |= contested | doubted
		a.noteError(fmt.Errorf("%s: %w", k.prefix, ErrConflict))
	default:
		r.marks[which] |= contested
	}
	a.scan.touch(id, which)
	a.changes.Add(id)
}
