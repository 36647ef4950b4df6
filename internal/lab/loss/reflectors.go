package loss

import (
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
)

// allPeerWith waits until every switch has sessions with these reflectors alone.
func allPeerWith(t *trial, reflectors ...string) {
	var conditions []condition
	for _, name := range []string{"leaf1", "leaf2", "spine1", "spine2"} {
		conditions = append(conditions, t.peersWith(name, reflectors...))
	}
	t.until(conditions...)
}

// quietly returns a step in which no packet is lost and no route changes.
func quietly(name string, run func(*trial)) step {
	return step{name: name, lossless: true, run: func(t *trial) {
		noChange := t.noRouteChange("")
		run(t)
		t.expect(t.Converged, noChange)
	}}
}

func reflectorFailures() Series {
	spec := lab.Clos(2, 2)
	spec.Peering, spec.OneAS = config.PeerReflectors, true
	bothBack := func(t *trial) {
		t.do(t.Node("rr1").Restore, t.Node("rr2").Restore)
		allPeerWith(t, "rr1", "rr2")
	}
	restore := func(t *trial) {
		t.do(uplink(t).Restore)
		t.settle()
	}
	cut := func(t *trial) {
		t.do(uplink(t).Cut)
		t.converge()
	}
	after := func(prepare func(*trial), s step) step {
		s.prepare = prepare
		return s
	}
	return Series{Name: "reflectors", Spec: spec, from: "leaf1", to: "leaf2", steps: []step{
		{name: "One of two reflectors hangs, and an uplink loses carrier", prepare: bothBack, run: func(t *trial) {
			t.signal(syscall.SIGSTOP, "rr2")
			t.Node("rr2").Assume(lab.Forwarding)
			cut(t)
			t.throughout(downNoticeTime, t.Converged)
			t.signal(syscall.SIGCONT, "rr2")
			t.Node("rr2").Assume(lab.AsObserved)
		}},
		after(restore, quietly("One of two reflectors dies silently", func(t *trial) {
			t.do(t.Node("rr1").FailSilently)
			allPeerWith(t, "rr2")
		})),
		quietly("The other dies too", func(t *trial) {
			t.do(t.Node("rr2").FailSilently)
			t.until(t.peersWith("leaf1", "spine1", "spine2"), t.peersWith("leaf2", "spine1", "spine2"))
		}),
		{name: "With both dead, a spine restarts", lossless: true, run: func(t *trial) { restart(t, "spine1", "leaf1") }},
		{name: "With both dead, an uplink loses carrier", run: cut},
		after(restore, quietly("Both return", bothBack)),
		quietly("Both restart cold", restartReflectorsCold),
		quietly("Two leaves each reach a different reflector", func(t *trial) {
			t.do(func() error { return t.Node("leaf1").Partition(t.Node("rr1")) })
			t.do(func() error { return t.Node("leaf2").Partition(t.Node("rr2")) })
			t.until(t.peersWith("leaf1", "rr2"), t.peersWith("leaf2", "rr1"),
				t.peersWith("rr1", "leaf2", "rr2", "spine1", "spine2"), t.peersWith("rr2", "leaf1", "rr1", "spine1", "spine2"))
		}),
		{name: "One of them announces a prefix, and then reaches no reflector", lossless: true, run: strandLeaf},
		{name: "Both reflectors die silently as an uplink loses carrier", prepare: (*trial).settle, run: func(t *trial) {
			t.do(t.Node("rr1").FailSilently, t.Node("rr2").FailSilently)
			cut(t)
		}},
	}}
}

func restartReflectorsCold(t *trial) {
	for _, n := range t.Reflectors() {
		n.Kill()
	}
	t.until(t.peersWith("leaf1", "spine1", "spine2"))
	for _, n := range t.Reflectors() {
		t.do(func() error { return os.RemoveAll(n.StateDir()) }, n.Start)
	}
	allPeerWith(t, "rr1", "rr2")
	t.converge()
	t.throughout(time.Second, t.Converged)
}

func strandLeaf(t *trial) {
	leaf := t.Node("leaf1")
	t.do(func() error { return leaf.SetPrefixes(lab.Prefix{Prefix: addedPrefix}) })
	t.converge()
	t.do(func() error { return leaf.Partition(t.Node("rr2")) })
	t.until(t.peersWith("leaf1", "spine1", "spine2"), t.peersWith("spine1", "leaf1", "rr1", "rr2"))
	// The spines relay this for it.
	t.do(func() error {
		return leaf.SetPrefixes(lab.Prefix{Prefix: addedPrefix}, lab.Prefix{Prefix: anycastPrefix})
	})
	t.converge()
	t.do(func() error { return leaf.Heal(t.Reflectors()...) }, func() error { return t.Node("leaf2").Heal(t.Reflectors()...) })
	allPeerWith(t, "rr1", "rr2")
}

// inBandReflector has a reflector that hangs off the spines, and that the
// switches reach at its loopback, by the routes that it helps to make.
func inBandReflector() Series {
	const address, loopbacks = "10.254.0.1", "10.255.0.0/16"
	spec := lab.Clos(2, 2)
	spec.OneAS = true
	for i := range spec.Nodes {
		spec.Nodes[i].TOML = fmt.Sprintf("[[neighbor]]\naddress = %q\nreflector = true", address)
	}
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{
		Name: "rr", NoTransit: true, Prefixes: []lab.Prefix{{Prefix: netip.MustParsePrefix(address + "/32")}},
		TOML: fmt.Sprintf("[[neighbor]]\naddress = %q\nroute-reflector-client = true", loopbacks),
	})
	spec.Links = append(spec.Links, lab.LinkSpec{A: "rr", B: "spine1"}, lab.LinkSpec{A: "rr", B: "spine2"})

	bootstrapped := func(t *trial) { t.until(t.peersWith("leaf1", "rr"), t.peersWith("leaf2", "rr")) }
	return Series{Name: "in-band", Spec: spec, from: "leaf1", to: "leaf2", steps: []step{
		{name: "The only reflector, reached in band, gets SIGKILL and starts again", lossless: true, prepare: bootstrapped, run: func(t *trial) {
			t.Node("rr").Kill()
			t.converge()
			t.until(t.peersWith("leaf1", "spine1", "spine2"))
			t.do(t.Node("rr").Start)
			t.converge()
			bootstrapped(t)
		}},
		{name: "The reflector restarts", lossless: true, prepare: (*trial).settle, run: func(t *trial) { restart(t, "rr", "spine1") }},
		{name: "A leaf restarts", lossless: true, prepare: bootstrapped, run: func(t *trial) { restart(t, "leaf1", "spine1") }},
		{name: "An uplink on the way to it is cut silently", prepare: bootstrapped, run: func(t *trial) {
			t.do(uplink(t).CutSilently)
			t.converge()
			bootstrapped(t)
		}},
	}}
}
