package sim

import (
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
)

// engineeredLinks returns the links that a node's settings make of the plain
// ones. The model does not know those of an engineered path.
func (n *Node) engineeredLinks(t *truth, prefix netip.Prefix, plain []int) (links []int, known bool) {
	settings := &n.Config.TE
	if settings.Variance > 1 {
		// The metric of an originator that is cut off counts only while reflectors tell of it.
		connected := n.connected()
		if slices.ContainsFunc(t.switches, func(o *Node) bool { return !connected[o] && o.originates(prefix) }) {
			return nil, false
		}
	}
	if guide, asks := n.fabric.guides[prefix]; asks && n.guides() {
		if links = t.guided(guide).Unequal(n.modelID(), prefix, settings.Variance); len(links) > 0 || guide.Strict {
			return links, true
		}
	}
	if settings.Variance > 1 {
		plain = t.Unequal(n.modelID(), prefix, settings.Variance)
	}
	return plain, settings.PathFor(prefix) == nil
}

// checkEngineering covers what the model leaves out. Backups must deliver, and
// weights and labels must be what a decider with no past makes of the database.
func (n *Node) checkEngineering() error {
	have, fresh := n.process.tables, n.decideAfresh()
	for _, prefix := range sortedPrefixes(fresh.routes) {
		route := have.route(prefix)
		// An engineered path is one of several that are equally short.
		if want := fresh.route(prefix).Primary; n.Config.TE.PathFor(prefix) == nil && !slices.Equal(route.Primary, want) {
			return fmt.Errorf("%s routes %v by %v, and would by %v after a restart", n.Config.Name, prefix, route.Primary, want)
		}
		p := packet{from: n, to: prefix, finished: map[position]bool{}}
		if err := p.leave(n, route.Backup, nil); err != nil && !n.holdsView() {
			return fmt.Errorf("on its backup, %w", err)
		}
	}
	samePrimary := func(a, b fib.LabelChange) bool { return slices.Equal(a.Primary, b.Primary) }
	if !maps.EqualFunc(have.labels, fresh.labels, samePrimary) || !maps.Equal(have.discards, fresh.discards) {
		return fmt.Errorf("%s switches %v and discards %v, but after a restart %v and %v", n.Config.Name, have.labels, have.discards, fresh.labels, fresh.discards)
	}
	return nil
}

func (n *Node) decideAfresh() *tables {
	var changes []lsdb.Change
	for _, record := range n.Router().DB.Records(0, math.MaxInt) {
		nlri, err := bgpls.ParseNLRI(record.NLRI)
		n.fabric.fail(err)
		attribute, err := bgpls.ParseAttribute(nlri.Type, record.Attribute)
		n.fabric.fail(err)
		changes = append(changes, lsdb.Change{ID: record.ID, NLRI: nlri, New: &attribute})
	}
	d, t := decision.New(n.id, n.Config.SPF), newTables()
	d.Apply(n.fabric.clock.now, changes)
	d.SetAdjacencies(n.fabric.clock.now, n.Router().Adjacencies())
	for at, pending := d.Deadline(); pending; at, pending = d.Deadline() {
		t.apply(d.Run(at).FIB)
	}
	return t
}
