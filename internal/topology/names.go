package topology

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Names returns a name for each node that is safe to print and that Find
// accepts. A node with no name goes by its identity, and one that shares its
// name by both, as in "leaf1(65001/192.0.2.1)".
func (m *Model) Names() []string {
	names := make([]string, len(m.Nodes))
	uses := make(map[string]int, len(m.Nodes))
	for i, n := range m.Nodes {
		if names[i] = text.Clean(n.Name); n.Name == "" {
			names[i] = n.ID.String()
		}
		uses[names[i]]++
	}
	for i, n := range m.Nodes {
		if uses[names[i]] > 1 && n.Name != "" {
			names[i] += "(" + n.ID.String() + ")"
		}
	}
	return names
}

// Find returns the index of the node that a user means: by its name, by
// "AS/ROUTER-ID", or by its router ID. The empty name stands for Self.
func (m *Model) Find(name string) (int, error) {
	if name == "" {
		return m.findSelf()
	}
	names := m.Names()
	for _, matches := range []func(i int) bool{
		func(i int) bool { return names[i] == name },
		func(i int) bool { return m.Nodes[i].ID.String() == name },
		func(i int) bool { return strings.EqualFold(m.Nodes[i].Name, name) },
		func(i int) bool { return m.Nodes[i].ID.RouterID.String() == name },
	} {
		var found []int
		for i := range m.Nodes {
			if matches(i) {
				found = append(found, i)
			}
		}
		if len(found) == 1 {
			return found[0], nil
		}
		if len(found) > 1 {
			return 0, fmt.Errorf("%d nodes go by %s; say which, such as %q or %q", len(found), text.Quote(name), names[found[0]], names[found[1]])
		}
	}
	return 0, fmt.Errorf("no node is named %s%s", text.Quote(name), text.DidYouMean(name, names))
}

// ErrNoSelf means that a question needs a node to start from.
var ErrNoSelf = errors.New("the topology does not say which node to start from")

func (m *Model) findSelf() (int, error) {
	i := slices.IndexFunc(m.Nodes, func(n Node) bool { return n.ID == m.Self })
	if i < 0 || m.Self == (bgpls.NodeID{}) {
		return 0, ErrNoSelf
	}
	return i, nil
}

// PortName is safe to print. A port with no name goes by its address or ID.
func (l *Link) PortName() string {
	switch d := &l.Descriptor; {
	case l.Port != "":
		return text.Clean(l.Port)
	case d.LocalIPv4.IsValid():
		return d.LocalIPv4.String()
	case d.LocalIPv6.IsValid():
		return d.LocalIPv6.String()
	default:
		return fmt.Sprintf("port%d", d.LocalID)
	}
}
