package e2e

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const (
	oldKey, newKey = "the-old-key-of-this-fabric", "the-new-key-of-this-fabric"
	useKeyFile     = "key-file = 'keys'\n"
)

func keyPath(n *lab.Node) string { return filepath.Join(n.Dir, "keys") }

func writeKeys(t *testing.T, n *lab.Node, lines ...string) {
	t.Helper()
	must(t, os.WriteFile(keyPath(n), []byte(strings.Join(lines, "\n")+"\n"), 0o600))
}

func keyOf(t *testing.T, line string) fabrickey.Key {
	t.Helper()
	keys, err := fabrickey.Parse("keys", []byte(line))
	must(t, err)
	return keys.Signer()
}

// waitKey waits until all links and sessions are up under a key, and returns
// how often each has come or gone.
func (f fabric) waitKey(key fabrickey.Key) (history map[string]uint64) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		history = map[string]uint64{}
		for _, n := range f.Nodes {
			for _, l := range f.links(n.Name) {
				if history[n.Name+" "+l.Port] = l.Flaps; l.Key != key.String() || l.Status != api.LinkStatus_LINK_STATUS_UP {
					return fmt.Errorf("%s has %v", n.Name, l)
				}
			}
			for _, s := range f.neighbors(n.Name) {
				if history[n.Name+" "+s.Address] = s.Establishments; s.Key != key.String() || s.Discovered && len(f.Reflectors()) > 0 {
					return fmt.Errorf("%s has %v", n.Name, s)
				}
			}
			// A peer that a range accepts anew starts its count afresh.
			history[n.Name] = uint64(strings.Count(n.Log(), "session with"))
		}
		return nil
	})
	return history
}

func TestKeysAreSwitchedOnAndRotatedWithoutLoss(t *testing.T) {
	t.Parallel()
	for _, model := range []string{"link", "learned reflector", "tunnels"} {
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			spec := lab.Clos(2, 2)
			spec.SameLinkLocal, spec.LinkTOML = true, patientBFD
			own := map[string]string{}
			switch model {
			case "learned reflector":
				spec.Peering, spec.Reflectors = config.PeerReflectors, 1
				own["leaf2"] = "neighbor = []\nbgp.learn-reflectors = true\n"
			case "tunnels":
				own["leaf1"], own["leaf2"] = askForView, askForView
				spec.Node("leaf1").NoTransit, spec.Node("leaf2").NoTransit = true, true
			}
			for name, toml := range own {
				spec.Node(name).TOML = toml
			}
			var f fabric
			if model == "tunnels" {
				f = startViews(t, spec)
			} else {
				f = converged(t, spec)
			}
			before, stream := f.waitKey(fabrickey.Key{}), f.stream("leaf1", "leaf2")

			order := slices.Clone(f.Nodes)
			for pass, lines := range [][]string{{"none", oldKey}, {oldKey, "none"}, {oldKey}, {oldKey, newKey}, {newKey, oldKey}, {newKey}} {
				for _, n := range order {
					if writeKeys(t, n, lines...); pass == 0 {
						must(t, n.Configure(useKeyFile+own[n.Name]))
					}
					_, err := n.API().Reload(patient(t), new(api.ReloadRequest))
					must(t, err)
				}
				slices.Reverse(order)
				f.waitKey(keyOf(t, lines[0]))
			}

			spine := f.Node("spine1")
			for want, spoil := range map[string]func(){
				"keys:2: a key needs at least": func() { writeKeys(t, spine, oldKey, "short") },
				"holds no key":                 func() { writeKeys(t, spine) },
				"no such file":                 func() { must(t, os.Remove(keyPath(spine))) },
			} {
				spoil()
				if _, err := spine.API().Reload(patient(t), new(api.ReloadRequest)); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("got %v, want %q", err, want)
				}
			}
			// Every session must carry news under its last key.
			for _, n := range f.Switches()[2:] {
				prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{203, 0, 113, n.IPv4.As4()[3]}), 32)
				_, err := n.API().AddPrefix(patient(t), &api.AddPrefixRequest{Prefixes: []string{prefix.String()}})
				must(t, err)
				f.waitVia("spine1", prefix.String(), n.Name)
				f.waitVia("spine2", prefix.String(), n.Name)
			}
			if after := f.waitKey(keyOf(t, newKey)); !maps.Equal(before, after) {
				t.Errorf("links or sessions were reset: %v became %v", before, after)
			}
			if result := stream.Stop(); result.Lost != 0 || result.Received == 0 {
				t.Error(result)
			}
		})
	}
}

func TestAKeyedSwitchRestartsWithoutLoss(t *testing.T) {
	t.Parallel()
	spec := lab.Line("a", "b", "c")
	spec.TOML, spec.LinkTOML = useKeyFile, patientBFD
	f := built(t, spec)
	for _, n := range f.Nodes {
		writeKeys(t, n, oldKey)
	}
	f.start()
	f.converge()
	stream := f.stream("a", "c")
	must(t, f.Node("b").Restart(patient(t)))
	f.converge()
	if history, result := f.waitKey(keyOf(t, oldKey)), stream.Stop(); history["a b"] != 0 || result.Lost != 0 {
		t.Errorf("%v; %v", history, result)
	}
}

