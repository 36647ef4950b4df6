package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/state"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// boot runs a daemon from flags alone.
func (f fabric) boot(n *lab.Node, flags ...string) {
	f.t.Helper()
	for _, p := range n.Ports {
		flags = append(flags, "--link", p.Name)
	}
	command := `log=$1; shift; exec "$@" 2>>"$log"`
	_, err := n.Spawn("sh", append([]string{"-c", command, "sh", n.LogPath(), executable, "daemon", "--state-dir", n.StateDir()}, flags...)...)
	must(f.t, err)
}

func storeState(t *testing.T, n *lab.Node, stored state.State) {
	t.Helper()
	store, err := state.Open(n.StateDir())
	must(t, err)
	must(t, errors.Join(store.Update(func(s *state.State) { *s = stored }), store.Close()))
}

func addressesOnLo(t *testing.T, n *lab.Node, pools ...netip.Prefix) (found []netip.Addr) {
	t.Helper()
	lo, err := n.Netlink().LinkByName("lo")
	must(t, err)
	all, err := n.Netlink().AddrList(lo, netlink.FAMILY_ALL)
	if !errors.Is(err, netlink.ErrDumpInterrupted) {
		must(t, err)
	}
	for _, a := range all {
		ip, _ := netip.AddrFromSlice(a.IP)
		if slices.ContainsFunc(pools, func(p netip.Prefix) bool { return p.Contains(ip.Unmap()) }) {
			found = append(found, ip.Unmap())
		}
	}
	return found
}

func TestClonesAndCollisionsHealWithNoFile(t *testing.T) {
	t.Parallel()
	f := built(t, lab.Line("a", "b", "c", "d", "e", "f"))
	pools := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/29"), netip.MustParsePrefix("2001:db8::/64")}
	image := state.State{
		AS: 4_200_000_001, RouterID: netip.MustParseAddr("1.1.1.1"), Fingerprint: 7, Loopbacks: []netip.Addr{netip.MustParseAddr("192.0.2.1")},
	}
	// a, its neighbour b and distant d boot from one image, with one host name.
	// e has only the AS of a, and f only its router ID.
	for name, stored := range map[string]state.State{"a": image, "b": image, "d": image, "e": {AS: image.AS}, "f": {RouterID: image.RouterID}} {
		storeState(t, f.Node(name), stored)
	}
	identityOf := func(name string) *api.Node { return f.status(name).GetNode() }
	for _, n := range f.Nodes {
		f.boot(n, "--loopback-pool", pools[0].String(), "--loopback-pool", pools[1].String())
		identityOf(n.Name) // each is younger than the last
	}

	testenv.Eventually(t, func() error {
		seen := map[string]string{}
		for _, n := range f.Nodes {
			answer, err := n.API().GetStatus(patient(t), new(api.GetStatusRequest))
			if err != nil {
				return err
			}
			id, addresses := answer.GetStatus().GetNode(), addressesOnLo(t, n, pools...)
			if len(addresses) != 2 {
				return fmt.Errorf("%s has %v on lo", n.Name, addresses)
			}
			for _, value := range []string{fmt.Sprint(id.Asn), id.RouterId, addresses[0].String(), addresses[1].String()} {
				if seen[value] != "" {
					return fmt.Errorf("%s and %s share %s", seen[value], n.Name, value)
				}
				seen[value] = n.Name
			}
			for _, other := range f.Nodes {
				for _, address := range addresses {
					if via := f.via(other.Name, netip.PrefixFrom(address, address.BitLen()).String()); other != n && len(via) != 1 {
						return fmt.Errorf("%s reaches %v of %s by %v", other.Name, address, n.Name, via)
					}
				}
			}
		}
		return nil
	})
	for _, address := range addressesOnLo(t, f.Node("f"), pools...) {
		f.awaitPing("a", address)
	}
	if id := identityOf("a"); id.Asn != image.AS || id.RouterId != "1.1.1.1" || !slices.Equal(addressesOnLo(t, f.Node("a"), pools[0]), image.Loopbacks) {
		t.Errorf("the oldest node has changed: %v", id)
	}
	stored, err := os.ReadFile(f.Node("d").StateDir() + "/state.json")
	if must(t, err); !strings.Contains(string(stored), identityOf("d").RouterId) {
		t.Errorf("the new identity is not stored: %s", stored)
	}
}

func TestReflectorsAreLearnedAndForgotten(t *testing.T) {
	t.Parallel()
	spec := lab.Line("a", "b", "c")
	spec.Reflectors = 1
	f := built(t, spec)
	for _, name := range []string{"rr1", "a"} {
		must(t, f.Node(name).Start())
	}
	f.boot(f.Node("b"), "--learn-reflectors")
	f.boot(f.Node("c"), "--learn-reflectors")
	reflector := f.Node("rr1").Management.String()
	testenv.Eventually(t, func() error {
		all := f.neighbors("c")
		if len(all) != 1 || all[0].Address != reflector || all[0].State != api.SessionState_SESSION_STATE_ESTABLISHED {
			return fmt.Errorf("c peers with %v", all)
		}
		return nil
	})
	f.awaitPing("c", f.Node("a").IPv4)

	f.Node("a").Kill()
	testenv.Eventually(t, func() error {
		if all := f.neighbors("c"); len(all) != 1 || all[0].Address == reflector {
			return fmt.Errorf("c peers with %v", all)
		}
		return nil
	})
}
