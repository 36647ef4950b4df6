package topology

import "github.com/bgpspf/bgpspf/spf"

// Graph builds the graph that SPF runs on. Nodes[i] is spf.Node(i+1) in it, and
// Links[i] is spf.Link(i+1).
func (m *Model) Graph() *spf.Graph {
	g := new(spf.Graph)
	for _, n := range m.Nodes {
		if number := g.Node(n.ID); n.Announced {
			g.SetStatus(number, n.Status)
		}
	}
	for _, l := range m.Links {
		g.AddLink(spf.HalfLink{
			From: spf.Node(l.From + 1), To: spf.Node(l.To + 1),
			Descriptor: l.Descriptor, Metric: l.Metric, Down: l.Down, SRLGs: l.SRLGs,
		})
	}
	return g
}

// A Cable pairs the two directions of a link, as indexes of Model.Links.
type Cable struct {
	Forward int
	Reverse int // -1 if only one end announces the link
}

// Cables lists each link once, in the order of Links.
func (m *Model) Cables() []Cable {
	g := m.Graph()
	paired := make([]bool, len(m.Links))
	var cables []Cable
	for i := range m.Links {
		if paired[i] {
			continue
		}
		reverse := int(g.Reverse(spf.Link(i+1))) - 1
		if reverse >= 0 {
			paired[reverse] = true
		}
		cables = append(cables, Cable{i, reverse})
	}
	return cables
}
