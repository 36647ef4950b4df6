package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestADistantSpinesFailureMovesNoRouteOfItsPod(t *testing.T) {
	t.Parallel()
	const pods, leaves, perLeaf = 3, 2, 300 // with IPv6 routes, fewer than 512 are moved anyway
	prefix := func(pod, leaf, i int) string { return fmt.Sprintf("100.%d.%d.%d/32", 64+pod, 2*leaf+i/256, i%256) }
	spec := lab.FiveStageClos(pods, 3, leaves, 1)
	spec.Node("pod1-leaf1").TOML = "[fib]\nnexthop-compat-mode = false"
	for pod := 2; pod <= pods; pod++ {
		for leaf := 1; leaf <= leaves; leaf++ {
			node := spec.Node(fmt.Sprintf("pod%d-leaf%d", pod, leaf))
			for i := range perLeaf {
				node.Prefixes = append(node.Prefixes, announce(prefix(pod, leaf, i))...)
			}
		}
	}
	f := converged(t, spec)
	watcher := f.Node("pod1-leaf1")

	// wantGroups waits until each far pod has one group of its own.
	wantGroups := func() (ids [pods + 1]uint32) {
		t.Helper()
		testenv.Eventually(t, func() error {
			clear(ids[:])
			routes, err := watcher.Routes()
			for _, r := range routes {
				if !netip.MustParsePrefix("100.64.0.0/14").Overlaps(r.Prefix) {
					continue
				}
				pod := r.Prefix.Addr().As4()[1] - 64
				if ids[pod] != 0 && ids[pod] != r.NexthopID {
					return fmt.Errorf("pod %d uses groups %d and %d", pod, ids[pod], r.NexthopID)
				}
				ids[pod] = r.NexthopID
			}
			if ids[2] == 0 || ids[3] == 0 || ids[2] == ids[3] {
				return errors.Join(err, fmt.Errorf("the pods have groups %v", ids[2:]))
			}
			return err
		})
		return ids
	}
	before := wantGroups()
	must(t, f.Port("pod2-spine1", "super1").Cut())
	f.converge()
	if after := wantGroups(); after != before || len(f.via("pod1-leaf1", prefix(2, 1, 0))) != 2 {
		t.Errorf("the groups were %v and are %v", before, after)
	}
}
