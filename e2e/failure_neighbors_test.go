package e2e

import (
	"context"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// longGrace is far beyond a test's patience, so no test can pass by waiting it out.
const longGrace = "[bgp]\ngrace-time = '1h'\n"

func TestAFirstBootWaitsForNoAbsentPeer(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(2, 2)
	spec.Reflectors, spec.TOML, spec.LinkTOML = 2, longGrace, patientBFD
	spec.Node("spine2").Manual = true
	f := built(t, spec)
	for _, name := range []string{"rr1", "spine1", "leaf1", "leaf2"} {
		must(t, f.Node(name).Start())
	}
	f.converge()
	f.pingAll()
	f.expectCLI("leaf1", "show events", 0, ` stage .* syncing`, ` stage .* ready`)
	f.expectCLI("leaf1", "show links", 0, `^spine2 .* no-neighbor`)
}

func TestABootingSpineIsNoTransitUntilItsRoutesAreIn(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(2, 2)
	spec.LinkTOML, spec.Node("spine1").Manual = patientBFD, true
	const anycast = "198.51.100.1/32"
	spec.Node("spine1").Prefixes, spec.Node("leaf2").Prefixes = announce(anycast), announce(anycast)
	// Its links are then up long before its routes.
	spec.Node("spine1").TOML = "[spf]\ninitial-delay = '1s'"
	f := converged(t, spec)
	spine, stream := f.Node("spine1"), f.stream("leaf1", "leaf2")
	// Neighbours that have only just started are joined in one step.
	testenv.Eventually(t, func() error {
		if age := time.Since(f.status("leaf1").GetStarted().AsTime()); age < 5500*time.Millisecond {
			return fmt.Errorf("leaf1 has run for %v", age)
		}
		return nil
	})

	must(t, spine.Start())
	testenv.Eventually(t, func() error {
		used := len(f.via("leaf1", f.Node("leaf2").Loopbacks()[0].Prefix.String())) == 2 || slices.Contains(f.via("leaf1", anycast), "spine1")
		if err := spine.CheckRoutes(); used && err != nil {
			t.Fatalf("leaf1 uses the spine, whose routes are not in: %v", err)
		}
		return f.Converged(t.Context())
	})
	if result := stream.Stop(); result.Lost > 0 {
		t.Errorf("while the spine joined: %v", result)
	}

	// A poll can miss the steps, but no load can make them take less time.
	entered := map[string]time.Time{}
	testenv.Eventually(t, func() error {
		for _, e := range list(t, spine.API().ListEvents, new(api.ListEventsRequest), (*api.ListEventsResponse).GetEvents) {
			entered[e.GetText()] = e.GetTime().AsTime()
		}
		if entered["joining"].IsZero() || entered["ready"].IsZero() {
			return fmt.Errorf("the spine's events lack a stage: %v", entered)
		}
		return nil
	})
	if took := entered["ready"].Sub(entered["joining"]); took < 8*config.Default().SPF.DrainStep {
		t.Errorf("the spine joined in %v, so not by steps", took)
	}
}

// A configured neighbour has no hellos and no BFD, so only the way in which its
// session ends tells a restart from a death.
func TestAConfiguredNeighborIsKeptThroughARestartButNotThroughSilence(t *testing.T) {
	t.Parallel()
	spec := lab.Ring("a", "b", "c")
	spec.TOML, spec.LinkTOML = longGrace+"hold-time = '3s'", patientBFD
	f := built(t, spec)
	port := f.Port("a", "b")
	for _, end := range []*lab.Port{port, port.Peer} {
		must(t, end.Node.Configure(fmt.Sprintf("[[neighbor]]\naddress = %q", end.Peer.LinkLocal.WithZone(end.Name))))
	}
	f.start()
	f.converge()

	stream := f.stream("a", "b")
	must(t, f.Node("b").Terminate(patient(t)))
	f.awaitCLI("a", "show links", 0, `^b .* paused`)
	must(t, f.Node("b").Start())
	f.converge()
	f.waitSessions("a", "b", "c")
	must(t, stream.WaitFlowing(patient(t)))
	if result := stream.Stop(); result.Lost > 0 {
		t.Errorf("across the restart: %v", result)
	}

	must(t, port.CutSilently())
	f.converge()
	f.pingAll()
}

func TestASilentReflectorIsGivenUpBeforeTheHoldTime(t *testing.T) {
	t.Parallel()
	spec := lab.Line("a", "b")
	spec.Reflectors, spec.LinkTOML = 1, patientBFD
	f := converged(t, spec)
	f.waitSessions("a", "rr1")
	must(t, f.Node("rr1").FailSilently())
	f.waitSessions("a", "b")
	f.expectCLI("a", "show events", 0, `session with rr1 .* is down.*acknowledged nothing`)
}

func TestDistantTwinsAreNamedAndHarmNoOtherTraffic(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(2, 4)
	spec.LinkTOML = patientBFD
	for _, name := range []string{"leaf3", "leaf4"} {
		spec.Node(name).Manual, spec.Node(name).TOML = true, "as = 64999\nrouter-id = '192.0.2.9'"
	}
	f := converged(t, spec)
	stream := f.stream("leaf1", "leaf2")
	must(t, f.Node("leaf3").Start())
	must(t, f.Node("leaf4").Start())

	f.awaitCLI("spine1", "show status", 0, `^Warning +duplicate router ID .*192.0.2.9`)
	f.awaitLog("spine1", "duplicate router ID")
	f.expectNoSequenceRace("leaf1")
	if result := stream.Stop(); result.Lost > 0 {
		t.Errorf("between the other leaves: %v", result)
	}
}

// No NLRI of the second twin enters the fabric, so only hellos can tell.
func TestAdjacentTwinsAreNamedAndHarmNoOtherTraffic(t *testing.T) {
	t.Parallel()
	spec := lab.Line("leaf1", "leaf2", "twin1", "twin2")
	spec.LinkTOML = patientBFD
	twins := []string{"twin1", "twin2"}
	for _, name := range twins {
		spec.Node(name).Manual, spec.Node(name).TOML = true, "name = 'twin'\nas = 64999\nrouter-id = '192.0.2.9'"
	}
	f := converged(t, spec)
	stream := f.stream("leaf1", "leaf2")
	for _, name := range twins {
		must(t, f.Node(name).Start())
	}
	for _, name := range twins {
		f.awaitCLI(name, "show links", 0, `duplicate router ID.*192.0.2.9`)
		f.awaitCLI(name, "show status", 0, `^Warning +.*duplicate router ID.*192.0.2.9`)
		f.awaitLog(name, "duplicate router ID")
	}
	f.expectNoSequenceRace("leaf1")
	if result := stream.Stop(); result.Lost > 0 {
		t.Errorf("between the other leaves: %v", result)
	}
}

func (f fabric) expectNoSequenceRace(bystander string) {
	f.t.Helper()
	// A race would never let SPF rest.
	must(f.t, f.WaitQuiet(patient(f.t)))
	for _, n := range f.neighbors(bystander) {
		if updates := n.GetCounters().GetUpdatesReceived(); updates > 1000 {
			f.t.Errorf("%s has sent %s %d UPDATEs", n.GetNode().GetName(), bystander, updates)
		}
	}
}

// It runs alone, with the default timers.
func TestBFDHoldsUnderLoad(t *testing.T) {
	const prefixes = 50000
	spec := lab.Ring("a", "b", "c")
	spec.Nodes = append(spec.Nodes, lab.NodeSpec{Name: "big", Manual: true})
	spec.Links = append(spec.Links, lab.LinkSpec{A: "big", B: "a"})
	var table strings.Builder
	for i := range prefixes {
		fmt.Fprintf(&table, "%q,", netip.PrefixFrom(netip.AddrFrom4([4]byte{11, byte(i >> 8), byte(i), 0}), 24))
	}
	spec.Node("big").TOML = "[[prefix]]\ncidr = [" + table.String() + "]"
	f := converged(t, spec)
	stream := f.stream("a", "b")

	fillCores(t)
	must(t, f.Node("big").Start())
	for _, name := range []string{"a", "b", "c"} {
		testenv.Eventually(t, func() error {
			if routes := f.status(name).GetFib().GetRoutes(); routes < prefixes {
				return fmt.Errorf("%s has %d routes", name, routes)
			}
			return nil
		})
	}
	for _, name := range []string{"a", "b", "c"} {
		for _, link := range f.links(name) {
			if link.GetFlaps() > 0 || link.GetBfd() != api.BfdState_BFD_STATE_UP || link.GetBfdDetectionTime().AsDuration() > time.Second/2 {
				t.Errorf("%s: want a link that never went down, and is watched by the half second: %v", name, link)
			}
		}
	}
	if result := stream.Stop(); result.Lost > 0 {
		t.Errorf("while the table came in: %v", result)
	}

	must(t, f.Port("a", "b").CutSilently())
	f.awaitCLI("a", "show events", 0, `link to b is down: .*BFD`)
	f.stream("a", "b")
}

// fillCores keeps every core busy until the test ends.
func fillCores(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	var spinning sync.WaitGroup
	for range runtime.NumCPU() {
		spinning.Go(func() {
			for ctx.Err() == nil {
				runtime.Gosched()
			}
		})
	}
	t.Cleanup(func() {
		cancel()
		spinning.Wait()
	})
}

func TestLateBFDTimersAreReported(t *testing.T) {
	t.Parallel()
	spec := lab.Line("a", "b")
	spec.LinkTOML = patientBFD
	f := converged(t, spec)
	a := f.Node("a")
	must(t, a.Signal(syscall.SIGSTOP))
	f.waitVia("b", a.Loopbacks()[0].Prefix.String())
	must(t, a.Signal(syscall.SIGCONT))
	f.converge()
	f.awaitLog("a", "BFD timers ran late")
}

func (f fabric) awaitLog(node, words string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		if !strings.Contains(f.Node(node).Log(), words) {
			return fmt.Errorf("the log of %s lacks %q", node, words)
		}
		return nil
	})
}
