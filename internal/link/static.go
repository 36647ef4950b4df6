package link

import (
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/bgpspf/bgpspf/internal/bfd"
)

// static is a configured neighbour that is attached to a port.
type static struct {
	address netip.Addr
	local   netip.Addr // our address towards it; invalid while we have none that is ready
	wantBFD bool
	running bool // its BFD session
	bfd     liveness
	history

	sound bool
	alive bool // sound and not damped
}

// attachStatics finds the configured neighbours that are on this port.
func (m *machine) attachStatics() {
	var statics []*static
	for _, configured := range m.node.Neighbors {
		local, attached := m.device.facing(configured.Address)
		address := configured.Address.WithZone("")
		same := func(s *static) bool { return s.address == address }
		if !attached || slices.ContainsFunc(statics, same) {
			continue
		}
		s := &static{address: address}
		if i := slices.IndexFunc(m.statics, same); i >= 0 {
			s = m.statics[i]
		}
		if address.Is6() && address.IsLinkLocalUnicast() {
			local = m.device.linkLocal(m.linkLocal)
		}
		if preferred := configured.LocalAddress.WithZone(""); m.device.hasReady(preferred) {
			local = preferred
		}
		s.local, s.wantBFD = local, configured.BFD
		statics = append(statics, s)
	}
	slices.SortFunc(statics, func(a, b *static) int { return a.address.Compare(b.address) })
	m.statics = statics
}

// facing reports whether a peer is directly attached, and from which address of
// its subnet, if one is ready.
func (d device) facing(peer netip.Addr) (local netip.Addr, attached bool) {
	zone := peer.Zone()
	if zone != "" {
		return netip.Addr{}, zone == d.name || zone == strconv.Itoa(d.index)
	}
	for _, a := range d.addresses {
		if a.prefix.Addr() == peer {
			return netip.Addr{}, false
		}
		if !a.isLinkLocal() && (a.prefix.Contains(peer) || a.peer.Contains(peer)) {
			attached = true
			if a.state == addressReady && !local.IsValid() {
				local = a.prefix.Addr()
			}
		}
	}
	return local, attached
}

func (s *static) judge(now time.Time, carrier bool, status bfd.Status) {
	if !s.wantBFD || !carrier || !s.local.IsValid() {
		s.running, s.bfd = false, liveness{}
		s.conclude(now, carrier && !s.wantBFD)
		return
	}
	if !s.running {
		s.running = true
		s.bfd.begin(now, s.alive)
	}
	s.bfd.update(now, status)
	s.conclude(now, s.bfd.alive)
}

func (s *static) conclude(now time.Time, sound bool) {
	if s.sound && !sound {
		s.flap(now)
	}
	alive := sound && !now.Before(s.until)
	if s.alive && !alive {
		s.flaps++
	}
	s.sound, s.alive = sound, alive
}
