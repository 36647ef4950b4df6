package chaos

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	// MinNodes is two pods of two spines and a leaf, under two super-spines.
	MinNodes = 8

	keyFile        = "keys"
	metricsAddress = "127.0.0.1:9179"
	// The grace time is short because a round waits for a pause to end.
	commonTOML = "key-file = '" + keyFile + "'\n[http]\nlisten = '" + metricsAddress + "'\n[bgp]\ngrace-time = '4s'"
	// So many daemons on a few cores are kept waiting for longer than the default.
	linkTOML = "bfd-multiplier = 10"
)

// Spec returns five stages with at least so many nodes, and a few more links at
// random, which make parallel links and backups. Some links are numbered. With
// no peering model given, each node has its own.
func Spec(seed uint64, nodes int, peering config.Peering) lab.Spec {
	random := rand.New(rand.NewPCG(seed, 0))
	leavesPerPod := (max(nodes, MinNodes) - 5) / 2
	spec := lab.FiveStageClos(2, 2, leavesPerPod, 1)
	spec.Peering, spec.TOML, spec.LinkTOML = peering, commonTOML, linkTOML
	for range len(spec.Nodes) / 8 {
		ends := random.Perm(len(spec.Nodes))
		spec.Links = append(spec.Links, pick(random, spec.Links), lab.LinkSpec{A: spec.Nodes[ends[0]].Name, B: spec.Nodes[ends[1]].Name})
	}
	for i, link := range random.Perm(len(spec.Links)) {
		spec.Links[link].Numbered = i%4 == 0
	}
	return spec
}

var mixedPeering = []config.Peering{config.PeerPerLink, config.PeerPerNeighbor, config.PeerSparsely}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

// node is a lab node, with what the faults have changed in it.
type node struct {
	*lab.Node
	// A survivor's process is never ended, so whatever it leaks adds up.
	survivor bool
	peering  config.Peering // empty: the spec's

	metrics    map[string]uint32 // by port
	configured []lab.Prefix
	addresses  []netip.Addr // on lo
}

func (n *node) toml() string {
	var toml strings.Builder
	if n.peering != "" {
		fmt.Fprintf(&toml, "[bgp]\npeering = %q\n", n.peering)
	}
	if !n.Reflector {
		fmt.Fprintf(&toml, "[fib]\nsource-ipv4 = %q\nsource-ipv6 = %q\n", n.IPv4, n.IPv6)
	}
	for _, port := range slices.Sorted(maps.Keys(n.metrics)) {
		fmt.Fprintf(&toml, "[[link]]\ninterface = %q\nmetric = %d\n", port, n.metrics[port])
	}
	return toml.String()
}

// The fabric is in the middle of a change of keys: every node accepts both.
const oldKey, newKey = "the-old-key-of-a-test-fabric", "the-new-key-of-a-test-fabric"

// setKeys makes the node sign with the first key.
func (n *node) setKeys(keys ...string) error {
	path := filepath.Join(n.Dir, keyFile)
	if err := os.WriteFile(path+".new", []byte(strings.Join(keys, "\n")), 0o600); err != nil {
		return err
	}
	if err := os.Rename(path+".new", path); err != nil {
		return err
	}
	return n.Configure(n.toml())
}

func (n *node) setMetric(port *lab.Port, metric uint32) error {
	n.metrics[port.Name] = metric
	return n.Configure(n.toml())
}

func (n *node) setPrefixes(prefixes []lab.Prefix) error {
	n.configured = prefixes
	n.tellModel()
	return n.SetPrefixes(prefixes...)
}

func (n *node) addAddress(address netip.Addr) error {
	n.addresses = append(n.addresses, address)
	n.tellModel()
	return n.AddAddress("lo", host(address))
}

func (n *node) deleteAddress(address netip.Addr) error {
	n.addresses = slices.DeleteFunc(n.addresses, func(a netip.Addr) bool { return a == address })
	n.tellModel()
	return n.DeleteAddress("lo", host(address))
}

func (n *node) has(address netip.Addr) bool { return slices.Contains(n.addresses, address) }

// loopback returns the node's own address in the family of another.
func (n *node) loopback(like netip.Addr) netip.Addr {
	if like.Is4() {
		return n.IPv4
	}
	return n.IPv6
}

func (n *node) tellModel() {
	prefixes := slices.Clone(n.configured)
	for _, address := range n.addresses {
		prefixes = append(prefixes, lab.Prefix{Prefix: host(address)})
	}
	n.AssumePrefixes(prefixes...)
}

func host(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }
