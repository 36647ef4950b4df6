package decision

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/spf"
)

// shaping lays engineered routes over the plain ones, which stay as they are.
type shaping struct {
	networks [2]*te.Network // as of the last trees; nil if we engineer nothing
	exits    [2]map[spf.Link]hop
	sets     map[string]*hopSet
	reassign bool // every destination and label must be looked at again
	problems []string
	labels   map[uint32]fib.LabelChange
}

// shape is how a destination departs from its plain route.
type shape struct {
	primary, backup *hopSet
	// ownPrimary and ownBackup say that the plain one does not apply. Without
	// ownBackup, backup is for when there is no plain one.
	ownPrimary, ownBackup bool
	metric                uint64
	notes                 []string
}

// forwarding returns the next hops that the FIB is given.
func (row *destination) forwarding() (primary, backup *hopSet) {
	s := row.shape
	if primary, backup = row.primary, row.backup; s == nil {
		return primary, backup
	}
	if s.ownPrimary {
		primary = s.primary
	}
	if s.ownBackup || backup == nil {
		backup = s.backup
	}
	if !primary.single() {
		backup = nil
	}
	return primary, backup
}

func (d *Decider) takeNetworks() {
	e := &d.engineering
	e.reassign, e.networks, e.sets = e.own.On() || e.networks[ipv4] != nil, [2]*te.Network{}, nil
	if !e.own.On() {
		return
	}
	e.networks = te.Source{
		Graph: &d.graph,
		Node:  func(n spf.Node) (string, te.Settings) { return d.nodes[n].name, e.nodes[n].Settings },
		Link: func(l spf.Link) (string, te.Link) {
			marked := e.links[l]
			marked.Bandwidth = e.bandwidth[l]
			return marked.port, marked.Link
		},
	}.Networks()
	for f, v := range d.views {
		e.exits[f] = map[spf.Link]hop{}
		for i, exit := range v.tree.Exits() {
			e.exits[f][exit.Link] = v.exits[i]
		}
	}
}

// engineer brings the shapes and the label routes up to date, at the end of a Run.
func (d *Decider) engineer(result *Result) {
	e, t := &d.engineering, &d.destinations
	if result.Dijkstra {
		d.takeNetworks()
	}
	if e.reassign && (result.Dijkstra || e.networks[ipv4] != nil) {
		d.switchLabels(result)
		for id, row := range t.all {
			d.reshape(id, row)
		}
	} else if e.networks[ipv4] != nil {
		for id := t.changed.After(0); id != 0; id = t.changed.After(id) {
			if row := t.rows.At(id); row.origins != nil && row.shape == nil {
				d.reshape(fib.Destination(id), row)
			}
		}
	}
	e.reassign = false
}

func (row *destination) target() (target te.Target) {
	if row.special != nil {
		return row.special.Target
	}
	for _, o := range row.origins {
		target.Origins = append(target.Origins, te.Origin{Origin: o})
	}
	return target
}

func (d *Decider) reshape(id fib.Destination, row *destination) {
	primary, backup := row.forwarding()
	if n := d.engineering.networks[row.family]; n != nil && row.primary != nil {
		row.shape = d.shapeOf(n, row)
	} else {
		row.shape = nil
	}
	if nowPrimary, nowBackup := row.forwarding(); !primary.equal(nowPrimary) || !backup.equal(nowBackup) {
		d.destinations.changed.Add(uint32(id))
	}
}

func (d *Decider) shapeOf(n *te.Network, row *destination) *shape {
	s, target, f := &shape{}, row.target(), row.family
	if n.Shapes(d.root, target) {
		r := n.Route(d.root, target)
		*s = shape{d.hopSetOf(f, r.Hops), d.hopSetOf(f, r.Backup), true, r.OwnBackup(), r.Metric, r.Notes}
	}
	if !s.ownBackup && row.primary.single() {
		failed := d.views[f].tree.Exits()[row.primary.hops[0].exitIndex].Link
		s.backup = d.hopSetOf(f, n.Repair(d.root, target, failed, d.configuredPolicy()))
	}
	if d.configuredPolicy() == spf.NoAlternates {
		s.backup = nil
	}
	return s
}

// hopSetOf returns a set that all destinations with the same hops share.
func (d *Decider) hopSetOf(f family, hops []te.Hop) *hopSet {
	e, key := &d.engineering, []byte{byte(f)}
	for _, h := range hops {
		for _, n := range append([]uint32{uint32(h.Link), uint32(h.Weight), uint32(len(h.Labels))}, h.Labels...) {
			key = binary.AppendUvarint(key, uint64(n))
		}
	}
	set, known := e.sets[string(key)]
	if known {
		return set
	}
	all := make([]hop, len(hops))
	for i, h := range hops {
		all[i] = e.exits[f][h.Link]
		all[i].Weight, all[i].Labels = h.Weight, fib.StackOf(h.Labels...)
	}
	if e.sets == nil || len(e.sets) >= maxInterned {
		e.sets = map[string]*hopSet{}
	}
	set = newHopSet(all)
	e.sets[string(key)] = set
	return set
}

// switchLabels settles the prefix SIDs, and reports the label routes that changed.
func (d *Decider) switchLabels(result *Result) {
	e := &d.engineering
	labels := map[uint32]fib.LabelChange{}
	add := func(f family, r te.LabelRoute) {
		labels[r.Label] = fib.LabelChange{Label: r.Label, Primary: d.hopSetOf(f, r.Hops).nextHops(), Backup: d.hopSetOf(f, r.Backup).nextHops()}
	}
	var problems []string
	if e.networks[ipv4] != nil && e.own.Block.Size > 0 {
		var targets []te.Target
		for _, row := range d.destinations.all {
			if row.special != nil && row.special.Prefix.IsValid() {
				targets = append(targets, row.special.Target)
			}
		}
		problems = te.Assign(e.networks, targets).Problems
		for _, target := range targets {
			f := familyOf(target.Prefix.Addr())
			if r, ok := e.networks[f].LabelRoute(d.root, target, d.configuredPolicy()); ok {
				add(f, r)
			}
		}
		for f, n := range e.networks {
			for _, r := range n.Adjacencies(d.root) {
				add(family(f), r)
			}
		}
	}
	for _, problem := range problems {
		if !slices.Contains(e.problems, problem) {
			result.Problems = append(result.Problems, problem)
		}
	}
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		if now, old := labels[label], e.labels[label]; !slices.Equal(now.Primary, old.Primary) || !slices.Equal(now.Backup, old.Backup) {
			result.FIB.Labels = append(result.FIB.Labels, now)
		}
	}
	for _, label := range slices.Sorted(maps.Keys(e.labels)) {
		if _, stays := labels[label]; !stays {
			result.FIB.Labels = append(result.FIB.Labels, fib.LabelChange{Label: label})
		}
	}
	e.labels, e.problems = labels, problems
}

// explain adds to a route what its shape says.
func (s *shape) explain(r *Route, row *destination) {
	if r.Notes = s.notes; s.ownPrimary && s.metric > row.distance {
		r.Metric += s.metric - row.distance
	}
}
