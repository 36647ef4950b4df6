package speaker

import (
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// The other daemon is AS 65001 on this address and port.
var otherDaemon = config.Neighbor{Address: netip.MustParseAddr("127.0.0.9"), Port: 1179, AS: 65001, Password: "secret"}

func spawn(t *testing.T, program string, args ...string) {
	t.Helper()
	var output lockedBuffer
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = &output, &output
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("%s said:\n%s", program, output.String())
		}
	})
}

func waitOutput(t *testing.T, words, program string, args ...string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if output, err := exec.Command(program, args...).CombinedOutput(); !strings.Contains(string(output), words) {
			return errors.Join(fmt.Errorf("no %q in %q", words, output), err)
		}
		return nil
	})
}

func TestAgainstBIRD(t *testing.T) {
	testenv.NeedIsolation(t)
	bird, birdc := testenv.Program(t, "bird", "bird2"), testenv.Program(t, "birdc", "bird2")
	for name, weDial := range map[string]bool{"we dial": true, "it dials": false} {
		t.Run(name, func(t *testing.T) {
			r := startRouter(t, 1)
			peer := Peer{Neighbor: otherDaemon}
			peer.Passive, peer.TTLSecurity, peer.Families = !weDial, 1, []string{config.FamilyLSSPF, "ipv4-unicast"}
			r.SetPeers([]Peer{peer})
			file := writeFile(t, "bird.conf", fmt.Sprintf(`
log stderr all;
router id 192.0.2.9;
protocol device {}
protocol static { ipv4; route 10.9.0.0/24 blackhole; }
protocol bgp fabric {
  local 127.0.0.9 port 1179 as 65001; neighbor 127.0.0.1 port %d as 4200000001;
  multihop 1; ttl security on; password "secret"; passive %s; connect delay time 1;
  ipv4 { import all; export all; next hop address 192.0.2.9; };
}`, r.Port(), map[bool]string{true: "on", false: "off"}[weDial]))
			socket := filepath.Join(filepath.Dir(file), "ctl")
			spawn(t, bird, "-f", "-c", file, "-s", socket)
			if s := r.waitStatus(established); !s.NoSPF || len(r.ups) != 0 {
				t.Fatalf("status %+v", s)
			}
			r.waitRoutes("10.9.0.0/24")
			r.originate("10.1.0.0", "192.0.2.1")
			waitOutput(t, "10.1.0.0/24", birdc, "-s", socket, "show", "route")
			r.Stop(false)
			waitOutput(t, "the daemon is stopping", birdc, "-s", socket, "show", "protocols", "all")
		})
	}
}

func TestAgainstGoBGPD(t *testing.T) {
	testenv.NeedIsolation(t)
	gobgpd, gobgp := testenv.Program(t, "gobgpd", "gobgpd"), testenv.Program(t, "gobgp", "gobgpd")
	r := startRouter(t, 1)
	spawn(t, gobgpd, "--api-hosts", "127.0.0.1:50051", "--pprof-disable", "-f", writeFile(t, "gobgpd.toml", `
[global.config]
as = 65001
router-id = "192.0.2.9"
port = 1179
[[neighbors]]
config = {neighbor-address = "127.0.0.1", peer-as = 4200000001, auth-password = "secret"}
transport.config.passive-mode = true
afi-safis = [{config.afi-safi-name = "ls"}]
`))
	waitOutput(t, "Active", gobgp, "neighbor")
	peer := Peer{Neighbor: otherDaemon}
	peer.Families = []string{config.FamilyLSSPF, config.FamilyLS}
	r.SetPeers([]Peer{peer})
	if s := next(t, r.ups); s.SPF || !s.LS || s.MaxSize != standardSize {
		t.Fatalf("negotiated %+v", s)
	}
	waitOutput(t, "name: r1", gobgp, "neighbor", "127.0.0.1")
}
