package decision

import (
	"encoding/binary"
	"slices"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/flat"
	"github.com/bgpspf/bgpspf/spf"
)

// destination stands for the prefixes that always share their next hops.
type destination struct {
	origins  []spf.Origin // sorted, with metrics relative to the lowest; nil if the number is free
	primary  *hopSet
	backup   *hopSet
	special  *special
	shape    *shape // nil unless we engineer traffic
	distance uint64 // a prefix's metric is this plus its own lowest prefix metric
	prefixes uint32
	pod      fib.Pod
	family   family
	verdict  spf.Verdict // of the last review of its backups
	inReview bool
	own      bool // we are an origin, so it has no route and only paused neighbours care
	hasPaths bool // as the FIB was last told
}

type destinationTable struct {
	rows    flat.Slab[destination]
	anycast map[string]fib.Destination // those with several origins; a node knows its own
	changed flat.Bitset                // the FIB has not been told their next hops
	moved   flat.Bitset                // nor their pod
	emptied flat.Bitset                // lost their last prefix during this Run
	key     []byte
}

func (t *destinationTable) at(id fib.Destination) *destination { return t.rows.At(uint32(id)) }

// inFIB returns the destination that the FIB knows a prefix by: none for our own.
func (t *destinationTable) inFIB(id fib.Destination) fib.Destination {
	if id == 0 || t.at(id).own {
		return 0
	}
	return id
}

// all yields the destinations in use.
func (t *destinationTable) all(yield func(fib.Destination, *destination) bool) {
	for id := uint32(1); id <= t.rows.Last(); id++ {
		if row := t.rows.At(id); row.origins != nil && !yield(fib.Destination(id), row) {
			return
		}
	}
}

// keyOf returns the anycast key of some origins, valid until the next call.
func (t *destinationTable) keyOf(f family, origins []spf.Origin) []byte {
	t.key = append(t.key[:0], byte(f))
	for _, o := range origins {
		t.key = binary.AppendUvarint(binary.AppendUvarint(t.key, uint64(o.Node)), uint64(o.Metric))
	}
	return t.key
}

// destinationOf finds or makes the destination of a prefix. It rewrites origins.
func (d *Decider) destinationOf(f family, origins []spf.Origin) fib.Destination {
	if len(origins) == 0 {
		return 0
	}
	origins = normalize(origins)
	if len(origins) == 1 {
		own := &d.nodes[origins[0].Node].destination[f]
		if *own == 0 {
			*own = d.newDestination(f, origins)
		}
		return *own
	}
	key := d.destinations.keyOf(f, origins)
	id, ok := d.destinations.anycast[string(key)]
	if !ok {
		id = d.newDestination(f, origins)
		d.destinations.anycast[string(key)] = id
	}
	return id
}

func originates(origins []spf.Origin, n spf.Node) bool {
	return slices.ContainsFunc(origins, func(o spf.Origin) bool { return o.Node == n })
}

// normalize sorts origins, keeps each node's lowest metric, and makes the lowest of all 0.
func normalize(origins []spf.Origin) []spf.Origin {
	if len(origins) > 1 {
		slices.SortFunc(origins, spf.Origin.Compare)
		origins = slices.CompactFunc(origins, func(a, b spf.Origin) bool { return a.Node == b.Node })
	}
	lowest := origins[0].Metric
	for _, o := range origins {
		lowest = min(lowest, o.Metric)
	}
	for i := range origins {
		origins[i].Metric -= lowest
	}
	return origins
}

func (d *Decider) newDestination(f family, origins []spf.Origin) fib.Destination {
	number, row := d.destinations.rows.New()
	row.family, row.origins, row.own = f, slices.Clone(origins), originates(origins, d.root)
	id := fib.Destination(number)
	d.reroute(id, row)
	d.queueReview(id, row)
	return id
}

