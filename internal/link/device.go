package link

import (
	"net/netip"
	"slices"
)

// device is the kernel's view of one interface. Its addresses are never modified in place.
type device struct {
	index     int
	name      string
	mtu       int
	speed     uint64
	speedAsOf uint64 // downs + 1 at the time when speed was read
	loopback  bool
	up        bool
	carrier   bool
	downs     uint64    // counts losses of carrier, so that a short one is not missed
	addresses []address // sorted
	// lateEvents is set where the kernel may hold back a change of carrier.
	lateEvents bool
}

type addressState uint8

const (
	addressReady addressState = iota
	addressTentative
	addressDuplicate
)

type address struct {
	prefix netip.Prefix // with host bits
	peer   netip.Prefix // of a point-to-point address
	state  addressState
}

func (a address) isLinkLocal() bool {
	return a.prefix.Addr().Is6() && a.prefix.Addr().IsLinkLocalUnicast()
}

func (d device) equal(o device) bool {
	return d.index == o.index && d.name == o.name && d.mtu == o.mtu && d.speed == o.speed &&
		d.up == o.up && d.carrier == o.carrier && d.downs == o.downs && slices.Equal(d.addresses, o.addresses)
}

func (d device) hasReady(ip netip.Addr) bool {
	return slices.ContainsFunc(d.addresses, func(a address) bool { return a.state == addressReady && a.prefix.Addr() == ip })
}

// linkLocal keeps to the current link-local address for as long as that is ready.
func (d device) linkLocal(current netip.Addr) netip.Addr {
	if d.hasReady(current) {
		return current
	}
	for _, a := range d.addresses {
		if a.isLinkLocal() && a.state == addressReady {
			return a.prefix.Addr()
		}
	}
	return netip.Addr{}
}

// readyAddresses leaves out the link-local ones.
func (d device) readyAddresses() []netip.Prefix {
	var prefixes []netip.Prefix
	for _, a := range d.addresses {
		if !a.isLinkLocal() && a.state == addressReady {
			prefixes = append(prefixes, a.prefix)
		}
	}
	return prefixes
}
