package web

import (
	"cmp"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/topology"
)

const (
	rememberFor      = 24 * time.Hour
	maxMissingNodes  = 2_000
	maxMissingHalves = 40_000

	noNode = -1
)

// memory keeps what has left the database. A failed link is withdrawn within
// seconds (RFC 9815 section 6.5.1), and a drawing without it would look healthy.
type memory struct {
	last recollection
}

// A recollection is a model with what is missing from it put back, as down.
type recollection struct {
	model *topology.Model
	// When each node and link went, in Unix seconds; 0 if it is there.
	nodeWent, linkWent []int64
}

// recall adds to a copy of m's nodes and links those that earlier models had.
func (mem *memory) recall(now time.Time, m *topology.Model) recollection {
	next := recollection{
		model:    &topology.Model{Self: m.Self, Nodes: slices.Clone(m.Nodes), Links: slices.Clone(m.Links)},
		nodeWent: make([]int64, len(m.Nodes)), linkWent: make([]int64, len(m.Links)),
	}
	if mem.last.model != nil {
		next.addLinks(now, mem.last, next.addNodes(now, mem.last))
	}
	mem.last = next
	return next
}

// addNodes returns where each node of last is now, or noNode.
func (r *recollection) addNodes(now time.Time, last recollection) []int {
	m := r.model
	index, named := make(map[bgpls.NodeID]int, len(m.Nodes)), make(map[string]bool, len(m.Nodes))
	for i, n := range m.Nodes {
		index[n.ID], named[n.Name] = i, n.Name != ""
	}
	places := slices.Repeat([]int{noNode}, len(last.model.Nodes))
	var missing []int
	for i, n := range last.model.Nodes {
		place, present := index[n.ID]
		if present {
			places[i] = place
		}
		switch {
		case named[n.Name]: // it is there, or another has taken its place
		case !present:
			missing = append(missing, i)
		case !m.Nodes[place].Announced:
			m.Nodes[place].Name = n.Name
		}
	}
	for _, i := range newest(now, missing, last.nodeWent, maxMissingNodes) {
		places[i] = len(m.Nodes)
		m.Nodes = append(m.Nodes, topology.Node{ID: last.model.Nodes[i].ID, Name: last.model.Nodes[i].Name})
		r.nodeWent = append(r.nodeWent, cmp.Or(last.nodeWent[i], now.Unix()))
	}
	return places
}

// addLinks puts a link back only if the ports at both its ends are unused: one
// end alone makes a one-way link, and a port that leads elsewhere was recabled.
func (r *recollection) addLinks(now time.Time, last recollection, places []int) {
	type port struct {
		node int
		name string
	}
	m := r.model
	used := make(map[port]bool, len(m.Links))
	for i := range m.Links {
		used[port{m.Links[i].From, m.Links[i].PortName()}] = true
	}
	unused := func(i int) bool {
		l := &last.model.Links[i]
		return places[l.From] != noNode && places[l.To] != noNode && !used[port{places[l.From], l.PortName()}]
	}
	var missing []int
	for _, cable := range last.model.Cables() {
		switch {
		case !unused(cable.Forward):
		case cable.Reverse < 0:
			missing = append(missing, cable.Forward)
		case unused(cable.Reverse):
			missing = append(missing, cable.Forward, cable.Reverse)
		}
	}
	slices.Sort(missing)
	for _, i := range newest(now, slices.Compact(missing), last.linkWent, maxMissingHalves) {
		l := last.model.Links[i]
		l.From, l.To, l.Down = places[l.From], places[l.To], true
		m.Links = append(m.Links, l)
		r.linkWent = append(r.linkWent, cmp.Or(last.linkWent[i], now.Unix()))
	}
}

// newest returns at most limit of the indexes that are still to be remembered.
func newest(now time.Time, indexes []int, went []int64, limit int) []int {
	when := func(i int) int64 { return cmp.Or(went[i], now.Unix()) }
	indexes = slices.DeleteFunc(indexes, func(i int) bool { return now.Sub(time.Unix(when(i), 0)) > rememberFor })
	slices.SortStableFunc(indexes, func(a, b int) int { return cmp.Compare(when(b), when(a)) })
	return indexes[:min(len(indexes), limit)]
}
