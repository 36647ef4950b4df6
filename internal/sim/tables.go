package sim

import (
	"net/netip"

	"github.com/bgpspf/bgpspf/fib"
)

// tables is what a decider has told the FIB.
type tables struct {
	paths    map[fib.Destination]fib.PathChange
	routes   map[netip.Prefix]fib.Destination
	labels   map[uint32]fib.LabelChange
	discards map[netip.Prefix]bool
}

func newTables() *tables {
	return &tables{map[fib.Destination]fib.PathChange{}, map[netip.Prefix]fib.Destination{}, map[uint32]fib.LabelChange{}, map[netip.Prefix]bool{}}
}

func (t *tables) apply(update fib.Update) {
	for _, change := range update.Paths {
		t.paths[change.Destination] = change
	}
	for _, change := range update.Routes {
		if t.routes[change.Prefix] = change.Destination; change.Destination == 0 {
			delete(t.routes, change.Prefix)
		}
	}
	for _, change := range update.Labels {
		if t.labels[change.Label] = change; len(change.Primary) == 0 {
			delete(t.labels, change.Label)
		}
	}
	for _, change := range update.Discards {
		if t.discards[change.Prefix] = true; !change.Discard {
			delete(t.discards, change.Prefix)
		}
	}
}

func (t *tables) route(prefix netip.Prefix) fib.PathChange { return t.paths[t.routes[prefix]] }
