package decision

import (
	"cmp"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/spf"
)

// node is what the graph does not know about a node.
type node struct {
	name        string // outlives the Node NLRI, to explain its withdrawal
	nlris       []nodeNLRI
	destination [2]fib.Destination // of the prefixes that it alone originates
	holds       int32              // references from outside the graph
	cutOff      bool
	known       bool
}

// nodeNLRI is one of the Node NLRI that name a node. There can be several, which
// differ in Identifier or in optional descriptors.
type nodeNLRI struct {
	id     uint32
	name   string
	status bgpls.Status
}

// compare ranks a node's NLRI, whatever their order of arrival.
func (n nodeNLRI) compare(o nodeNLRI) int {
	return cmp.Or(lsdb.RankOf(n.status)-lsdb.RankOf(o.status), cmp.Compare(n.name, o.name))
}

// number returns a node's number in the graph, and adds the node if it is new.
func (d *Decider) number(id bgpls.NodeID) spf.Node {
	if n := d.lastNumbered; n != 0 && d.nodes[n].known && d.graph.ID(n) == id {
		return n
	}
	n := d.graph.Node(id)
	d.lastNumbered = n
	for int(n) >= len(d.nodes) {
		d.nodes = append(d.nodes, node{})
	}
	if !d.nodes[n].known {
		d.nodes[n].known, d.recount = true, true
	}
	return n
}

func (d *Decider) hold(n spf.Node) { d.nodes[n].holds++ }

func (d *Decider) release(n spf.Node) {
	if d.nodes[n].holds--; d.nodes[n].holds == 0 {
		d.loose.Add(uint32(n))
	}
}

// Name returns a node's name, or its AS and router ID if it has none.
func (d *Decider) Name(id bgpls.NodeID) string {
	if name := d.nodes[d.graph.Find(id)].name; name != "" {
		return name
	}
	return id.String()
}

// IsCutOff reports whether a node was last listed as cut off, not as rejoined.
func (d *Decider) IsCutOff(id bgpls.NodeID) bool { return d.nodes[d.graph.Find(id)].cutOff }

func (d *Decider) applyNode(c *lsdb.Change) {
	n := d.number(c.NLRI.Local)
	state := &d.nodes[n]
	state.nlris = slices.DeleteFunc(state.nlris, func(o nodeNLRI) bool { return o.id == c.ID })
	if c.New != nil {
		state.nlris = append(state.nlris, nodeNLRI{c.ID, c.New.Name, c.New.Status})
	}
	d.recount = true
	if len(state.nlris) == 0 {
		d.graph.Withdraw(n)
		d.loose.Add(uint32(n))
		return
	}
	best := slices.MaxFunc(state.nlris, nodeNLRI.compare)
	d.graph.SetStatus(n, best.status)
	if best.name != state.name {
		state.name = best.name
		d.generation++
	}
}

// applyLink reports whether the risk groups of a usable half link changed.
func (d *Decider) applyLink(c *lsdb.Change) (risksChanged bool) {
	l, exists := d.links[c.ID]
	if c.New == nil {
		if exists {
			d.removeLink(c.ID, l)
		}
		return false
	}
	h := spf.HalfLink{
		From:       d.number(c.NLRI.Local),
		To:         d.number(c.NLRI.Remote),
		Descriptor: c.NLRI.Link,
		Metric:     c.New.Metric,
		Down:       c.New.Status == bgpls.StatusUnreachable,
		SRLGs:      c.New.SRLGs,
	}
	h.Descriptor.Families |= c.New.Families
	key := adjacencyKey{c.NLRI.Remote, c.NLRI.Link}
	if h.From == d.root {
		h.Barred = d.adjacencies[key].lacks()
	}
	if !exists {
		l = d.graph.AddLink(h)
		d.links[c.ID] = l
		if h.From == d.root {
			d.ownLinks[l] = key
		}
		d.recount = true
		return false
	}
	before := d.graph.Link(l)
	d.graph.SetLink(l, h)
	if before.Down != h.Down || before.Descriptor.Families != h.Descriptor.Families {
		d.recount = true
	}
	return d.graph.Usable(l) != 0 && !slices.Equal(before.SRLGs, h.SRLGs)
}

func (d *Decider) removeLink(id uint32, l spf.Link) {
	h := d.graph.Link(l)
	d.graph.RemoveLink(l)
	delete(d.links, id)
	delete(d.ownLinks, l)
	d.loose.Add(uint32(h.From))
	d.loose.Add(uint32(h.To))
	d.recount = true
}

// findCutOff reports the nodes that were cut off or rejoined. The trees are current.
func (d *Decider) findCutOff(result *Result) {
	if !d.recount {
		return
	}
	d.recount = false
	inFabric := d.graph.Linked
	if d.graph.Linked(d.root) {
		connected := d.views[ipv4].tree.Connected()
		inFabric = func(n spf.Node) bool { return connected[n] }
	}
	for i := range d.nodes {
		n, state := spf.Node(i), &d.nodes[i]
		if !state.known || n == d.root || state.cutOff != inFabric(n) {
			continue
		}
		state.cutOff = !state.cutOff
		if state.cutOff {
			result.CutOff = append(result.CutOff, d.graph.ID(n))
		} else {
			result.Rejoined = append(result.Rejoined, d.graph.ID(n))
		}
	}
}

// forgetNodes frees the nodes that nothing refers to. The trees are current.
func (d *Decider) forgetNodes(result *Result) {
	for d.loose.Len() > 0 {
		n := spf.Node(d.loose.Pop())
		id := d.graph.ID(n)
		if d.nodes[n].holds > 0 || !d.graph.Forget(n) {
			continue
		}
		if d.nodes[n].cutOff {
			result.Rejoined = append(result.Rejoined, id)
		}
		d.nodes[n] = node{}
	}
}
