package node

import (
	"cmp"
	"net"
	"slices"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/state"
)

// maxStoredPorts bounds the hardware addresses that a machine is known by.
const maxStoredPorts = 64

// hardware tells apart machines that boot from copies of one disk, by the
// addresses of their interfaces.
type hardware struct {
	// ports are those of the fabric ports by name, or all if none is configured.
	// Bridges and management ports often have the same address in every copy.
	ports []string
	all   []string
}

func hardwareOf(c *config.Config, interfaces []net.Interface) hardware {
	var h hardware
	var ports []net.Interface
	for _, i := range interfaces {
		if len(i.HardwareAddr) == 0 {
			continue
		}
		h.all = append(h.all, i.HardwareAddr.String())
		if _, isPort := c.LinkFor(i.Name); isPort || len(c.Links) == 0 {
			ports = append(ports, i)
		}
	}
	slices.SortFunc(ports, func(a, b net.Interface) int { return cmp.Compare(a.Name, b.Name) })
	for _, i := range ports[:min(len(ports), maxStoredPorts)] {
		h.ports = append(h.ports, i.HardwareAddr.String())
	}
	return h
}

func (h hardware) has(address string) bool { return slices.Contains(h.all, address) }

// mark returns the address that stands for this machine: the stored one for as
// long as it is there.
func (h hardware) mark(s *state.State) string {
	switch {
	case h.has(s.Machine):
		return s.Machine
	case len(h.ports) > 0:
		return h.ports[0]
	case len(h.all) > 0:
		return h.all[0]
	}
	return ""
}

// date sets the time of birth if the state is new, or comes from another
// machine: a copy of a disk is younger than its original. One address that is
// left proves the machine the same, and ports that have yet to appear prove nothing.
func (h hardware) date(s *state.State, now uint64) {
	if s.Born != 0 && len(h.ports) == 0 {
		return
	}
	if s.Born == 0 || s.Machine != "" && !h.has(s.Machine) && !slices.ContainsFunc(s.Ports, h.has) {
		s.Born = now
	}
	s.Machine, s.Ports = h.mark(s), h.ports
}
