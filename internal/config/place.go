package config

import (
	"net/netip"
	"slices"
)

// GatewayMetric is what a gateway of last resort adds to the metrics of its
// sibling's prefixes. It outweighs every path of fewer than 16 drained links.
const GatewayMetric = 16 * DrainedMetric

// checkPlace checks the keys that say where a node stands and how it is addressed.
func (r *reader) checkPlace(root *value) {
	c := r.config
	c.TierPinned = root.has("tier")
	if c.Role == RoleLeaf && c.Tier != 0 {
		r.problems.add(root.lineOf("tier"), `role = "leaf" is tier 0; remove one of the two`)
	}
	if c.LastResort && c.Role != RoleLeaf && root.sound("role") {
		r.problems.add(root.lineOf("last-resort"), `last-resort is for leaves, since other nodes always carry transit; add role = "leaf"`)
	}
	for i, pool := range c.LoopbackPools {
		line := root.lineOf("loopback-pool")
		switch {
		case pool.Addr().BitLen()-pool.Bits() < 2:
			r.problems.add(line, "loopback-pool %v has no address between its lowest and its highest; use a shorter prefix", pool)
		case !pool.Addr().IsGlobalUnicast():
			r.problems.add(line, "loopback-pool %v is not a prefix of routable unicast addresses; use one such as 10.0.0.0/16", pool)
		case slices.ContainsFunc(c.LoopbackPools[:i], func(other netip.Prefix) bool { return other.Addr().Is4() == pool.Addr().Is4() }):
			r.problems.add(line, "loopback-pool takes one prefix of each family; remove %v", pool)
		}
	}
}
