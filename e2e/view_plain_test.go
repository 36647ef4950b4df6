package e2e

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// follow takes a packet along every next hop of the kernels. It must end at its
// owner or, if it has none, be dropped.
func follow(tables map[string][]lab.Route, address netip.Addr, owner string, path ...string) error {
	at := path[len(path)-1]
	if at == owner {
		return nil
	}
	var match *lab.Route
	for i, r := range tables[at] {
		if r.Prefix.Contains(address) && (match == nil || r.Prefix.Bits() > match.Prefix.Bits()) {
			match = &tables[at][i]
		}
	}
	var via []string
	if match != nil {
		via = slices.DeleteFunc(match.Via(), func(name string) bool { return tables[name] == nil })
	}
	if len(via) == 0 && owner != "" {
		return fmt.Errorf("%v is dropped after %v", address, path)
	}
	for _, next := range via {
		if slices.Contains(path, next) {
			return fmt.Errorf("%v loops back to %s after %v", address, next, path)
		}
		if err := follow(tables, address, owner, append(path, next)...); err != nil {
			return err
		}
	}
	return nil
}

// checkForwarding wants the leaves to reach each other, and no packet to loop.
func (f fabric) checkForwarding() error {
	tables := map[string][]lab.Route{}
	for _, n := range f.Nodes {
		routes, err := n.Routes()
		if tables[n.Name] = append([]lab.Route{}, routes...); err != nil {
			return err
		}
	}
	for _, from := range f.Nodes {
		err := follow(tables, netip.MustParseAddr("203.0.113.9"), "", from.Name)
		for _, to := range f.Nodes {
			owner := ""
			if from.Name[0] == 'l' && to.Name[0] == 'l' {
				owner = to.Name
			}
			for _, address := range []netip.Addr{to.IPv4, to.IPv6} {
				routes := tables[to.Name]
				tables[to.Name] = []lab.Route{}
				err = cmp.Or(err, follow(tables, address, owner, from.Name))
				tables[to.Name] = routes
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// One spine and one leaf are plain routers. That spine floods everything to the
// leaves with a view, and that leaf has a view imposed on it. The last step is
// the backup gateway of draft-shen-isis-spine-leaf-ext-00, section 3.5.2.
func TestPlainRoutersBesideViewsAndAGateway(t *testing.T) {
	t.Parallel()
	spec := viewSpec(askForView, "top spine plain", "spine leaf1 leaf2 leaf3 leaf4", "plain leaf1 leaf2 leaf3", "leaf1 leaf2")
	spec.Node("plain").External, spec.Node("leaf4").External = true, true
	f := built(t, spec)
	for _, n := range f.Nodes {
		if n.Name == "plain" || n.Name == "leaf4" {
			continue
		}
		keys := map[string]string{"leaf1": askForView + "last-resort = true\n", "leaf2": askForView, "leaf3": askForView}[n.Name]
		must(t, n.Configure(keys+passiveNeighbors(n, map[string]string{"plain": "", "leaf4": askForView})))
	}
	f.start()
	plainSpine := f.startPlainRouter("plain")
	plainLeaf := f.startPlainRouter("leaf4", tlv(tlvStatus, []byte{byte(bgpls.StatusNoTransit)}))

	type route struct {
		at, to string
		via    []string
	}
	settle := func(want ...route) {
		t.Helper()
		testenv.Eventually(t, func() error {
			plainSpine.step()
			plainLeaf.step()
			for _, r := range want {
				prefix := r.to
				if r.to != anyIPv4 {
					prefix = f.Node(r.to).Loopbacks()[0].Prefix.String()
				}
				if got := f.via(r.at, prefix); !slices.Equal(got, r.via) {
					return fmt.Errorf("%s reaches %s by %v, want %v", r.at, r.to, got, r.via)
				}
			}
			return f.checkForwarding()
		})
		f.pingLeaves()
	}
	settle(route{"leaf3", anyIPv4, []string{"plain", "spine"}}, route{"leaf3", "leaf4", []string{"spine"}},
		route{"leaf4", anyIPv4, []string{"spine"}}, route{"leaf4", "leaf3", nil})

	plainSpine.cut("leaf2")
	settle(route{"leaf3", "leaf2", []string{"spine"}}, route{"plain", "leaf2", []string{"top"}})

	must(t, f.Port("spine", "leaf2").Cut())
	settle(route{"plain", "leaf2", []string{"leaf1"}}, route{"leaf2", anyIPv4, []string{"leaf1"}}, route{"plain", "leaf4", []string{"top"}})

	for _, peer := range slices.DeleteFunc(slices.Clone(plainSpine.peers), func(p *scriptedPeer) bool { return p == nil }) {
		must(t, peer.closed())
		peer.mu.Lock()
		for _, h := range peer.heard {
			if nlri, _ := bgpls.ParseNLRI(h.nlri); nlri.Identifier == lsdb.ViewIdentifier {
				t.Errorf("%s has passed on a route of a view: %v", peer.to.Name, nlri.Prefix)
			}
		}
		peer.mu.Unlock()
	}
}
