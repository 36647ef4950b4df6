package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/state"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// A clock cannot be set back for one process, so the first run gets an epoch
// from next year instead.
func TestARebootedNodeWinsWhateverItsClockSays(t *testing.T) {
	for _, peering := range []config.Peering{config.PeerPerLink, config.PeerReflectors} {
		t.Run(string(peering), func(t *testing.T) {
			t.Parallel()
			spec := lab.Clos(2, 2)
			spec.Peering, spec.TOML, spec.LinkTOML = peering, longGrace, patientBFD
			f := built(t, spec)
			leaf := f.Node("leaf1")
			store, err := state.Open(leaf.StateDir())
			must(t, err)
			must(t, errors.Join(store.Update(func(s *state.State) { s.Epoch = uint32(time.Now().AddDate(1, 0, 0).Unix()) }), store.Close()))
			f.start()
			f.converge()

			var version uint32
			change := func() {
				version++
				must(t, leaf.SetPrefixes(
					lab.Prefix{Prefix: netip.MustParsePrefix("192.0.2.0/24"), Metric: version},
					lab.Prefix{Prefix: netip.MustParsePrefix(fmt.Sprintf("198.51.%d.0/24", version))}))
			}
			wins := func() {
				t.Helper()
				f.converge()
				testenv.Eventually(t, func() error { return f.allHold(leaf, "192.0.2.0/24", version) })
			}
			for range 10 {
				change()
				wins()
			}
			for _, wipe := range []bool{false, true} {
				must(t, leaf.Terminate(patient(t)))
				if wipe {
					must(t, os.RemoveAll(leaf.StateDir()))
				}
				change()
				must(t, leaf.Start())
				wins()
			}
		})
	}
}

// allHold wants every database to hold all that a node originates, in the
// node's own version, and the prefix with this metric.
func (f fabric) allHold(origin *lab.Node, prefix string, metric uint32) error {
	own := slices.DeleteFunc(f.lsdb(origin.Name), func(e *api.LsdbEntry) bool { return !e.GetLocal() })
	if !slices.ContainsFunc(own, func(e *api.LsdbEntry) bool {
		return e.GetPrefix().GetPrefix() == prefix && e.GetPrefix().GetMetric() == metric
	}) {
		return fmt.Errorf("%s does not announce %s with metric %d", origin.Name, prefix, metric)
	}
	for _, n := range f.Nodes {
		held := f.lsdb(n.Name)
		for _, want := range own {
			if !slices.ContainsFunc(held, func(e *api.LsdbEntry) bool {
				return bytes.Equal(e.GetNlri(), want.GetNlri()) && bytes.Equal(e.GetAttribute(), want.GetAttribute())
			}) {
				return fmt.Errorf("%s lacks %v", n.Name, want)
			}
		}
	}
	return nil
}

// No BFD timeout, loss of carrier or TCP reset ends the signed session here.
func TestAQuickRebootDoesNotWaitForTheHoldTime(t *testing.T) {
	t.Parallel()
	spec := lab.Line("a", "b", "c")
	spec.TOML, spec.LinkTOML = useKeyFile+"[bgp]\nhold-time = '1h'", "bfd-multiplier = 100"
	f := built(t, spec)
	for _, n := range f.Nodes {
		writeKeys(t, n, oldKey)
	}
	f.start()
	f.converge()
	// It dials one neighbour, and is dialled by the other.
	b := f.Node("b")
	for range 3 {
		must(t, b.FailSilently())
		must(t, b.Restore())
		f.converge()
	}
}
