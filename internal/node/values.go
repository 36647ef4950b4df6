package node

import (
	"context"
	"time"

	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/sparse"
	"github.com/bgpspf/bgpspf/internal/state"
)

// SetValue announces a value until DeleteValue or a stop. It keeps data.
func (n *Node) SetValue(key string, data []byte, scope kv.Scope) error {
	n.locate() // so that its first version has our level
	return n.operate(func(now time.Time) error { return n.router.SetValue(now, key, data, scope) })
}

// DeleteValue undoes SetValue.
func (n *Node) DeleteValue(key string) error {
	return n.operate(func(now time.Time) error { return n.router.DeleteValue(now, key) })
}

// placeRest keeps the search for our place to a fifth of a core.
const placeRest = 4

func (n *Node) followPlace(ctx context.Context) {
	for wait(ctx, n.wakePlace) {
		started := time.Now()
		n.locate()
		select {
		case <-ctx.Done():
		case <-time.After(placeRest * time.Since(started)):
		}
	}
}

// locate finds our tier and the nodes north of us again, if the topology has changed.
func (n *Node) locate() {
	n.placeMu.Lock()
	defer n.placeMu.Unlock()
	var survey kv.Survey
	var outdated bool
	if n.edit(func(time.Time) { survey, outdated = n.router.BeginPlace() }); !outdated {
		return
	}
	var links []sparse.Pair
	if len(survey.Stated) > 0 {
		n.ReadDecision(func(d *decision.Decider) { links = d.Neighbors() })
	}
	place := kv.Locate(n.self.ID, survey, links)
	n.edit(func(now time.Time) { n.router.SetPlace(now, place) })
}

func storedValues(values []kv.Value) (stored []state.Value) {
	for _, v := range values {
		stored = append(stored, state.Value{Key: v.Key, Data: v.Data, Scope: uint8(v.Scope), Level: uint8(v.Level)})
	}
	return stored
}

func restoredValues(stored []state.Value) (values []kv.Value) {
	for _, v := range stored {
		values = append(values, kv.Value{Key: v.Key, Data: v.Data, Scope: kv.Scope(v.Scope), Level: kv.Level(v.Level)})
	}
	return values
}
