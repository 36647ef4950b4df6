package explain

import (
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// DrainCutsOff returns what would become unreachable if m.Self carried no
// transit or, if port is not empty, if the links on that port carried nothing.
// It runs no Dijkstra. A node or port that has no links cuts nothing off.
func DrainCutsOff(m *topology.Model, port string) []Impact {
	f := newFabric(m)
	return f.summarize(f.drainLosses(port), namesPerLine)
}

// DrainConcerns returns the nodes whose prefixes DrainCutsOff can name. It
// needs only nodes and links, and DrainCutsOff then needs only those prefixes,
// each with all its origins.
func DrainConcerns(m *topology.Model, port string) map[bgpls.NodeID]bool {
	f, ids := newFabric(m), map[bgpls.NodeID]bool{}
	for _, n := range f.concerned(f.drain(port)).members() {
		ids[f.node(n).ID] = true
	}
	return ids
}

// drain changes nothing while the model does not mention its Self.
func (f *fabric) drain(port string) *change {
	c := f.newChange()
	switch self, err := f.find(""); {
	case err != nil:
	case port == "":
		c.drained.add(self)
	default:
		c.links = f.linksOnPort(self, port)
	}
	return c
}

func (f *fabric) drainLosses(port string) []loss {
	c := f.drain(port)
	losses := f.newSurvey().cutOff(c)
	if f.isSpareUplink(c.links) {
		return f.withoutSpines(losses, f.concerned(c))
	}
	return losses
}

// concerned returns the nodes that a change parts from any other. Where colours
// count, that may be any node.
func (f *fabric) concerned(c *change) nodeSet {
	nodes, guided := f.newSet(), slices.ContainsFunc(f.model.Nodes, guides)
	for _, family := range []bgpls.Families{bgpls.IPv4, bgpls.IPv6} {
		arcs := f.arcs(family)
		before, after := f.newReach(arcs, family, f.newChange()), f.newReach(arcs, family, c)
		for n := spf.Node(1); int(n) < f.size(); n++ {
			if guided || len(losses(before, after, []*destination{{origins: []spf.Origin{{Node: n}}}})) > 0 {
				nodes.add(n)
			}
		}
	}
	return nodes
}

// isSpareUplink reports whether the links join a node that carries no transit
// to one that does, and the first has another such link.
func (f *fabric) isSpareUplink(links []spf.Link) bool {
	isUplink := func(l spf.Link) bool {
		from, to := f.ends(l)
		return !f.transit(from) && f.transit(to) && f.graph.Usable(l) != 0
	}
	i := slices.IndexFunc(links, isUplink)
	if i < 0 {
		return false
	}
	leaf, _ := f.ends(links[i])
	return slices.ContainsFunc(f.graph.Links(leaf), func(l spf.Link) bool { return isUplink(l) && !slices.Contains(links, l) })
}

// withoutSpines leaves out traffic from and to transit nodes that announce
// nothing but host addresses. Where leaves carry no transit, each uplink is the
// only way between its leaf and its spine, and counting that would refuse every
// drain of a link. That traffic stays on the drained link, as a last resort.
func (f *fabric) withoutSpines(losses []loss, concerned nodeSet) []loss {
	spines := f.newSet()
	for n := spf.Node(1); int(n) < f.size(); n++ {
		if f.transit(n) {
			spines.add(n)
		}
	}
	for _, p := range f.model.Prefixes {
		if !p.Down && !p.Prefix.IsSingleIP() {
			spines.remove(spf.Node(p.Node + 1))
		}
	}
	return slices.DeleteFunc(losses, func(l loss) bool {
		l.from.removeAll(spines)
		return l.from.empty() || !slices.ContainsFunc(l.origins, func(o spf.Origin) bool { return concerned.has(o.Node) && !spines.has(o.Node) })
	})
}