// passOnHello takes one hello from a port of a mock host, and returns a function
// that plays it on another, from its first sender's address.
func passOnHello(t *testing.T, host *lab.Node, from, to *lab.Port) (play func()) {
	t.Helper()
	const helloPort = 17980
	open := func(p *lab.Port) (socket *onehop.Socket) {
		device, err := host.Netlink().LinkByName(p.Name)
		must(t, err)
		must(t, host.Do(func() (err error) {
			socket, err = onehop.Open(device.Attrs().Index, netip.AddrPortFrom(netip.IPv6Unspecified(), helloPort))
			return err
		}))
		t.Cleanup(socket.Close)
		return socket
	}
	in, out := open(from), open(to)
	var hello onehop.Datagram
	testenv.Eventually(t, func() error {
		for hello = range onehop.NewReader(1500).Drain(time.Now(), in) {
			return nil
		}
		return errors.New("no hello yet")
	})
	must(t, host.AddAddress(to.Name, netip.PrefixFrom(hello.From, 64)))
	return func() {
		_ = out.SendFrom(hello.From, netip.AddrPortFrom(netip.IPv6LinkLocalAllNodes(), helloPort), hello.Payload) // until the address is ready
	}
}

func TestNobodyGetsInWithoutTheKey(t *testing.T) {
	t.Parallel()
	nft := testenv.Program(t, "nft", "nftables")
	spec := lab.Spec{TOML: useKeyFile, LinkTOML: patientBFD, Nodes: []lab.NodeSpec{
		{Name: "switch", TOML: "[http]\nlisten = '127.0.0.1:9179'"},
		{Name: "friend"}, {Name: "keyless"}, {Name: "other-key"}, {Name: "far-away"}, {Name: "host", External: true},
	}}
	for _, n := range spec.Nodes[1:] {
		spec.Links = append(spec.Links, lab.LinkSpec{A: "switch", B: n.Name})
	}
	spec.Links = append(spec.Links, lab.LinkSpec{A: "friend", B: "host"})
	f := built(t, spec)
	for name, key := range map[string]string{"switch": oldKey, "keyless": "none", "other-key": newKey, "far-away": oldKey} {
		writeKeys(t, f.Node(name), key)
		if name == "far-away" { // its packets look as if they had crossed a router
			_, err := f.Node(name).Run(patient(t), nft, "add table ip6 t; add chain ip6 t c { type filter hook output priority 0; }; "+
				"add rule ip6 t c meta l4proto { tcp, udp } ip6 hoplimit set 254")
			must(t, err)
		}
		must(t, f.Node(name).Start())
	}
	writeKeys(t, f.Node("friend"), oldKey)
	f.boot(f.Node("friend"), "--key-file", keyPath(f.Node("friend")))
	f.awaitPing("friend", f.Node("switch").IPv4)

	host := f.Node("host")
	play := passOnHello(t, host, f.Port("host", "friend"), f.Port("host", "switch"))
	want := map[string]string{"friend": "", "keyless": "no-key", "other-key": "unknown-key", "far-away": "off-link", "host": "unanswered"}
	testenv.Eventually(t, func() error {
		play()
		for _, l := range f.links("switch") {
			if l.Refusal != want[l.Port] || l.Usable() != (l.Port == "friend") || l.Refusal != "" && l.Neighbor != nil {
				return fmt.Errorf("got %v", l)
			}
		}
		return nil
	})
	report, _ := f.Node("switch").CLI(patient(t), "doctor")
	shown := f.cli("switch", "show", "links") + f.cli("switch", "show", "status") + report + f.fetch("switch", "/metrics")
	for _, words := range []string{
		"it is not signed", "signed with key " + keyOf(t, newKey).String(), "does not come from this link", "key " + keyOf(t, oldKey).String(),
		"packets are refused on keyless", `bgpspf_port_refusing{port="other-key",reason="unknown-key"} 1`,
	} {
		if !strings.Contains(shown, words) {
			t.Errorf("%q is missing from\n%s", words, shown)
		}
	}

	// Without the key, TCP gets no answer.
	port := f.Port("host", "switch")
	device, err := host.Netlink().LinkByName(port.Name)
	must(t, err)
	script := peerScript{from: host, address: port.Peer.LinkLocal.WithZone(fmt.Sprint(device.Attrs().Index))}
	if _, err := script.try(t, time.Second); !os.IsTimeout(err) && !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("an unsigned connection gives %v", err)
	}
	if sessions := f.neighbors("switch"); len(sessions) != 1 || sessions[0].Port != "friend" || sessions[0].Key != keyOf(t, oldKey).String() {
		t.Errorf("the switch has %v", sessions)
	}
	if nodes := f.status("switch").Counters.NodeNlri; nodes != 2 {
		t.Errorf("the switch knows %d nodes", nodes)
	}
}
