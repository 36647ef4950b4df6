package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	gobgpapi "github.com/osrg/gobgp/v3/api"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

var listLinkState = &gobgpapi.ListPathRequest{Family: &gobgpapi.Family{Afi: gobgpapi.Family_AFI_LS, Safi: gobgpapi.Family_SAFI_LS}}

// gobgpCommand is a stock gobgp program, run inside one node.
type gobgpCommand struct {
	t       *testing.T
	program string
	node    *lab.Node
}

func (c gobgpCommand) try(line string) (string, error) {
	return c.node.Run(patient(c.t), c.program, strings.Fields(line)...)
}

func (c gobgpCommand) run(line string) string {
	c.t.Helper()
	output, err := c.try(line)
	must(c.t, err)
	return output
}

// await runs a command until its output matches every pattern.
func (c gobgpCommand) await(line string, patterns ...string) (output string) {
	c.t.Helper()
	testenv.Eventually(c.t, func() (err error) {
		if output, err = c.try(line); err != nil {
			return err
		}
		for _, pattern := range patterns {
			if !regexp.MustCompile(pattern).MatchString(output) {
				return fmt.Errorf("gobgp %s: no match for %q in\n%.3000s", line, pattern, output)
			}
		}
		return nil
	})
	return output
}

// buildGoBGP builds the command of the GoBGP version that the daemon embeds.
func buildGoBGP(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "gobgp")
	output, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", path, "github.com/osrg/gobgp/v3/cmd/gobgp").CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return path
}

// prefixOfEveryLength returns prefixes of both families, and how they are listed.
// The length 1 comes from the defaults, which are listed as their halves.
func prefixOfEveryLength() (prefixes []lab.Prefix, listed []string) {
	for _, address := range []netip.Addr{netip.MustParseAddr("203.0.113.77"), netip.MustParseAddr("2001:db8:ffff:ffff:ffff:ffff:ffff:ffff")} {
		for bits := range address.BitLen() + 1 {
			if prefix := netip.PrefixFrom(address, bits).Masked(); bits != 1 {
				prefixes = append(prefixes, lab.Prefix{Prefix: prefix})
				if bits > 0 {
					listed = append(listed, prefix.String())
				}
			}
		}
	}
	return prefixes, append(listed, "0.0.0.0/1", "128.0.0.0/1", "::/1", "8000::/1")
}

func TestStockGoBGPCommand(t *testing.T) {
	spec := lab.Line("leaf1", "spine1", "leaf2")
	prefixes, listed := prefixOfEveryLength()
	spec.Node("leaf2").Prefixes = prefixes
	f := converged(t, spec)
	leaf, spine := f.Node("leaf1"), f.Node("spine1")
	port := f.Port("leaf1", "spine1")
	peer := port.Peer.LinkLocal.WithZone(port.Name).String()
	// 3 nodes, 4 half links and 6 loopbacks, of which 1, 1 and 2 are leaf1's.
	rows, received := 13+len(listed), 9+len(prefixes)

	for name, find := range map[string]func(*testing.T) string{
		"Debian":   func(t *testing.T) string { t.Helper(); return testenv.Program(t, "gobgp", "gobgpd") },
		"embedded": buildGoBGP,
	} {
		t.Run(name, func(t *testing.T) {
			gobgp := gobgpCommand{t, find(t), leaf}
			gobgp.await("global", fmt.Sprintf(`AS: +%d`, leaf.AS), "Router-ID: "+leaf.IPv4.String(), "Listening Port: 179")
			gobgp.await("neighbor", fmt.Sprintf(`%s +%d .* Establ +\| +%d +%[3]d`, peer, spine.AS, received))
			gobgp.await("neighbor "+peer, "ESTABLISHED", "remote router ID "+spine.IPv4.String(), "name: spine1",
				`UnknownFamily\(1074004048\):\s+advertised and received`, `Updates: +[1-9]\d* +[1-9]`, fmt.Sprintf(`Received: +%d`, received))
			gobgp.await("neighbor spine1 -j", `"session_state":6`)
			gobgp.await("global rib -a ls summary", fmt.Sprintf("Destination: %d, Path: %[1]d", rows))

			table := gobgp.await("global rib -a ls", "Node Name: leaf2", "IGP metric: 1}",
				fmt.Sprintf("LOCAL_NODE: %v REMOTE_NODE: %v", spine.IPv4, leaf.IPv4), fmt.Sprintf("%d %d", spine.AS, f.Node("leaf2").AS))
			var destinations map[string]json.RawMessage
			asJSON := gobgp.run("global rib -a ls -j")
			must(t, json.Unmarshal([]byte(asJSON), &destinations))
			if lines := strings.Count(table, "NLRI {"); lines != rows || len(destinations) != rows {
				t.Errorf("%d lines and %d JSON entries, want %d", lines, len(destinations), rows)
			}
			for _, prefix := range listed {
				if !strings.Contains(table, "["+prefix+"]") || !strings.Contains(asJSON, "["+prefix+"]") {
					t.Errorf("%s is not listed", prefix)
				}
			}
			if one := gobgp.run("global rib -a ls 203.0.113.0/24"); strings.Count(one, "NLRI {") != 1 {
				t.Errorf("looking up one prefix gave\n%s", one)
			}
			if in := gobgp.await("neighbor "+peer+" adj-in -a ls", "Node Name: leaf2"); strings.Contains(in, "Node Name: leaf1") {
				t.Errorf("adj-in has our own node:\n%s", in)
			}
			if out := gobgp.await("neighbor "+peer+" adj-out -a ls", "Node Name: leaf1"); strings.Contains(out, "Node Name: leaf2") {
				t.Errorf("adj-out has what the peer sent:\n%s", out)
			}

			gobgp.run("neighbor " + peer + " softreset")
			gobgpCommand{t, gobgp.program, spine}.await("neighbor leaf1", `Route Ref\w+: +\d+ +[1-9]`)
			resets := strings.Count(spine.Log(), "reset by the operator")
			gobgp.run("neighbor " + peer + " reset")
			testenv.Eventually(t, func() error {
				if strings.Count(spine.Log(), "reset by the operator") == resets {
					return fmt.Errorf("spine1 has seen no reset")
				}
				return nil
			})
			gobgp.await("neighbor", "Establ")
			gobgp.run("neighbor " + peer + " disable")
			gobgp.await("neighbor", `Idle\(Admin\)`)
			gobgp.run("neighbor " + peer + " enable")
			gobgp.await("neighbor", "Establ")

			for _, line := range []string{"global del all", "neighbor del " + peer} {
				if _, err := gobgp.try(line); err == nil {
					t.Errorf("gobgp %s was not refused", line)
				}
			}
			must(t, f.WaitConverged(patient(t)))
		})
	}
}

func TestUnreadGoBGPListingHoldsUpNothing(t *testing.T) {
	spec := lab.Line("a", "b")
	// More than gRPC's windows hold.
	for i := range 5000 {
		address := netip.AddrFrom4([4]byte{100, 64, byte(i >> 8), byte(i)})
		spec.Node("b").Prefixes = append(spec.Node("b").Prefixes, lab.Prefix{Prefix: netip.PrefixFrom(address, 32)})
	}
	f := converged(t, spec)
	stream, err := gobgpapi.NewGobgpApiClient(f.Node("a").Conn()).ListPath(patient(t), listLinkState)
	must(t, err)
	_, err = stream.Recv()
	must(t, err)
	must(t, f.Node("b").SetPrefixes(announce("198.51.100.0/24")...))
	f.converge()
}