// reroute gives a destination its primary next hops in the last tree.
func (d *Decider) reroute(id fib.Destination, row *destination) {
	v := &d.views[row.family]
	row.distance, _ = v.tree.Reach(row.origins, v.scratch)
	primary := v.intern(v.scratch)
	if !row.primary.equal(primary) {
		d.destinations.changed.Add(uint32(id))
	}
	row.primary = primary
	if pod := podOf(v.tree, row); pod != row.pod {
		row.pod = pod
		d.destinations.moved.Add(uint32(id))
	}
}

// podOf numbers a pod by the parent of its nodes: a failure before that parent
// takes the same next hops from them all.
func podOf(tree *spf.Tree, row *destination) fib.Pod {
	if row.family != ipv4 || row.own {
		return 0
	}
	for _, o := range row.origins {
		if distance, reached := tree.Distance(o.Node); reached && distance+uint64(o.Metric) == row.distance {
			return fib.Pod(tree.Parent(o.Node))
		}
	}
	return 0
}

func (t *destinationTable) flushPods() []fib.PodChange {
	changes := slices.Grow([]fib.PodChange(nil), t.moved.Len())
	for t.moved.Len() > 0 {
		id := fib.Destination(t.moved.Pop())
		changes = append(changes, fib.PodChange{Destination: id, Pod: t.at(id).pod})
	}
	return changes
}

func (d *Decider) setBackup(id fib.Destination, row *destination, backup *hopSet) {
	_, before := row.forwarding()
	row.backup = backup
	if _, after := row.forwarding(); !before.equal(after) {
		d.destinations.changed.Add(uint32(id))
	}
}

// rerouteAll moves every destination to the new trees. A backup that is still
// possible stays until its review, which mostly confirms it: taking it away
// meanwhile would cost two kernel writes for each prefix.
func (d *Decider) rerouteAll() {
	type pair struct{ backup, primary *hopSet }
	survivors := map[pair]*hopSet{}
	d.backups.reset()
	for id, row := range d.destinations.all {
		d.reroute(id, row)
		var backup *hopSet
		if row.backup != nil && row.primary.single() {
			var known bool
			key := pair{row.backup, row.primary}
			if backup, known = survivors[key]; !known {
				backup = d.views[row.family].surviving(row.backup, row.primary.nextHop[0])
				survivors[key] = backup
			}
		}
		d.setBackup(id, row, backup)
		d.queueReview(id, row)
	}
}

// flushDestinations ends a Run: it frees the destinations that have no prefix
// left, and returns the changes of next hops.
func (d *Decider) flushDestinations(result *Result) []fib.PathChange {
	t := &d.destinations
	for t.emptied.Len() > 0 {
		if id := fib.Destination(t.emptied.Pop()); t.at(id).prefixes == 0 {
			d.freeDestination(id)
		}
	}
	d.engineer(result)
	if t.changed.Len() == 0 {
		return nil
	}
	paths := make([]fib.PathChange, 0, t.changed.Len())
	for t.changed.Len() > 0 {
		id := fib.Destination(t.changed.Pop())
		row := t.at(id)
		primary, backup := row.forwarding()
		if primary == nil && row.origins != nil && !row.hasPaths {
			continue // its shape took away next hops that the FIB never had
		}
		row.hasPaths = primary != nil
		paths = append(paths, fib.PathChange{Destination: id, Primary: primary.nextHops(), Backup: backup.nextHops()})
	}
	return paths
}

func (d *Decider) freeDestination(id fib.Destination) {
	t := &d.destinations
	row := t.at(id)
	if row.hasPaths {
		t.changed.Add(uint32(id))
	} else {
		t.changed.Remove(uint32(id))
	}
	if row.pod != 0 {
		t.moved.Add(uint32(id))
	}
	switch {
	case d.dropSpecial(row):
	case len(row.origins) == 1:
		d.nodes[row.origins[0].Node].destination[row.family] = 0
	default:
		delete(t.anycast, string(t.keyOf(row.family, row.origins)))
	}
	d.backups.waiting[row.family].Remove(uint32(id))
	t.rows.Free(uint32(id))
}
