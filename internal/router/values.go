package router

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/text"
)

// valueState is the key-value data that we write, and what we judge others' by.
type valueState struct {
	own      map[string]*kv.Value
	place    kv.Place
	moved    bool // the topology has changed since place was found
	isolated bool // we have fabric ports, and no link on any
	viewed   bool // we hold a view; an imposed one comes and goes with no run of SPF
}

// beginValues takes up again the values of the run before a pause.
func (r *Router) beginValues(now time.Time, kept []kv.Value) {
	r.values.own = map[string]*kv.Value{}
	r.Values = kv.NewTable(r.judgeValues)
	r.DB.ObserveValue = r.Values.Set
	for _, v := range kept {
		r.values.place.Level = v.Level
		if err := r.SetValue(now, v.Key, v.Data, v.Scope); err != nil {
			r.warn(ValueEvent, "the value of %s is lost: %v", text.Quote(v.Key), err)
		}
	}
}

// SetValue announces a value until DeleteValue or a stop. It keeps data.
func (r *Router) SetValue(now time.Time, key string, data []byte, scope kv.Scope) error {
	v := &kv.Value{Key: key, Data: data, Scope: scope, Writer: r.self.ID, Level: r.Level()}
	switch err := v.Check(); {
	case err != nil:
		return err
	case r.life.stage >= Withdrawing:
		return ErrStopping
	case r.values.own[key] != nil:
	case len(r.values.own) >= kv.MaxPerWriter:
		return fmt.Errorf("%w: this node has written %d, the limit for one writer", kv.ErrFull, kv.MaxPerWriter)
	case r.Values.Len() >= kv.MaxInFabric:
		return fmt.Errorf("%w: the fabric holds %d, and the limit is %d", kv.ErrFull, r.Values.Len(), kv.MaxInFabric)
	}
	if err := r.DB.Originate(now, v.NLRI(), v.Attribute()); err != nil {
		return err
	}
	r.values.own[key] = v
	return nil
}

// DeleteValue undoes SetValue.
func (r *Router) DeleteValue(now time.Time, key string) error {
	v := r.values.own[key]
	if v == nil {
		return fmt.Errorf("%w: this node has not written %s", ErrNotFound, text.Quote(key))
	}
	delete(r.values.own, key)
	r.DB.Retract(now, v.NLRI())
	return nil
}

// OwnValues returns the values that this node writes, by key.
func (r *Router) OwnValues() []kv.Value {
	var all []kv.Value
	for _, key := range slices.Sorted(maps.Keys(r.values.own)) {
		all = append(all, *r.values.own[key])
	}
	return all
}

// Level returns how high this node ranks as a writer.
func (r *Router) Level() kv.Level {
	if len(r.config.Links) == 0 {
		return kv.Controller
	}
	return r.values.place.Level
}

// PlaceIsDue reports whether values wait for BeginPlace. With none that we
// write, pass to a leaf or see go southwards, our place is never looked for.
func (r *Router) PlaceIsDue() bool { return r.placeIsOutdated() && r.needsPlace() }

func (r *Router) needsPlace() bool {
	return len(r.values.own) > 0 || r.Values.HasSouthward() || len(r.feeding.leaves) > 0 && r.Values.Len() > 0 || r.aggregation.foreign
}

// A resuming node keeps the level that it had until it knows the fabric again.
func (r *Router) placeIsOutdated() bool {
	return r.values.moved && (!r.life.resuming || r.RoutesAreWhole())
}

// BeginPlace reports whether our place is outdated. If so the caller passes the
// survey to kv.Locate, with no lock held, and its result to SetPlace.
func (r *Router) BeginPlace() (survey kv.Survey, outdated bool) {
	if !r.placeIsOutdated() {
		return survey, false
	}
	r.values.moved = false
	return kv.Survey{Stated: r.DB.StatedTiers(), Fed: r.feeding.leaves}, true
}

// SetPlace says where this node stands in the fabric.
func (r *Router) SetPlace(now time.Time, place kv.Place) {
	r.values.place = place
	r.DB.SetPlace(place)
	r.Values.Review()
	r.reconcileValues(now)
	if r.inheritAggregates() {
		r.reconcile(now)
	}
}

// valuesRouted follows a run of SPF.
func (r *Router) valuesRouted(result *decision.Result) {
	if result.Dijkstra {
		r.values.moved = true
		if !r.needsPlace() {
			// Or the next value would be judged by an old topology.
			r.values.place.North = nil
			r.DB.SetPlace(kv.Place{})
		}
	}
	r.Values.Review()
}

// reconcileValues follows a change of our links, our level or the stage.
func (r *Router) reconcileValues(now time.Time) {
	state := &r.values
	isolated := len(r.config.Links) > 0 && !slices.ContainsFunc(r.links, func(l *link) bool { return l.Up })
	if isolated != state.isolated || r.DB.HoldsView() != state.viewed {
		state.isolated, state.viewed = isolated, r.DB.HoldsView()
		r.Values.Review()
	}

	for _, s := range r.sessions {
		if s.scope == lsdb.OwnOnly {
			joins := func(l *link) bool { return l.Up && l.Neighbor == s.Remote }
			r.DB.SetLinked(s.id, r.regainingLinks() && !r.life.alone || slices.ContainsFunc(r.links, joins))
		}
	}

	var outdated []string
	for key, v := range state.own {
		if v.Level != r.Level() || r.life.stage >= Withdrawing {
			outdated = append(outdated, key)
		}
	}
	slices.Sort(outdated)
	for _, key := range outdated {
		v := state.own[key]
		// Neither can fail for a key that we have.
		if r.life.stage >= Withdrawing {
			_ = r.DeleteValue(now, key)
		} else {
			_ = r.SetValue(now, key, v.Data, v.Scope)
		}
	}
}

func (r *Router) judgeValues(source kv.Source) kv.Standing {
	switch {
	case source.Writer == r.self.ID || source.Controller:
		return kv.Chosen
	case !r.values.isolated && r.DB.HoldsView():
		return kv.Chosen // or its feeders would not have sent it
	case r.values.isolated || !r.DB.Connected(source.Writer):
		return kv.CutOff
	case source.Scope == kv.South && !r.values.place.North[source.Writer]:
		return kv.OutOfScope
	}
	return kv.Chosen
}
