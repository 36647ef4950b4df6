package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
)

// Check lets the fabric go quiet, and then holds every running node's database
// and kernel against the truth.
func (f *Fabric) Check() error {
	if err := f.Quiesce(); err != nil {
		return err
	}
	if err := f.checkDatabases(); err != nil {
		return err
	}
	t := f.truth()
	for _, n := range t.switches {
		checkRoutes := n.checkRoutes
		if n.holdsView() {
			checkRoutes = n.checkView
		}
		if err := checkRoutes(t); err != nil {
			return err
		}
	}
	return nil
}

// Check adds what the features promise.
func (m *mix) Check() error {
	if err := m.checkGateways(); err != nil {
		return err
	}
	if err := m.Fabric.Check(); err != nil {
		return err
	}
	t := m.truth()
	for _, n := range t.switches {
		if err := n.checkIdentities(n.connected()); err != nil {
			return err
		}
	}
	switch {
	case len(t.switches) == 0:
		return nil
	case m.has(keyValues):
		if err := m.checkValues(t); err != nil {
			return err
		}
	}
	if n := pick(m.Fabric, t.switches); m.has(engineering) {
		return n.checkEngineering()
	} else if !n.holdsView() {
		return n.checkBackups(t)
	}
	return nil
}

func sortedPrefixes[V any](byPrefix map[netip.Prefix]V) []netip.Prefix {
	return slices.SortedFunc(maps.Keys(byPrefix), netip.Prefix.Compare)
}

func portsOf(hops []fib.NextHop) []int {
	ports := make([]int, len(hops))
	for i, hop := range hops {
		ports[i] = hop.Interface
	}
	return ports
}

func (n *Node) checkRoutes(t *truth) error {
	want := t.Routes(n.modelID(), slowmodel.NoAlternates)
	for _, prefix := range sortedPrefixes(n.kernel) {
		if want[prefix] == nil {
			return fmt.Errorf("%s routes %v, and the model does not", n.Config.Name, prefix)
		}
	}
	for _, prefix := range sortedPrefixes(want) {
		links, known := n.engineeredLinks(t, prefix, want[prefix].Via)
		if wanted, installed := t.ports(links), portsOf(n.kernel[prefix]); known && !slices.Equal(wanted, installed) {
			return fmt.Errorf("%s routes %v by ports %v, and the model by %v", n.Config.Name, prefix, installed, wanted)
		}
		if err := n.Delivers(prefix); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) checkBackups(t *truth) error {
	if n.Config.SPF.Alternates != config.AlternatesLoopFree {
		return nil
	}
	want := t.Routes(n.modelID(), slowmodel.LoopFree)
	for _, prefix := range sortedPrefixes(want) {
		if wanted, installed := t.ports(want[prefix].Backups), portsOf(n.process.tables.route(prefix).Backup); !slices.Equal(wanted, installed) {
			return fmt.Errorf("%s backs up %v by ports %v, and the model by %v", n.Config.Name, prefix, installed, wanted)
		}
	}
	return nil
}
