package speaker

import "github.com/osrg/gobgp/v3/pkg/packet/bgp"

// codeOutOfStep is the NOTIFICATION "Loss of LSDB Synchronization". It has no subcodes.
const codeOutOfStep = 9

// Refetch gets the peer's NLRI again after some were lost here. RFC 9815 section
// 7.4 demands a reset unless there is another way, which route refresh is;
// reopen says that it would not help. Refetch does not block.
func (s *Session) Refetch(reopen bool) {
	if reopen || !s.tap.theirOpen.Load().has(bgp.BGP_CAP_ROUTE_REFRESH) {
		s.Reset(codeOutOfStep, 0, "NLRI that were refused are needed again")
		return
	}
	s.RequestRefresh()
}
