package explain

import (
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// RouteTable is the routes of one node, without its own prefixes.
type RouteTable struct {
	Routes []Route `json:"routes"`
	// Labels and Problems are for a node with MPLS.
	Labels   []LabelRoute `json:"labels,omitempty"`
	Problems []string     `json:"problems,omitempty"`
}

// Route names neighbours, in the order of their bytes.
type Route struct {
	Prefix netip.Prefix `json:"prefix"`
	Metric uint64       `json:"metric"`
	Via    []string     `json:"via"`
	// Alternates are all the other neighbours that are loop-free (RFC 5286),
	// and Backup those of them that are chosen.
	Alternates []string `json:"alternates"`
	Backup     []string `json:"backup"`
	// ParallelBackup says that another link to the neighbour in Via is chosen.
	ParallelBackup bool `json:"parallel_backup,omitempty"`
	// Where traffic engineering chooses the links, NextHops and BackupHops spell
	// out Via and Backup. A guided prefix that is discarded has an empty Via.
	NextHops   []NextHop `json:"next_hops,omitempty"`
	BackupHops []NextHop `json:"backup_hops,omitempty"`
	Notes      []string  `json:"notes,omitempty"`
}

// Compute returns the routes of the node named root; if empty, of m.Self.
func Compute(m *topology.Model, root string, policy spf.Policy) (*RouteTable, error) {
	f := newFabric(m)
	n, err := f.find(root)
	if err != nil {
		return nil, err
	}
	prefixes, engineering := f.prefixes(everyPrefix), f.engineer(f.graph)
	routes := f.graph.Routes(n, prefixes, engineering.plainPolicy(policy))
	table := &RouteTable{Routes: make([]Route, len(routes))}
	for i, r := range routes {
		via := make([]string, len(r.Via))
		for j, exit := range r.Via {
			via[j] = f.name(exit.Neighbor)
		}
		slices.Sort(via)
		route := Route{Prefix: r.Prefix, Metric: r.Metric, Via: slices.Compact(via)}
		route.Alternates, _ = f.otherNeighbors(r.Alternates, route.Via)
		route.Backup, route.ParallelBackup = f.otherNeighbors(r.Backups, route.Via)
		table.Routes[i] = route
	}
	engineering.amend(table, n, routes, prefixes, policy)
	return table, nil
}

// otherNeighbors names the alternates that are not in via, and reports whether any is.
func (f *fabric) otherNeighbors(alternates []spf.Alternate, via []string) (names []string, parallel bool) {
	names = []string{}
	for _, a := range alternates {
		if _, isPrimary := slices.BinarySearch(via, f.name(a.Neighbor)); isPrimary {
			parallel = true
		} else {
			names = append(names, f.name(a.Neighbor))
		}
	}
	slices.Sort(names)
	return slices.Compact(names), parallel
}
