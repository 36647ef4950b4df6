package topology

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	maxNodes      = 100_000
	maxLinks      = 2_000_000
	maxPrefixes   = 8_000_000
	maxRiskGroups = 256

	// fileAS is the AS of every node in a topology file, which names none.
	fileAS = 64512
)

// topologyFile gathers a file's parts, since links may come before their nodes.
type topologyFile struct {
	*reader
	model  *Model
	byName map[string]int
	links  []fileLink
}

type fileLink struct {
	a, b  fileLinkEnd
	srlgs []uint32
	te    te.Link
}

type fileLinkEnd struct {
	node   mention
	port   string
	metric *uint32
}

// A mention is a node's name and where it stands in the file.
type mention struct {
	name   string
	offset int
}

func readTopologyFile(r *reader) (*Model, error) {
	f := &topologyFile{reader: r, model: &Model{DiscardBytes: true}, byName: map[string]int{}}
	var root mention
	start, err := r.object("the file", true,
		field{"nodes", r.list(maxNodes, f.readNode)},
		field{"links", r.list(maxLinks, f.readLink)},
		field{"root", f.mention(&root)},
		field{"routes", r.skip}, // the expected answers of a test case
	)
	if err != nil {
		return nil, err
	}
	if len(f.model.Nodes) == 0 {
		return nil, r.errorAt(start, `no nodes: a topology file has "nodes": [{"name": "leaf1"}, ...]`)
	}
	if root.name != "" {
		i, err := f.resolve(root)
		if err != nil {
			return nil, err
		}
		f.model.Self = f.model.Nodes[i].ID
	}
	if err := f.connect(); err != nil {
		return nil, err
	}
	return f.model, nil
}

func parseName(s string) (string, error) {
	if s == "" || len(s) > bgpls.MaxNameLen {
		return "", errors.New("must have 1 to 255 bytes")
	}
	return s, nil
}

func (f *topologyFile) mention(m *mention) func(string) error {
	return func(key string) error {
		err := into(f.reader, &m.name, parseName)(key)
		m.offset = f.offset()
		return err
	}
}

func (f *topologyFile) resolve(m mention) (int, error) {
	i, known := f.byName[m.name]
	if !known {
		return 0, f.errorAt(m.offset, `%s is not in "nodes"%s`, text.Quote(m.name), text.DidYouMean(m.name, f.model.Names()))
	}
	return i, nil
}

func (f *topologyFile) readNode() error {
	m := f.model
	i := m.node(bgpls.NodeID{AS: fileAS, RouterID: bgpls.RouterID(len(m.Nodes) + 1)})
	var name mention
	transit := true
	metrics := map[netip.Prefix]uint32{}
	var settings te.Settings
	start, err := f.object("a node", false, append([]field{
		{"name", f.mention(&name)},
		{"prefixes", f.list(maxPrefixes, func() error { return f.readPrefix(i, metrics) })},
		{"transit", f.boolean(&transit)},
	}, f.settingsFields(&settings)...)...)
	if err != nil {
		return err
	}
	if name.name == "" {
		return f.errorAt(start, `a node needs a "name"`)
	}
	if _, taken := f.byName[name.name]; taken {
		return f.errorAt(name.offset, "a second node is named %s; merge the two, or rename one", text.Quote(name.name))
	}
	if len(settings.Paths) > 0 && settings.Block.Size == 0 {
		return f.errorAt(start, `a node with "paths" needs "mpls": true`)
	}
	f.byName[name.name], m.Nodes[i].TE = i, settingsIfOn(settings)
	m.Nodes[i].Name, m.Nodes[i].Announced = name.name, true
	if !transit {
		m.Nodes[i].Status = bgpls.StatusNoTransit
	}
	return nil
}

