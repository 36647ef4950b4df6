package fib

import (
	"fmt"
	"net/netip"
	"testing"
)

// The kernel's side of this is in e2e/mpls, which boots one that has MPLS.
func TestTheAuditComparesLabelRoutes(t *testing.T) {
	via := func(port int, labels ...uint32) []NextHop {
		return []NextHop{{Interface: port, Gateway: netip.MustParseAddr("fe80::1"), Labels: StackOf(labels...)}}
	}
	u := audit{Agent: &Agent{links: map[int]kernelLink{1: {up: true}, 2: {}}}}
	u.labels.wanted = map[uint32]LabelChange{
		16: {Primary: via(1, 100)},
		17: {Primary: via(2), Backup: via(1, 100)},
		18: {Primary: via(2)},
		19: {Primary: via(1, 100)},
		20: {Primary: via(1)},
		21: {Primary: via(1)},
	}
	installed := map[uint32]hopSet{16: makeHopSet(via(1, 100)), 17: makeHopSet(via(1, 100)), 19: makeHopSet(via(1, 101)), 22: makeHopSet(via(1))}
	u.compareLabels(installed, map[uint32]bool{21: true, 23: true})
	want := "[label 19: the kernel has other next hops label 20: missing from the kernel label 21: " + errLabelTaken.Error() +
		" label 22: in the kernel, but not wanted]"
	if got := fmt.Sprint(u.differences); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}
