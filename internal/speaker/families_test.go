package speaker

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func writeFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func withFile(t testing.TB, content string) func(*Settings) {
	path := writeFile(t, "gobgpd.toml", content)
	return func(s *Settings) { s.BGP.GoBGPConfig = path }
}

// originate has GoBGP announce an IPv4 /24.
func (r *router) originate(network, nextHop string) {
	r.t.Helper()
	path, err := apiutil.NewPath(bgp.NewIPAddrPrefix(24, network), false,
		[]bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeNextHop(nextHop)}, r.started)
	must(r.t, err)
	_, err = r.API().AddPath(context.Background(), &gobgpapi.AddPathRequest{Path: path})
	must(r.t, err)
}

func (r *router) waitRoutes(want ...string) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		var got []string
		request := &gobgpapi.ListPathRequest{Family: &gobgpapi.Family{Afi: gobgpapi.Family_AFI_IP, Safi: gobgpapi.Family_SAFI_UNICAST}}
		err := r.gobgp.server.ListPath(context.Background(), request, func(d *gobgpapi.Destination) { got = append(got, d.GetPrefix()) })
		if slices.Sort(got); err == nil && !slices.Equal(got, want) {
			return fmt.Errorf("routes %v, want %v", got, want)
		}
		return err
	})
}

func TestSharedSession(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	atA, _ := join(a, b, withFamilies(config.FamilyLSSPF, "ipv4-unicast"))
	a.originate("10.1.0.0", "192.0.2.1")
	must(t, atA.Write(withdrawal(familySPF, 9)))
	b.waitUpdates(1)
	b.waitRoutes("10.1.0.0/24")
	a.SetPeers(nil)
	b.waitRoutes()
}

const rejectOnePrefix = `
[global.config]
as = 1
router-id = "1.1.1.1"
[global.apply-policy.config]
import-policy-list = ["mine"]
default-import-policy = "accept-route"
[[defined-sets.prefix-sets]]
prefix-set-name = "unwanted"
[[defined-sets.prefix-sets.prefix-list]]
ip-prefix = "10.9.0.0/24"
[[policy-definitions]]
name = "mine"
[[policy-definitions.statements]]
conditions.match-prefix-set.prefix-set = "unwanted"
actions.route-disposition = "reject-route"
`

func TestRoutesFollowTheirNextHop(t *testing.T) {
	checkLeaks(t)
	a, b := startRouter(t, 1), startRouter(t, 2, withFile(t, rejectOnePrefix))
	var (
		up    atomic.Bool
		asked = make(chan struct{}, 1)
	)
	up.Store(true)
	b.SetReachable(func(address netip.Addr) bool {
		if address != netip.MustParseAddr("192.0.2.1") {
			return false
		}
		answer := up.Load()
		select {
		case asked <- struct{}{}:
		default:
		}
		return answer
	})
	if atA, _ := join(a, b, withFamilies(config.FamilyLSSPF, "ipv4-unicast")); atA.Remote != nodeID(2) {
		t.Fatalf("[global] made the router %v", atA.Remote)
	}
	a.originate("10.9.0.0", "192.0.2.1")
	a.originate("10.1.0.0", "192.0.2.1")
	a.originate("10.2.0.0", "203.0.113.1") // never in the fabric
	b.waitRoutes("10.1.0.0/24", "10.2.0.0/24")
	next(t, asked)
	for range 2 {
		up.Store(false)
		b.NextHopsChanged()
		b.waitRoutes("10.2.0.0/24")
		up.Store(true)
		b.NextHopsChanged()
		b.waitRoutes("10.1.0.0/24", "10.2.0.0/24")
	}
}

func TestUnusedNextHopsAreForgotten(t *testing.T) {
	a, b := startRouter(t, 1), startRouter(t, 2)
	join(a, b, withFamilies(config.FamilyLSSPF, "ipv4-unicast"))
	a.originate("10.1.0.0", "192.0.2.1")
	b.waitRoutes("10.1.0.0/24")
	used := netip.MustParseAddr("192.0.2.1")
	n := &nextHops{server: b.gobgp.server, wasReachable: map[netip.Addr]bool{used: true, used.Next(): true}}
	if n.prune(t.Context()); len(n.wasReachable) != 1 || !n.wasReachable[used] {
		t.Fatalf("kept %v", n.wasReachable)
	}
}

func TestPeersOfTheGoBGPFile(t *testing.T) {
	checkLeaks(t)
	testenv.NeedIsolation(t)
	// Reading a file writes a global of GoBGP's that dynamic neighbours read, so
	// in one process the router that has those must start last.
	static := startRouter(t, 2, withFile(t, `
[global.config]
as = 1
router-id = "1.1.1.1"
[[peer-groups]]
config = {peer-group-name = "up", peer-as = 4200000001, auth-password = "secret"}
[[neighbors]]
config = {neighbor-address = "127.0.0.1", peer-group = "up"}
transport.config.remote-port = 1180
`))
	dynamic := startRouter(t, 1, func(s *Settings) { s.BGP.ListenPort = 1180 }, withFile(t, `
[[peer-groups]]
config = {peer-group-name = "hosts", peer-as = 4200000002, auth-password = "secret"}
afi-safis = [{config.afi-safi-name = "ipv4-unicast"}]
[[dynamic-neighbors]]
config = {prefix = "127.0.0.0/8", peer-group = "hosts"}
`))
	static.SetPeers(nil)
	if s := static.waitStatus(established); !s.GoBGP || !s.Authenticated || s.Remote != nodeID(1) || !static.OwnsGroup("up") {
		t.Fatalf("status %+v", s)
	}
	static.originate("10.2.0.0", "192.0.2.2")
	dynamic.waitRoutes("10.2.0.0/24")

	unsigned := startRouter(t, 2)
	unsigned.SetPeers([]Peer{dynamic.asPeer(func(p *Peer) { p.LocalAddress = loopback.Next() })})
	unsigned.waitProblem("password")
}

func TestBadGoBGPFiles(t *testing.T) {
	checkLeaks(t)
	log := logrus.New()
	log.SetOutput(&lockedBuffer{})
	must(t, CheckGoBGPConfig(writeFile(t, "good.toml", rejectOnePrefix), log))
	if CheckGoBGPConfig(writeFile(t, "bad.toml", "[nonsense]\nx = 1"), log) == nil {
		t.Error("an unknown table passed the check")
	}
	for content, words := range map[string]string{
		"[nonsense]\nx = 1": "nonsense",
		"[[neighbors]]\nconfig = {neighbor-address = '127.0.0.1', vrf = 'red'}":  "VRF not found",
		"[[vrfs]]\nconfig = {name = 'red', rd = 'x', both-rt-list = ['1:1']}":    "rd",
		"[[dynamic-neighbors]]\nconfig = {prefix = '::/0', peer-group = 'none'}": "none",
	} {
		settings := Settings{ID: nodeID(1)}
		withFile(t, content)(&settings)
		if _, err := Start(settings, nil, log); err == nil || !strings.Contains(err.Error(), words) || !strings.Contains(err.Error(), "gobgpd.toml") {
			t.Errorf("%q: got %v", content, err)
		}
	}
}
