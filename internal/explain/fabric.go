package explain

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

const bothFamilies = bgpls.IPv4 | bgpls.IPv6

// A fabric is a model with its graph, addressed by the graph's numbers.
type fabric struct {
	model *topology.Model
	graph *spf.Graph
	names []string
	// reverses is worked out on first use: routes and node failures need none.
	reverses []int
}

func newFabric(m *topology.Model) *fabric {
	return &fabric{model: m, graph: m.Graph(), names: m.Names()}
}

// size is the length of a slice that is indexed by spf.Node.
func (f *fabric) size() int { return len(f.model.Nodes) + 1 }

func (f *fabric) name(n spf.Node) string         { return f.names[n-1] }
func (f *fabric) node(n spf.Node) *topology.Node { return &f.model.Nodes[n-1] }
func (f *fabric) link(l spf.Link) *topology.Link { return &f.model.Links[l-1] }

func (f *fabric) ends(l spf.Link) (from, to spf.Node) {
	return spf.Node(f.link(l).From + 1), spf.Node(f.link(l).To + 1)
}

// reverse returns the other direction of a link, or 0.
func (f *fabric) reverse(l spf.Link) spf.Link {
	if f.reverses == nil {
		f.reverses = f.model.Reverses(f.graph)
	}
	return spf.Link(f.reverses[l-1] + 1)
}

func (f *fabric) find(name string) (spf.Node, error) {
	i, err := f.model.Find(name)
	return spf.Node(i + 1), err
}

func (f *fabric) alive(n spf.Node) bool {
	return f.node(n).Announced && f.node(n).Status != bgpls.StatusUnreachable
}

func (f *fabric) transit(n spf.Node) bool {
	return f.alive(n) && f.node(n).Status != bgpls.StatusNoTransit
}

func (f *fabric) compareNodes(a, b spf.Node) int { return text.Natural(f.name(a), f.name(b)) }

// nameSet lists the names of nodes once each, in the order that people expect.
func (f *fabric) nameSet(nodes []spf.Node) []string {
	names := make([]string, len(nodes))
	for i, n := range nodes {
		names[i] = f.name(n)
	}
	slices.SortFunc(names, text.Natural)
	return slices.Compact(names)
}

// A Step is one direction of a link.
type Step struct {
	From     string `json:"from"`
	FromPort string `json:"from_port"`
	To       string `json:"to"`
	ToPort   string `json:"to_port"` // empty if the far end does not announce the link
	Metric   uint32 `json:"metric"`
	// In a Trace: its share of the flows, and the labels that packets carry on it.
	Weight uint16   `json:"weight,omitempty"`
	Labels []uint32 `json:"labels,omitempty"`

	label uint32 // its own
}

func (f *fabric) step(l spf.Link) Step {
	from, to := f.ends(l)
	s := Step{From: f.name(from), FromPort: f.link(l).PortName(), To: f.name(to), Metric: f.link(l).Metric, label: f.link(l).TE.Label}
	if reverse := f.reverse(l); reverse != 0 {
		s.ToPort = f.link(reverse).PortName()
	}
	return s
}

func (s Step) String() string { return s.From + ":" + s.FromPort + " -> " + s.farEnd() }

func (s Step) farEnd() string {
	if s.ToPort == "" {
		return s.To
	}
	return s.To + ":" + s.ToPort
}

// prefixes returns the prefixes that are up and that keep accepts, with their origins.
func (f *fabric) prefixes(keep func(netip.Prefix) bool) []spf.Prefix {
	var announcements []spf.Announcement
	for _, p := range f.model.Prefixes {
		if !p.Down && keep(p.Prefix) {
			announcements = append(announcements, spf.Announcement{Prefix: p.Prefix, Origin: spf.Origin{Node: spf.Node(p.Node + 1), Metric: p.Metric}})
		}
	}
	return spf.Group(announcements)
}

func everyPrefix(netip.Prefix) bool { return true }

// A destination is all the prefixes that have the same origins and colours, and
// so the same fate. Working on these makes a question cost by nodes, not by prefixes.
type destination struct {
	origins  []spf.Origin
	prefixes []netip.Prefix
	guide    te.Guide // zero if they fall back
}

// A plane is the destinations of one family, or of both if they use the same links.
type plane struct {
	family       bgpls.Families
	destinations []*destination
}

func (f *fabric) planes() []plane {
	planes := []plane{{family: bgpls.IPv4}, {family: bgpls.IPv6}}
	if f.graph.FamiliesAgree() {
		planes = []plane{{family: bothFamilies}}
	}
	prefixes, strict := f.prefixes(everyPrefix), f.strictGuides()
	for i := range planes {
		byOrigins := map[string]*destination{}
		var key []byte
		for _, p := range prefixes {
			if spf.FamilyOf(p.Prefix)&planes[i].family == 0 {
				continue
			}
			guide := strict[p.Prefix]
			key = binary.BigEndian.AppendUint64(key[:0], uint64(guide.Use)<<32|uint64(guide.Avoid))
			for _, o := range p.Origins {
				key = binary.BigEndian.AppendUint64(key, uint64(o.Node)<<32|uint64(o.Metric))
			}
			d := byOrigins[string(key)]
			if d == nil {
				d = &destination{origins: p.Origins, guide: guide}
				byOrigins[string(key)] = d
				planes[i].destinations = append(planes[i].destinations, d)
			}
			d.prefixes = append(d.prefixes, p.Prefix)
		}
	}
	return planes
}
