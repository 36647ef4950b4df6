package api

import (
	"fmt"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
)

// ID returns the node's identity in the form of package bgpls.
func (x *Node) ID() (bgpls.NodeID, error) {
	address, err := netip.ParseAddr(x.GetRouterId())
	if err != nil || !address.Is4() || address.IsUnspecified() {
		return bgpls.NodeID{}, fmt.Errorf("router ID %.40q is not a dotted quad other than 0.0.0.0", x.GetRouterId())
	}
	if x.Asn == 0 {
		return bgpls.NodeID{}, fmt.Errorf("node %s has no AS number", address)
	}
	return bgpls.NodeID{AS: x.Asn, RouterID: bgpls.RouterIDFrom(address)}, nil
}
