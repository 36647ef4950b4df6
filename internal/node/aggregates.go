package node

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/router"
)

// fibInputs is what the FIB's settings were last made from.
type fibInputs struct {
	sync.Mutex
	config    *config.Config // nil: that of the start
	inherited []netip.Prefix
}

// followAggregates keeps a discard route for each aggregate from the north.
func (n *Node) followAggregates(ctx context.Context) {
	for in := &n.fibInputs; n.fib != nil && wait(ctx, n.wakeAggregates); {
		var wanted []netip.Prefix
		n.ReadRouter(func(r *router.Router) { wanted = r.InheritedAggregates() })
		in.Lock()
		if !slices.Equal(wanted, in.inherited) {
			if err := n.setFIBInputs(cmp.Or(in.config, n.Config()), wanted); err != nil {
				n.record(Event{Kind: routesEvent, Text: "cannot set the discard routes of aggregates", Cause: err.Error(), Trouble: true})
			}
		}
		in.Unlock()
	}
}

func (n *Node) configureFIB(c *config.Config) error {
	n.fibInputs.Lock()
	defer n.fibInputs.Unlock()
	return n.setFIBInputs(c, n.fibInputs.inherited)
}

func (n *Node) setFIBInputs(c *config.Config, inherited []netip.Prefix) error {
	settings := fibSettings(c)
	settings.Discard = append(settings.Discard, inherited...)
	if err := n.fib.Configure(settings); err != nil {
		return err
	}
	n.fibInputs.config, n.fibInputs.inherited = c, inherited
	return nil
}
