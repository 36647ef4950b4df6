package node

import "github.com/bgpspf/bgpspf/internal/link"

// LinkCounters returns the totals of hellos and BFD.
func (n *Node) LinkCounters() link.Counters { return n.links.Counters() }
