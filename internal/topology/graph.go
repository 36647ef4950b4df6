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
