package topology

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/routable"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// Model is a fabric at one moment. The zero Model is empty and ready for Add.
type Model struct {
	// Self is the node that took the snapshot, or a topology file's root.
	Self  bgpls.NodeID
	Taken time.Time // zero for a topology file

	Nodes    []Node
	Links    []Link
	Prefixes []Prefix

	// DiscardBytes stops Add from keeping what only Write needs.
	DiscardBytes bool

	index   map[bgpls.NodeID]int
	records []byte // each NLRI and attribute, after its length
}

// Node is a router.
type Node struct {
	ID        bgpls.NodeID
	Name      string // as announced: see Model.Names for one to print
	Status    bgpls.Status
	Announced bool         // false: only links or prefixes mention it
	TE        *te.Settings // nil if it engineers no traffic
	Place     tiers.Place
	Private   []bgpls.PrivateTLV
}

// Link is one direction of a link, as its From end announces it.
type Link struct {
	From, To   int // indexes of Model.Nodes
	Port       string
	Descriptor bgpls.LinkDescriptor
	Metric     uint32
	Down       bool
	SRLGs      []uint32
	TE         te.Link
}

// Prefix is a prefix at one node.
type Prefix struct {
	Prefix netip.Prefix
	Node   int // an index of Model.Nodes
	Metric uint32
	Down   bool
	// Indirect: its Protocol-ID is BGP, as when a gateway speaks for its sibling.
	Indirect bool
	Intent   *te.Intent // nil if it has none
}

// Add takes in one NLRI with its BGP-LS attribute, which is empty if it has
// none. What SPF cannot use is kept for Write alone. The arguments are copied.
func (m *Model) Add(nlri, attribute []byte) error {
	n, err := bgpls.ParseNLRI(nlri)
	if err != nil {
		return fmt.Errorf("malformed NLRI: %w", err)
	}
	a, err := bgpls.ParseAttribute(n.Type, attribute)
	if err != nil {
		return fmt.Errorf("malformed attribute of %v: %w", n, err)
	}
	if !m.DiscardBytes {
		m.records = appendRecord(m.records, nlri, attribute)
	}
	if len(attribute) > 0 && !n.Incomplete && n.Check() == nil {
		m.insert(&n, &a)
	}
	return nil
}

func (m *Model) insert(n *bgpls.NLRI, a *bgpls.Attribute) {
	down := a.Status == bgpls.StatusUnreachable
	switch {
	case n.Type == bgpls.NodeNLRI:
		i := m.node(n.Local)
		m.Nodes[i].announce(a)
	case !a.HasMetric:
	case n.Type == bgpls.LinkNLRI:
		descriptor := n.Link
		if !descriptor.Numbered() {
			descriptor.Families |= a.Families
		}
		m.Links = append(m.Links, Link{
			From: m.node(n.Local), To: m.node(n.Remote),
			Port: a.Name, Descriptor: descriptor, Metric: a.Metric, Down: down, SRLGs: a.SRLGs, TE: te.LinkOf(a),
		})
	case n.Protocol == bgpls.BGP && n.Local == m.Self: // announced for a sibling, and routed like any other
	case n.Type.IsPrefix() && routable.Prefix(n.Prefix):
		m.Prefixes = append(m.Prefixes, Prefix{
			Prefix: n.Prefix, Node: m.node(n.Local), Metric: a.Metric, Down: down,
			Indirect: n.Protocol == bgpls.BGP, Intent: intentIfAny(te.IntentOf(a)),
		})
	}
}

// announce merges Node NLRI, of which one node may have several.
func (n *Node) announce(a *bgpls.Attribute) {
	if !n.Announced || n.Status == bgpls.StatusUnreachable || a.Status == bgpls.StatusNoTransit {
		n.Status = a.Status
	}
	if n.Name == "" {
		n.Name = a.Name
	}
	if n.TE == nil {
		n.TE = settingsIfOn(te.SettingsOf(a))
	}
	if place := tiers.PlaceOf(a); place != (tiers.Place{}) {
		n.Place = place
	}
	n.Announced, n.Private = true, append(n.Private, a.Private...)
}

// node returns the index of a node, adding it if it is new.
func (m *Model) node(id bgpls.NodeID) int {
	i, known := m.index[id]
	if !known {
		if m.index == nil {
			m.index = map[bgpls.NodeID]int{}
		}
		i = len(m.Nodes)
		m.index[id] = i
		m.Nodes = append(m.Nodes, Node{ID: id})
	}
	return i
}
