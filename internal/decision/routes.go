package decision

import (
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
)

// NextHop is a next hop with its names.
type NextHop struct {
	Neighbor     bgpls.NodeID
	NeighborName string
	Interface    string
	Index        int // of the interface
	Gateway      netip.Addr
	Weight       uint16 // 0 if all next hops are equal
	Labels       fib.Stack
}

// Route is the way to a prefix that is reachable and not our own.
type Route struct {
	Prefix      netip.Prefix
	Metric      uint64
	Tags        []uint32 // of all the nearest originators, sorted
	Originators []string // the names of the nearest, sorted
	NextHops    []NextHop
	Backups     []NextHop
	Unprotected Reason   // empty if it has several next hops or a backup
	Notes       []string // what traffic engineering does to it
}

// Routes returns up to limit routes, in no particular order, and the cursor of
// the next page. The first cursor is 0, and so is the one after the last page. A
// route that exists from the first page to the last is listed exactly once.
// Routes of one page share their next hop slices.
func (d *Decider) Routes(cursor uint32, limit int) (routes []Route, next uint32) {
	return d.page(cursor, limit, func(fib.Destination) bool { return true })
}

func (d *Decider) page(cursor uint32, limit int, wanted func(fib.Destination) bool) (routes []Route, next uint32) {
	named := map[*hopSet][]NextHop{}
	for id := max(cursor, 1); id <= d.prefixes.rows.Last(); id++ {
		row := d.prefixes.rows.At(id)
		if !d.routed(row) || !wanted(row.destination) {
			continue
		}
		if len(routes) >= max(limit, 1) {
			return routes, id
		}
		routes = append(routes, d.route(row, named))
	}
	return routes, 0
}

// Lookup returns the route with the longest prefix that covers an address.
func (d *Decider) Lookup(address netip.Addr) (Route, bool) {
	if !address.IsValid() {
		return Route{}, false
	}
	t, address := &d.prefixes, address.WithZone("")
	for bits := address.BitLen(); bits >= 0; bits-- {
		if t.lengths[familyOf(address)][bits] == 0 {
			continue
		}
		key := keyOfPrefix(netip.PrefixFrom(address, bits).Masked())
		if id := t.find(key, t.hash(key)); id != 0 && d.routed(t.rows.At(id)) {
			return d.route(t.rows.At(id), map[*hopSet][]NextHop{}), true
		}
	}
	return Route{}, false
}

// routed also holds for a guided prefix that is discarded, which is listed with no next hop.
func (d *Decider) routed(row *prefixRow) bool {
	return row.destination != 0 && row.inline.source != 0 && d.destinations.at(row.destination).primary != nil
}

func (d *Decider) route(row *prefixRow, named map[*hopSet][]NextHop) Route {
	t, to := &d.prefixes, d.destinations.at(row.destination)
	primary, backup := to.forwarding()
	r := Route{
		Prefix:      row.key.prefix(),
		NextHops:    d.nameHops(primary, named),
		Backups:     d.nameHops(backup, named),
		Unprotected: d.reason(row.destination),
	}
	for a := range t.announcements(row) {
		from := t.sources.At(a.source)
		distance, reached := d.views[to.family].tree.Distance(from.node)
		cost := distance + uint64(a.metric)
		if !reached || r.Originators != nil && cost > r.Metric {
			continue
		}
		if cost < r.Metric {
			r.Originators, r.Tags = nil, nil
		}
		r.Metric = cost
		r.Originators = append(r.Originators, d.Name(d.graph.ID(from.node)))
		r.Tags = from.appendTags(r.Tags)
	}
	if to.shape != nil {
		to.shape.explain(&r, to)
	}
	slices.Sort(r.Originators)
	slices.Sort(r.Tags)
	r.Originators, r.Tags = slices.Compact(r.Originators), slices.Compact(r.Tags)
	return r
}

func (d *Decider) nameHops(set *hopSet, named map[*hopSet][]NextHop) []NextHop {
	hops, known := named[set]
	if known || set == nil {
		return hops
	}
	for _, h := range set.hops {
		hops = append(hops, NextHop{h.neighbor, d.Name(h.neighbor), h.port, h.Interface, h.Gateway, h.Weight, h.Labels})
	}
	named[set] = hops
	return hops
}
