package explain

import (
	"slices"

	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// DrainCutsOff returns what would become unreachable if m.Self carried no
// transit or, if port is not empty, if the links on that port carried nothing.
// It runs no Dijkstra. A node or port that has no links cuts nothing off.
func DrainCutsOff(m *topology.Model, port string) []Impact {
	f := newFabric(m)
	self, err := f.find("")
	if err != nil {
		return []Impact{}
	}
	s, c := f.newSurvey(), f.newChange()
	if port == "" {
		c.drained.add(self)
		return f.summarize(s.cutOff(c), namesPerLine)
	}
	c.links = f.linksOnPort(self, port)
	losses := s.cutOff(c)
	if f.isSpareUplink(c.links) {
		losses = f.withoutSpines(losses)
	}
	return f.summarize(losses, namesPerLine)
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
func (f *fabric) withoutSpines(losses []loss) []loss {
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
		return l.from.empty() || !slices.ContainsFunc(l.origins, func(o spf.Origin) bool { return !spines.has(o.Node) })
	})
}
