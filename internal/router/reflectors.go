package router

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/port"
)

// maxReflectorHops is how far word of a reflector travels. Once no node has it
// configured, those that repeat it to each other count up to this, and forget it.
const maxReflectorHops = 15

// learnReflectors returns the reflectors to tell the neighbours of, and notes
// those to peer with beside the configured ones.
func (r *Router) learnReflectors() (told [port.MaxReflectors]port.Reflector) {
	var known []port.Reflector
	for i := range r.config.Neighbors {
		if n := &r.config.Neighbors[i]; n.Reflector && n.Address.IsGlobalUnicast() {
			known = append(known, port.Reflector{Address: netip.AddrPortFrom(n.Address, n.Port), AS: n.AS})
		}
	}
	for _, l := range r.links {
		if !r.config.BGP.LearnReflectors || l.Configured || !l.neighbor.Usable {
			continue
		}
		for _, heard := range l.neighbor.Profile.Reflectors {
			if heard.Address.IsValid() && heard.Hops < maxReflectorHops {
				heard.Hops++
				known = append(known, heard)
			}
		}
	}
	slices.SortFunc(known, func(a, b port.Reflector) int {
		return cmp.Or(a.Address.Addr().Compare(b.Address.Addr()), cmp.Compare(a.Hops, b.Hops), a.Address.Compare(b.Address), cmp.Compare(a.AS, b.AS))
	})
	known = slices.CompactFunc(known, func(a, b port.Reflector) bool { return a.Address.Addr() == b.Address.Addr() })

	previous := r.learned
	r.learned = nil
	for _, reflector := range told[:copy(told[:], known)] {
		address := reflector.Address.Addr()
		if hasAddress(r.config.Neighbors, address) {
			continue
		}
		r.learned = append(r.learned, config.Neighbor{
			Address: address, Port: reflector.Address.Port(), AS: reflector.AS, Reflector: true,
			Password: r.config.BGP.Password, HoldTime: r.config.BGP.HoldTime, Families: []string{config.FamilyLSSPF},
		})
		if !hasAddress(previous, address) {
			r.inform(PeeringEvent, "learned the reflector %v from a neighbour", address)
		}
	}
	for _, n := range previous {
		if !hasAddress(r.learned, n.Address) {
			r.inform(PeeringEvent, "forgot the learned reflector %v", n.Address)
		}
	}
	return told
}

func hasAddress(neighbors []config.Neighbor, address netip.Addr) bool {
	return slices.ContainsFunc(neighbors, func(n config.Neighbor) bool { return n.Address == address })
}

// LearnedReflectors returns the reflectors that only neighbours have told of. It is never modified.
func (r *Router) LearnedReflectors() []config.Neighbor { return r.learned }
