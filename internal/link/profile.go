package link

import (
	"math"
	"net/netip"

	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// SetProfile replaces what our hellos say of this node. It never blocks.
func (m *Manager) SetProfile(profile port.Profile) {
	m.profile.Store(&profile)
	m.poller.Wake()
}

func encodeProfile(h *hellopb.Hello, profile *port.Profile) {
	h.Claim, h.Place, h.Stranded = profile.Claim.Encode(), profile.Place.Encode(), profile.Stranded
	for _, r := range profile.Reflectors {
		if r.Address.IsValid() {
			h.Reflectors = append(h.Reflectors, &hellopb.Reflector{Ip: r.Address.Addr().AsSlice(), Port: uint32(r.Address.Port()), As: r.AS, Hops: r.Hops})
		}
	}
}

// decodeProfile leaves out the reflectors that are not routable unicast addresses.
func decodeProfile(h *hellopb.Hello) port.Profile {
	profile := port.Profile{Claim: identity.Decode(h.Claim), Place: tiers.Decode(h.Place), Stranded: h.Stranded}
	count := 0
	for _, r := range h.Reflectors {
		ip, _ := netip.AddrFromSlice(r.Ip)
		if count < port.MaxReflectors && ip.IsGlobalUnicast() && r.Port != 0 && r.Port <= math.MaxUint16 {
			profile.Reflectors[count] = port.Reflector{Address: netip.AddrPortFrom(ip.Unmap(), uint16(r.Port)), AS: r.As, Hops: r.Hops}
			count++
		}
	}
	return profile
}
