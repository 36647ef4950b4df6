package node

import (
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/te"
)

// prepareMPLS lets the router announce labels only if the kernel will switch them.
func (n *Node) prepareMPLS(c *config.Config) (ready bool) {
	if !c.MPLS.Enabled {
		return false
	}
	err := fib.PrepareMPLS(c.MPLS.Block.First + c.MPLS.Block.Size + te.AdjacencyLabels)
	if err != nil {
		n.record(Event{Kind: configEvent, Text: "MPLS is off, and only IP is routed", Cause: err.Error(), Trouble: true})
	}
	return err == nil
}

func (n *Node) checkPaths(c *config.Config) (err error) {
	n.edit(func(time.Time) { err = n.router.CheckPaths(c.TE.Paths) })
	return err
}

// SetPath steers a prefix, until RemovePath or the end of the process.
func (n *Node) SetPath(p te.Path) error {
	return n.operate(func(now time.Time) error { return n.router.SetPath(now, p) })
}

// RemovePath undoes SetPath.
func (n *Node) RemovePath(prefix netip.Prefix) error {
	return n.operate(func(now time.Time) error { return n.router.RemovePath(now, prefix) })
}
