package kv

import "github.com/bgpspf/bgpspf/bgpls"

// Place is where a node stands in the fabric. The zero Place is that of a node with no tier.
type Place struct {
	Level Level
	// North are the nodes from which links lead to this one that each go down.
	North map[bgpls.NodeID]bool
}
