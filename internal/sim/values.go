package sim

import (
	"fmt"
	"maps"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/kv"
)

// checkValues wants every switch to have chosen, for each key, the value of the
// highest writer that counts there.
func (f *Fabric) checkValues(t *truth) error {
	if slices.ContainsFunc(t.ends, func(e *end) bool { return e.node.holdsView() && e.other().node.holdsView() }) {
		return nil // no topology crosses such a link, so the model cannot tell what counts
	}
	survey := kv.Survey{Stated: map[bgpls.NodeID]int{}}
	for _, n := range t.switches {
		if tier, _ := n.statedTier(); tier >= 0 {
			survey.Stated[n.modelID()] = tier
		}
	}
	var links [][2]bgpls.NodeID
	for _, l := range t.Links {
		links = append(links, [2]bgpls.NodeID{l.From, l.To})
	}
	for _, n := range t.switches {
		place := kv.Locate(n.modelID(), survey, links)
		if own := n.Router().OwnValues(); len(own) > 0 && len(n.Router().Adjacencies()) > 0 && own[0].Level != place.Level {
			return fmt.Errorf("%s writes at level %d, and stands at %d", n.Config.Name, own[0].Level, place.Level)
		}
		if got, want := n.chosenValues(), n.valuesOwed(place.North); !maps.Equal(got, want) {
			return fmt.Errorf("%s has the values %v, and should have %v", n.Config.Name, got, want)
		}
	}
	return nil
}

func (n *Node) chosenValues() map[string]string {
	chosen := map[string]string{}
	for _, e := range n.Router().Values.List("") {
		if e.Standing == kv.Chosen {
			chosen[e.Key] = string(e.Data)
		}
	}
	return chosen
}

// valuesOwed picks among the switches that cables lead to, and the reflectors that are heard.
func (n *Node) valuesOwed(north kv.Nodes) map[string]string {
	connected, best, want := n.connected(map[*Node]bool{}), map[string]kv.Value{}, map[string]string{}
	for _, writer := range n.fabric.Nodes() {
		isController := len(writer.ends) == 0
		if writer.process == nil || !connected[writer] && (!isController || !n.hears(writer)) {
			continue
		}
		for _, v := range writer.Router().OwnValues() {
			if v.Scope == kv.South && !isController && writer != n && !north[writer.modelID()] {
				continue
			}
			if other, found := best[v.Key]; !found || v.Level > other.Level || v.Level == other.Level && v.Writer.Compare(other.Writer) > 0 {
				best[v.Key], want[v.Key] = v, string(v.Data)
			}
		}
	}
	return want
}

// hears asks the feeders of a leaf with a view, since it holds few Node NLRI itself.
func (n *Node) hears(writer *Node) bool {
	if !n.Router().DB.HoldsView() {
		return n.Router().DB.Heard(writer.id)
	}
	return slices.ContainsFunc(n.lines, func(l *line) bool {
		feeder := l.nodes[1-slices.Index(l.nodes[:], n)]
		return l.sides[0] != nil && (feeder == writer || feeder.Router().DB.Heard(writer.id))
	})
}
