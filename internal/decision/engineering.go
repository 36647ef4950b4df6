package decision

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/spf"
)

// engineering is what the database says about traffic engineering. Our own
// settings are those of our Node NLRI.
type engineering struct {
	own       te.Settings
	nodes     map[spf.Node]nodeSettings // those with a feature on
	variances int                       // of those, the ones with a variance
	bandwidth []float32                 // by spf.Link
	links     map[spf.Link]markedLink   // those with colours or a label

	intents   int // sources that have one
	specials  map[string]fib.Destination
	discarded map[prefixKey]bool

	shaping
}

type nodeSettings struct {
	te.Settings
	nlri uint32
}

type markedLink struct {
	te.Link
	port string
}

// special marks a destination whose prefixes ask for more than a plain route.
type special struct {
	te.Target
	key string
}

// noteEngineering follows applyNode and applyLink. It reports whether a route
// that we engineer may have changed.
func (d *Decider) noteEngineering(c *lsdb.Change) bool {
	switch {
	case c.NLRI.Type == bgpls.NodeNLRI:
		return d.noteNode(c)
	case c.NLRI.Type == bgpls.LinkNLRI && c.New != nil:
		return d.noteLink(d.links[c.ID], c.New)
	}
	return false
}

func (d *Decider) noteNode(c *lsdb.Change) bool {
	e, n := &d.engineering, d.graph.Find(c.NLRI.Local)
	before, after := e.nodes[n], nodeSettings{nlri: c.ID}
	if c.New != nil {
		after.Settings = te.SettingsOf(c.New)
	}
	if before.Equal(&after.Settings) || !after.On() && before.nlri != c.ID {
		return len(e.own.Paths) > 0 // they name nodes
	}
	if e.nodes == nil {
		e.nodes = map[spf.Node]nodeSettings{}
	}
	if e.nodes[n] = after; !after.On() {
		delete(e.nodes, n)
	}
	policy := d.policy()
	if before.Variance > 1 {
		e.variances--
	}
	if after.Variance > 1 {
		e.variances++
	}
	if d.policy() != policy {
		d.reviewAllBackups()
	}
	if n == d.root {
		e.own = after.Settings
		d.regroupSpecials(!before.On())
	}
	return n == d.root || e.own.On()
}

func (d *Decider) noteLink(l spf.Link, a *bgpls.Attribute) bool {
	e := &d.engineering
	if missing := int(l) + 1 - len(e.bandwidth); missing > 0 {
		e.bandwidth = append(e.bandwidth, make([]float32, missing)...)
	}
	marked := markedLink{Link: te.LinkOf(a)}
	if marked.Bandwidth = 0; marked.Label != 0 {
		marked.port = a.Name
	}
	changed := e.links[l] != marked || e.own.Weighted && e.bandwidth[l] != a.Bandwidth
	e.bandwidth[l] = a.Bandwidth
	switch {
	case marked == markedLink{}:
		delete(e.links, l)
	case e.links == nil:
		e.links = map[spf.Link]markedLink{l: marked}
	default:
		e.links[l] = marked
	}
	return changed && e.own.On() && d.graph.Usable(l) != 0
}

// regroupSpecials has every prefix looked at again that our settings bear on.
// While they were off, no prefix was set apart, so then that may be any.
func (d *Decider) regroupSpecials(wereOff bool) {
	e, t := &d.engineering, &d.prefixes
	for _, p := range e.own.Paths {
		if id := t.find(keyOfPrefix(p.Prefix), t.hash(keyOfPrefix(p.Prefix))); id != 0 {
			t.dirty.Add(id)
		}
	}
	all := wereOff && e.intents > 0
	for id := uint32(1); id <= t.rows.Last() && (all || len(e.specials) > 0); id++ {
		if to := t.rows.At(id).destination; to != 0 && (all || d.destinations.at(to).special != nil) {
			t.dirty.Add(id)
		}
	}
}

// destinationOfRow is destinationOf for a prefix that may be special.
func (d *Decider) destinationOfRow(row *prefixRow, origins []spf.Origin, result *Result) fib.Destination {
	e := &d.engineering
	if !e.own.On() || e.intents+len(e.own.Paths) == 0 {
		if len(e.discarded) > 0 {
			d.setDiscard(row.key, false, result)
		}
		return d.destinationOf(row.key.family, origins)
	}
	target := d.targetOf(row, origins)
	d.setDiscard(row.key, e.own.Guided && target.Guide().Strict && !target.At(d.root), result)
	if len(origins) == 0 || !target.Prefix.IsValid() && !slices.ContainsFunc(target.Origins, hasIntent) {
		return d.destinationOf(row.key.family, origins)
	}
	key := fmt.Sprint(row.key.family, target)
	id, known := e.specials[key]
	if !known {
		if e.specials == nil {
			e.specials = map[string]fib.Destination{}
		}
		id = d.newDestination(row.key.family, normalize(origins))
		d.destinations.at(id).special, e.specials[key] = &special{target, key}, id
		e.reassign = e.reassign || target.Prefix.IsValid()
	}
	return id
}

func hasIntent(o te.Origin) bool { return o.Intent != te.Intent{} }

// targetOf names the prefix only if it cannot share its destination with others.
func (d *Decider) targetOf(row *prefixRow, origins []spf.Origin) (target te.Target) {
	if len(origins) == 0 {
		return target
	}
	prefix, intents, itself := row.key.prefix(), map[spf.Node]te.Intent{}, map[spf.Node]bool{}
	for a := range d.prefixes.announcements(row) {
		from := d.prefixes.sources.At(a.source)
		intents[from.node] = intents[from.node].Unite(from.intent)
		itself[from.node] = itself[from.node] || !from.gateway
		if from.intent.HasIndex {
			target.Prefix = prefix
		}
	}
	if d.engineering.own.PathFor(prefix) != nil {
		target.Prefix = prefix
	}
	for _, o := range normalize(slices.Clone(origins)) {
		target.Origins = append(target.Origins, te.Origin{Origin: o, Intent: intents[o.Node], Gateway: !itself[o.Node]})
	}
	return target
}

// setDiscard keeps the packets of a prefix that must not fall back off any shorter route.
func (d *Decider) setDiscard(key prefixKey, discard bool, result *Result) {
	e := &d.engineering
	if e.discarded[key] == discard {
		return
	}
	if e.discarded == nil {
		e.discarded = map[prefixKey]bool{}
	}
	if e.discarded[key] = true; !discard {
		delete(e.discarded, key)
	}
	result.FIB.Discards = append(result.FIB.Discards, fib.DiscardChange{Prefix: key.prefix(), Discard: discard})
}

// dropSpecial reports whether a destination that is being freed was special.
func (d *Decider) dropSpecial(row *destination) bool {
	if row.special == nil {
		return false
	}
	e := &d.engineering
	delete(e.specials, row.special.key)
	e.reassign = e.reassign || row.special.Prefix != netip.Prefix{}
	return true
}

func (e *engineering) countIntent(key sourceKey, change int) {
	if key.intent != (te.Intent{}) {
		e.intents += change
	}
}