func (f *topologyFile) readPrefix(node int, metrics map[netip.Prefix]uint32) error {
	p := Prefix{Node: node}
	var intent te.Intent
	start, err := f.object("a prefix", false, append([]field{
		{"prefix", into(f.reader, &p.Prefix, text.ParsePrefix)},
		{"metric", into(f.reader, &p.Metric, parseWhole)},
	}, f.intentFields(&intent)...)...)
	p.Intent = intentIfAny(intent)
	switch earlier, repeated := metrics[p.Prefix]; {
	case err != nil:
		return err
	case !p.Prefix.IsValid():
		return f.errorAt(start, `a prefix needs "prefix", as in {"prefix": "10.1.0.0/24"}`)
	case repeated && earlier != p.Metric:
		return f.errorAt(start, "this node has %v twice, at metrics %d and %d; remove one", p.Prefix, earlier, p.Metric)
	case !repeated:
		metrics[p.Prefix] = p.Metric
		f.model.Prefixes = append(f.model.Prefixes, p)
	}
	return nil
}

func (f *topologyFile) readLink() error {
	var l fileLink
	var both *uint32
	metric := func(s string) (*uint32, error) {
		n, err := parseWhole(s)
		return &n, err
	}
	start, err := f.object("a link", false,
		field{"a", f.mention(&l.a.node)},
		field{"b", f.mention(&l.b.node)},
		field{"metric", into(f.reader, &both, metric)},
		field{"metric_ab", into(f.reader, &l.a.metric, metric)},
		field{"metric_ba", into(f.reader, &l.b.metric, metric)},
		field{"port_a", into(f.reader, &l.a.port, parseName)},
		field{"port_b", into(f.reader, &l.b.port, parseName)},
		field{"bandwidth", into(f.reader, &l.te.Bandwidth, parseBandwidth)},
		field{"colors", f.colors(&l.te.Colors)},
		field{"srlg", f.list(maxRiskGroups, func() error {
			l.srlgs = append(l.srlgs, 0)
			return into(f.reader, &l.srlgs[len(l.srlgs)-1], parseWhole)("srlg")
		})},
	)
	switch {
	case err != nil:
		return err
	case l.a.node.name == "" || l.b.node.name == "":
		return f.errorAt(start, `a link needs "a" and "b", the names of its two nodes`)
	case l.a.node.name == l.b.node.name:
		return f.errorAt(start, "a link joins %s to itself", text.Quote(l.a.node.name))
	case (l.a.metric == nil) != (l.b.metric == nil), both != nil && l.a.metric != nil:
		return f.errorAt(start, `give a link both "metric_ab" and "metric_ba", or "metric" alone for both directions`)
	case l.a.metric == nil:
		both = cmp.Or(both, new(uint32(1)))
		l.a.metric, l.b.metric = both, both
	}
	f.links = append(f.links, l)
	return nil
}

// connect adds both halves of each link. A node's ports are numbered from 1.
func (f *topologyFile) connect() error {
	type port struct {
		node int
		name string
	}
	taken := map[port]bool{}
	lastID := make([]uint32, len(f.model.Nodes))
	for _, l := range f.links {
		var halves [2]Link
		for side, end := range []fileLinkEnd{l.a, l.b} {
			node, err := f.resolve(end.node)
			if err != nil {
				return err
			}
			if end.port != "" {
				if taken[port{node, end.port}] {
					return f.errorAt(end.node.offset, "%s has a second link on port %s", text.Quote(end.node.name), text.Quote(end.port))
				}
				taken[port{node, end.port}] = true
			}
			lastID[node]++
			halves[side] = Link{
				From: node, Port: end.port, Metric: *end.metric, SRLGs: l.srlgs, TE: l.te,
				Descriptor: bgpls.LinkDescriptor{HasIDs: true, LocalID: lastID[node], Families: bgpls.IPv4 | bgpls.IPv6},
			}
			if s := f.model.Nodes[node].TE; s != nil && s.Block.Size > 0 {
				halves[side].TE.Label = s.Block.First + s.Block.Size + lastID[node]
			}
		}
		for side, half := range halves {
			half.To, half.Descriptor.RemoteID = halves[1-side].From, halves[1-side].Descriptor.LocalID
			f.model.Links = append(f.model.Links, half)
		}
	}
	return nil
}
