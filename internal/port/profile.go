package port

import (
	"net/netip"

	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// MaxReflectors is how many reflectors a hello names.
const MaxReflectors = 4

// Profile is what a node tells all its neighbours of itself. Hellos carry it.
type Profile struct {
	Claim identity.Claim
	Place tiers.Place
	// Stranded marks a leaf that has no uplink.
	Stranded bool
	// Reflectors are sorted by address; unused ones are zero.
	Reflectors [MaxReflectors]Reflector
}

// Reflector is a route reflector that a node knows of.
type Reflector struct {
	Address netip.AddrPort
	AS      uint32 // 0: any
	Hops    uint32 // to the nearest node that has it in its configuration
}
