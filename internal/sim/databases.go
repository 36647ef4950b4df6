package sim

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
)

// checkDatabases wants each node to hold exactly what every node that it is
// connected to originates, and nothing that its originator no longer does.
func (f *Fabric) checkDatabases() error {
	running := slices.DeleteFunc(f.Nodes(), func(n *Node) bool { return n.process == nil })
	held, own := map[*Node][]lsdb.Record{}, map[*Node]int{}
	type version struct {
		attribute  []byte
		originator *Node
	}
	current := map[string][]version{} // twins that have not met originate the same NLRI
	for _, n := range running {
		held[n] = n.Router().DB.Records(0, math.MaxInt)
		for _, record := range held[n] {
			if record.Own {
				current[string(record.NLRI)] = append(current[string(record.NLRI)], version{record.Attribute, n})
				own[n]++
			}
		}
	}
	for _, n := range running {
		heard := map[*Node]int{}
		for _, record := range held[n] {
			versions := current[string(record.NLRI)]
			i := slices.IndexFunc(versions, func(v version) bool { return bytes.Equal(v.attribute, record.Attribute) })
			switch {
			case record.Stale:
				return fmt.Errorf("%s still holds %s, stale", n.Config.Name, f.describe(record.NLRI))
			case i < 0 && (!n.holdsView() || !isViewRoute(record.NLRI)):
				return fmt.Errorf("%s holds a version of %s that nobody originates", n.Config.Name, f.describe(record.NLRI))
			}
			for _, v := range versions {
				if bytes.Equal(v.attribute, record.Attribute) {
					heard[v.originator]++
				}
			}
		}
		owed := n.mustHear()
		for _, originator := range running {
			if owed[originator] && heard[originator] < own[originator] {
				i := slices.IndexFunc(held[originator], func(r lsdb.Record) bool { return r.Own && !holds(held[n], r) })
				return fmt.Errorf("%s lacks %s", n.Config.Name, f.describe(held[originator][i].NLRI))
			}
		}
	}
	return nil
}

func holds(records []lsdb.Record, version lsdb.Record) bool {
	return slices.ContainsFunc(records, func(r lsdb.Record) bool {
		return bytes.Equal(r.NLRI, version.NLRI) && bytes.Equal(r.Attribute, version.Attribute)
	})
}

// mustHear returns the nodes of which a node must hold every NLRI: all that
// cables join it to, or a reflector's clients.
func (n *Node) mustHear() map[*Node]bool {
	if n.holdsView() {
		return nil
	}
	nodes := n.connected()
	for _, l := range n.lines {
		if l.cable == nil && l.nodes[1] == n && l.sides[0] != nil {
			nodes[l.nodes[0]] = true
		}
	}
	return nodes
}

// checkNewsTravels has a node of a quiet fabric make a new version, which must
// cross it at the speed of the network, waiting for no timer.
func (f *Fabric) checkNewsTravels(from *Node) error {
	if from.process == nil {
		return nil
	}
	// The old version that a silent cut leaves with a session must not hold up the new.
	floodsOnAllLinks := !slices.ContainsFunc(f.Switches, func(n *Node) bool { return n.Config.BGP.Peering != config.PeerPerLink || n.holdsView() })
	if c := pick(f, f.Cables); floodsOnAllLinks && c.state == Working && c.ends[0].node != from && c.ends[1].node != from {
		c.Set(Silent)
		defer c.Set(Working)
	}
	var news bgpls.NLRI
	heard := map[*Node]bool{}
	var listeners []*Node
	for _, n := range f.Nodes() {
		if n.process != nil && n.mustHear()[from] {
			listeners = append(listeners, n)
			n.Router().DB.Observe = func(record lsdb.Record, gone bool) {
				heard[n] = heard[n] || !gone && bytes.Equal(record.NLRI, news.Append(nil))
			}
		}
	}
	entry := &from.prefixes[0]
	news = bgpls.NLRI{Type: bgpls.IPv4PrefixNLRI, Protocol: bgpls.Direct, Local: from.id, Prefix: entry.Prefix}
	f.trace(from, "news of %v", entry.Prefix)
	entry.Tag++
	from.publishPrefixes()
	limit := 2 * time.Duration(len(f.Nodes())) * f.options.Delay
	f.Run(limit)
	for _, n := range listeners {
		if n.Router().DB.Observe = nil; !heard[n] {
			return fmt.Errorf("%s has not taken a new version from %s after %v", n.Config.Name, from.Config.Name, limit)
		}
	}
	return f.err
}

func (f *Fabric) describe(wire []byte) string {
	nlri, err := bgpls.ParseNLRI(wire)
	if err != nil {
		return err.Error()
	}
	names := map[bgpls.NodeID]string{}
	for _, n := range f.Nodes() {
		names[n.id] = n.Config.Name
	}
	switch nlri.Type {
	case bgpls.NodeNLRI:
		return "node " + names[nlri.Local]
	case bgpls.LinkNLRI:
		return fmt.Sprintf("link %s p%d to %s", names[nlri.Local], nlri.Link.LocalID, names[nlri.Remote])
	case bgpls.KeyValueNLRI:
		return fmt.Sprintf("key %s of %s", nlri.Key(), names[nlri.Local])
	default:
		return fmt.Sprintf("prefix %v of %s", nlri.Prefix, names[nlri.Local])
	}
}
