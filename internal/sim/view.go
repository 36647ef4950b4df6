package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
	"github.com/bgpspf/bgpspf/internal/view"
)

// AskForView makes a switch a leaf with a default view, from its next start.
func (n *Node) AskForView() {
	n.Config.Role, n.Config.View = config.RoleLeaf, config.ViewDefault
	if n.Config.BGP.Peering == config.PeerSparsely {
		n.Config.BGP.Peering = config.PeerPerLink
	}
}

func (n *Node) hasView() bool { return n.Config.View == config.ViewDefault }

// holdsView is also true where a feeder has imposed one.
func (n *Node) holdsView() bool { return n.hasView() || n.process != nil && n.Router().DB.HoldsView() }

// randomViews gives some switches a default view, and some a default metric.
func (f *Fabric) randomViews() {
	for _, n := range f.Switches {
		if isLeaf := n.Config.Name[0] == 'l'; isLeaf && f.random.IntN(5) > 0 || n.Config.Name[0] == 'n' && f.random.IntN(3) == 0 {
			n.AskForView()
		} else if f.random.IntN(5) == 0 {
			n.Config.DefaultMetric = f.random.Uint32N(3)
		}
	}
}

func (p *process) feed() {
	work := p.router.TakeViewWork(1 << 30)
	if len(work.Leaves) == 0 {
		p.feeder = nil
		return
	}
	if p.feeder == nil {
		p.feeder = view.New()
	}
	p.feeder.Apply(work.Changes)
	p.edit(func(time.Time) { p.router.SetViews(p.feeder.Views(work.Leaves)) })
}

func isViewRoute(wire []byte) bool {
	nlri, err := bgpls.ParseNLRI(wire)
	return err == nil && nlri.Identifier == lsdb.ViewIdentifier
}

// route returns the next hops for a prefix. A view has them in its longest
// match, unless that is one of the node's own prefixes, or one that it discards.
func (n *Node) route(prefix netip.Prefix) []fib.NextHop {
	if n.Config.Role != config.RoleLeaf {
		return n.kernel[prefix]
	}
	for bits := prefix.Bits(); bits >= 0; bits-- {
		cover := netip.PrefixFrom(prefix.Addr(), bits).Masked()
		if hops := n.kernel[cover]; len(hops) > 0 || n.originates(cover) || n.process != nil && n.discardsAsGuided(cover) {
			return hops
		}
	}
	return nil
}

// discards returns the aggregates for which a switch has a discard route.
func (n *Node) discards() []netip.Prefix {
	if n.process == nil {
		return nil
	}
	return slices.Concat(n.Config.Aggregates, n.Router().InheritedAggregates())
}

// checkView wants a leaf to deliver whatever it would with the whole topology,
// on shortest paths alone, and to hold no specific route that leads nowhere.
func (n *Node) checkView(t *truth) error {
	want := t.Routes(n.modelID(), slowmodel.NoAlternates)
	for _, prefix := range sortedPrefixes(want) {
		for _, hop := range n.route(prefix) {
			if !slices.Contains(t.ports(want[prefix].Via), hop.Interface) {
				return fmt.Errorf("the view of %s routes %v by port %d, which starts no shortest path", n.Config.Name, prefix, hop.Interface)
			}
		}
		if err := n.Delivers(prefix); err != nil {
			return err
		}
	}
	for _, prefix := range sortedPrefixes(n.kernel) {
		aggregates := func(e *end) bool { return slices.Contains(e.other().node.discards(), prefix) }
		if _, reachable := want[prefix]; !reachable && prefix.Bits() > 0 && !slices.ContainsFunc(n.ends, aggregates) {
			return fmt.Errorf("the view of %s routes %v, which it cannot reach", n.Config.Name, prefix)
		}
	}
	return nil
}
