package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/config"
)

// The most that one fabric holds. A Linux bridge has 1,023 ports.
const (
	MaxNodes = 1000
	MaxLinks = 20000
)

// Spec describes a fabric.
//
// The TOML fields are merged into the generated configurations, the more
// specific one last: keys replace keys, and a [[link]], [[neighbor]] or
// [[prefix]] entry amends the one with the same interface, address or cidr, or
// else goes in front of the others.
type Spec struct {
	Nodes []NodeSpec
	Links []LinkSpec

	// Peering is left to the daemon's default when empty.
	Peering config.Peering
	// Reflectors adds nodes rr1, rr2, ... on a management network that all
	// nodes join. It is 2 if left out under config.PeerReflectors.
	Reflectors int
	// OneAS makes every session IBGP. Otherwise each node has its own AS.
	OneAS bool

	// SameLinkLocal gives all ports of a node the same link-local address.
	SameLinkLocal bool
	// DAD turns IPv6 duplicate address detection on.
	DAD bool
	// PinNeighbors installs permanent ARP and ND entries, as a large fabric
	// does unasked.
	PinNeighbors bool

	TOML     string // for every daemon, reflectors too
	LinkTOML string // keys for every [[link]]
}

// NodeSpec describes a node.
type NodeSpec struct {
	Name     string
	AS       uint32   // 0: chosen by the lab
	Prefixes []Prefix // announced beside its two loopback addresses
	TOML     string

	// NoTransit gives it the role of a leaf.
	NoTransit bool
	// External nodes get a namespace, ports and addresses, but no daemon.
	External bool
	// Manual nodes are configured, but wait for [Node.Start].
	Manual bool
	// Management joins the management network even without reflectors.
	Management bool

	reflector bool
}

// Prefix is a prefix that a node announces. The node answers for a host prefix.
type Prefix struct {
	Prefix netip.Prefix
	Metric uint32
}

// LinkSpec describes a cable.
type LinkSpec struct {
	A, B               string
	MetricAB, MetricBA uint32 // 0: 1
	Numbered           bool   // with an IPv4 /31 and an IPv6 /64
	MTU                int    // 0: 1500
	TOML               string // keys for the [[link]] at both ends
}

// Clos returns a 3-stage fabric: spine1... each joined to leaf1...
func Clos(spines, leaves int) Spec {
	var spec Spec
	upper := spec.addTier("spine", spines)
	spec.mesh(spec.addTier("leaf", leaves), upper)
	return spec
}

// FiveStageClos returns pods of spines and leaves (pod1-spine1, pod1-leaf1, ...)
// under super-spines. The nth spines of all pods form a plane, which has
// supersPerPlane super-spines (super1, ...) of its own.
func FiveStageClos(pods, spines, leaves, supersPerPlane int) Spec {
	var spec Spec
	supers := spec.addTier("super", spines*supersPerPlane)
	for pod := 1; pod <= pods; pod++ {
		upper := spec.addTier(fmt.Sprintf("pod%d-spine", pod), spines)
		for plane := range upper {
			spec.mesh(upper[plane:plane+1], supers[plane*supersPerPlane:][:supersPerPlane])
		}
		spec.mesh(spec.addTier(fmt.Sprintf("pod%d-leaf", pod), leaves), upper)
	}
	return spec
}

// Line returns the named nodes, each joined to the next.
func Line(names ...string) Spec {
	var spec Spec
	for i, name := range names {
		spec.Nodes = append(spec.Nodes, NodeSpec{Name: name})
		if i > 0 {
			spec.Links = append(spec.Links, LinkSpec{A: names[i-1], B: name})
		}
	}
	return spec
}

// Ring returns a Line whose last node is joined to its first.
func Ring(names ...string) Spec {
	spec := Line(names...)
	spec.Links = append(spec.Links, LinkSpec{A: names[len(names)-1], B: names[0]})
	return spec
}

// Parallel returns the spec with every link laid count times.
func (s Spec) Parallel(count int) Spec {
	var links []LinkSpec
	for _, link := range s.Links {
		links = append(links, slices.Repeat([]LinkSpec{link}, count)...)
	}
	s.Links = links
	return s
}

// Node returns the named node for editing. It panics if there is none.
func (s *Spec) Node(name string) *NodeSpec {
	for i := range s.Nodes {
		if s.Nodes[i].Name == name {
			return &s.Nodes[i]
		}
	}
	panic(fmt.Sprintf("lab: the spec has no node %q", name))
}

func (s *Spec) addTier(stem string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(stem, i+1)
		s.Nodes = append(s.Nodes, NodeSpec{Name: names[i]})
	}
	return names
}

func (s *Spec) mesh(lower, upper []string) {
	for _, a := range lower {
		for _, b := range upper {
			s.Links = append(s.Links, LinkSpec{A: a, B: b})
		}
	}
}

// Check reports why the spec cannot be built.
func (s Spec) Check() error {
	_, err := s.complete()
	return err
}

// complete returns a checked copy with its reflectors among the nodes.
func (s Spec) complete() (Spec, error) {
	switch s.Peering {
	case "", config.PeerPerLink, config.PeerPerNeighbor, config.PeerSparsely:
	case config.PeerReflectors:
		if s.Reflectors == 0 {
			s.Reflectors = 2
		}
	default:
		return s, fmt.Errorf("unknown peering %q: use link, neighbor, reflector or sparse", s.Peering)
	}
	switch {
	case len(s.Nodes) == 0:
		return s, errors.New("a lab needs at least one node")
	case s.Reflectors < 0 || s.Reflectors > maxReflectors:
		return s, fmt.Errorf("%d reflectors: a lab holds 0 to %d", s.Reflectors, maxReflectors)
	case len(s.Nodes)+s.Reflectors > MaxNodes:
		return s, fmt.Errorf("%d nodes: a lab holds at most %d", len(s.Nodes)+s.Reflectors, MaxNodes)
	case len(s.Links) > MaxLinks:
		return s, fmt.Errorf("%d links: a lab holds at most %d", len(s.Links), MaxLinks)
	}
	s.Nodes = slices.Clone(s.Nodes)
	for i := range s.Reflectors {
		s.Nodes = append(s.Nodes, NodeSpec{Name: fmt.Sprint("rr", i+1), reflector: true})
	}
	known := make(map[string]bool)
	for _, node := range s.Nodes {
		switch {
		case node.Name == "":
			return s, errors.New("a node has no name")
		case known[node.Name] && node.reflector:
			return s, fmt.Errorf("a node is named %q, which the lab needs for a reflector", node.Name)
		case known[node.Name]:
			return s, fmt.Errorf("two nodes are named %q", node.Name)
		}
		known[node.Name] = true
	}
	for _, link := range s.Links {
		switch {
		case !known[link.A] || !known[link.B]:
			return s, fmt.Errorf("the link from %q to %q names a node that does not exist", link.A, link.B)
		case link.A == link.B:
			return s, fmt.Errorf("a link joins %q to itself", link.A)
		}
	}
	return s, nil
}
