package kv

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Standing is what a node makes of a value.
type Standing uint8

// The standings. A judge gives any but Outranked.
const (
	Chosen     Standing = iota
	Outranked           // it counts, but so does a higher writer's
	CutOff              // its writer is not connected to this node
	OutOfScope          // it goes southwards, and this node is not south of its writer
)

// Source is all that a judge may go by, so that one verdict serves many values.
type Source struct {
	Writer     bgpls.NodeID
	Scope      Scope
	Controller bool
}

// Source returns what decides where the value counts.
func (v *Value) Source() Source { return Source{v.Writer, v.Scope, v.Level == Controller} }

// Entry is a value with its standing.
type Entry struct {
	*Value
	Standing Standing
}

// Change is the value that a key has now, or the one that it had if Removed.
type Change struct {
	*Value
	Removed bool
}

// Table chooses a value for each key.
type Table struct {
	// Observe, if set, hears of every change of a chosen value. It must not call the Table.
	Observe func(Change)

	judge      func(Source) Standing
	rows       map[string]*row
	sources    map[Source]*verdict
	values     int
	southwards int
}

type row struct {
	values []*Value // by rank
	chosen *Value
}

type verdict struct {
	standing Standing
	keys     map[string]struct{}
}

// NewTable returns an empty table. It asks judge about each new source, and
// again at every Review.
func NewTable(judge func(Source) Standing) *Table {
	return &Table{judge: judge, rows: map[string]*row{}, sources: map[Source]*verdict{}}
}

// Len counts the values of all writers, whatever their standing.
func (t *Table) Len() int { return t.values }

// HasSouthward reports whether any value has the scope South.
func (t *Table) HasSouthward() bool { return t.southwards > 0 }

// Set replaces a writer's value for a key. Nil removes it.
func (t *Table) Set(writer bgpls.NodeID, key string, v *Value) {
	r := t.rows[key]
	if r == nil {
		r = &row{}
		t.rows[key] = r
	}
	if i := slices.IndexFunc(r.values, func(old *Value) bool { return old.Writer == writer }); i >= 0 {
		t.unfile(r.values[i])
		r.values = slices.Delete(r.values, i, i+1)
	}
	if v != nil {
		t.file(v)
		i, _ := slices.BinarySearchFunc(r.values, v, byRank)
		r.values = slices.Insert(r.values, i, v)
	}
	t.choose(r)
	if len(r.values) == 0 {
		delete(t.rows, key)
	}
}

func (t *Table) file(v *Value) {
	source := v.Source()
	if t.sources[source] == nil {
		t.sources[source] = &verdict{t.judge(source), map[string]struct{}{}}
	}
	t.sources[source].keys[v.Key] = struct{}{}
	t.count(v, 1)
}

func (t *Table) unfile(v *Value) {
	keys := t.sources[v.Source()].keys
	if delete(keys, v.Key); len(keys) == 0 {
		delete(t.sources, v.Source())
	}
	t.count(v, -1)
}

func (t *Table) count(v *Value, by int) {
	if t.values += by; v.Scope == South {
		t.southwards += by
	}
}

// Review judges every source again, after a change of the topology.
func (t *Table) Review() {
	var keys []string
	for source, v := range t.sources {
		if standing := t.judge(source); standing != v.standing {
			v.standing, keys = standing, slices.AppendSeq(keys, maps.Keys(v.keys))
		}
	}
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		t.choose(t.rows[key])
	}
}

func (t *Table) choose(r *row) {
	before := r.chosen
	r.chosen = nil
	if i := slices.IndexFunc(r.values, func(v *Value) bool { return t.sources[v.Source()].standing == Chosen }); i >= 0 {
		r.chosen = r.values[i]
	}
	switch after := r.chosen; {
	case t.Observe == nil || before == after:
	case after == nil:
		t.Observe(Change{before, true})
	case before == nil || byRank(before, after) != 0 || before.Scope != after.Scope || !bytes.Equal(before.Data, after.Data):
		t.Observe(Change{after, false})
	}
}

// Get returns every writer's value for a key, highest writer first.
func (t *Table) Get(key string) []Entry {
	if r := t.rows[key]; r != nil {
		return t.appendRow(nil, r)
	}
	return nil
}

// List is Get for all keys that start with prefix, in no order of keys; see Sort.
func (t *Table) List(prefix string) []Entry {
	var entries []Entry
	for key, r := range t.rows {
		if strings.HasPrefix(key, prefix) {
			entries = t.appendRow(entries, r)
		}
	}
	return entries
}

func (t *Table) appendRow(entries []Entry, r *row) []Entry {
	for _, v := range r.values {
		standing := t.sources[v.Source()].standing
		if standing == Chosen && v != r.chosen {
			standing = Outranked
		}
		entries = append(entries, Entry{v, standing})
	}
	return entries
}

// Sort orders a list by key, and then highest writer first. It needs no lock on the Table.
func Sort(entries []Entry) {
	slices.SortFunc(entries, func(a, b Entry) int {
		if order := strings.Compare(a.Key, b.Key); order != 0 {
			return order
		}
		return byRank(a.Value, b.Value)
	})
}
