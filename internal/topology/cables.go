package topology

import (
	"slices"

	"github.com/bgpspf/bgpspf/spf"
)

// A Cable pairs the two directions of a link, as indexes of Model.Links.
type Cable struct {
	Forward int
	Reverse int // -1 if only one end announces the link
}

// Cables lists each link once, in the order of Links.
func (m *Model) Cables() []Cable {
	var cables []Cable
	reverses := m.Reverses(m.Graph())
	for i, reverse := range reverses {
		if reverse < 0 || reverse > i || reverses[reverse] != i {
			cables = append(cables, Cable{i, reverse})
		}
	}
	return cables
}

// Reverses returns, in step with Links, the index of each link's other
// direction, or -1. The graph is m.Graph().
//
// A remote ID of 0 matches any link (RFC 9815 section 5.2.2), so parallel links
// can pass the two-way check in several pairings. Those that name each other are
// paired first, and the rest one to one as far as that goes.
func (m *Model) Reverses(g *spf.Graph) []int {
	type ends struct{ from, to int }
	unnumbered := map[ends][]int{}
	for i := range m.Links {
		if l := &m.Links[i]; l.Descriptor.HasIDs && !l.Descriptor.Numbered() && l.From != l.To {
			unnumbered[ends{l.From, l.To}] = append(unnumbered[ends{l.From, l.To}], i)
		}
	}
	reverses := slices.Repeat([]int{-1}, len(m.Links))
	for unknownIDs := range 3 {
		for i := range m.Links {
			l := &m.Links[i]
			if reverses[i] >= 0 || !l.Descriptor.HasIDs || l.Descriptor.Numbered() {
				continue
			}
			for _, j := range unnumbered[ends{l.To, l.From}] {
				if reverses[j] < 0 && answers(l, &m.Links[j], unknownIDs) {
					reverses[i], reverses[j] = j, i
					break
				}
			}
		}
	}
	for i := range reverses {
		if reverses[i] < 0 {
			reverses[i] = int(g.Reverse(spf.Link(i+1))) - 1
		}
	}
	return reverses
}

// answers reports whether two links name each other, but for so many remote IDs of 0.
func answers(a, b *Link, unknownIDs int) bool {
	for _, pair := range [][2]*Link{{a, b}, {b, a}} {
		if remoteID := pair[0].Descriptor.RemoteID; remoteID == 0 {
			unknownIDs--
		} else if remoteID != pair[1].Descriptor.LocalID {
			return false
		}
	}
	return unknownIDs >= 0
}
