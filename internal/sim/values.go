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
	survey := kv.Survey{Stated: map[bgpls.NodeID]int{}}
	for _, n := range t.switches {
		if tier, _ := n.statedTier(); tier >= 0 {
			survey.Stated[n.modelID()] = tier
		}
	}
	var links [][2]bgpls.NodeID
	for i, l := range t.Links {
		if !t.ends[i].joinsViews() {
			links = append(links, [2]bgpls.NodeID{l.From, l.To})
		}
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

// reachesHiddenTwins reports whether two nodes have derived one AS on either side
// of a link between two views. They never find out, and drop each other's paths.
func (n *Node) reachesHiddenTwins() bool {
	cabled := n.reach(map[*Node]bool{}, func(*end) bool { return true })
	for a := range cabled {
		for b := range cabled {
			if a.heals && a.id.AS == b.id.AS && !a.connected()[b] {
				return true
			}
		}
	}
	return false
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
	counts, best, want := n.writersThatCount(), map[string]kv.Value{}, map[string]string{}
	for _, writer := range n.fabric.Nodes() {
		isController := len(writer.ends) == 0
		if writer.process == nil || !counts[writer] && (!isController || !n.hears(writer, map[*Node]bool{})) {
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

// writersThatCount allows for links between two views. No topology is flooded over
// one, so a writer counts for sure only where it is the first or the last on the way.
func (n *Node) writersThatCount() map[*Node]bool {
	counts := map[*Node]bool{}
	for _, near := range n.withViewSiblings() {
		for far := range near.connected() {
			counts[far] = true
			for _, writer := range far.withViewSiblings() {
				counts[writer] = counts[writer] || far != near || near == n
			}
		}
	}
	if n.reachesHiddenTwins() {
		counts = n.connected()
	}
	values := n.Router().Values.List("")
	for writer := range n.reach(map[*Node]bool{}, func(*end) bool { return true }) {
		counts[writer] = counts[writer] || slices.ContainsFunc(values, func(e kv.Entry) bool { return e.Writer == writer.id && e.Standing <= kv.Outranked })
	}
	return counts
}

func (n *Node) withViewSiblings() []*Node {
	all := []*Node{n}
	for _, e := range n.ends {
		if e.cable.carriesTraffic() && e.joinsViews() {
			all = append(all, e.other().node)
		}
	}
	return all
}

// hears also asks the peers of a leaf, since with a view it holds few Node NLRI itself.
func (n *Node) hears(writer *Node, asked map[*Node]bool) bool {
	asked[n] = true
	return n.Router().DB.Heard(writer.id) || n.isLeaf() && slices.ContainsFunc(n.lines, func(l *line) bool {
		peer := l.nodes[1-slices.Index(l.nodes[:], n)]
		return l.sides[0] != nil && !asked[peer] && (peer == writer || peer.hears(writer, asked))
	})
}
