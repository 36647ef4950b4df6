package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/te"
)

type feature string

const (
	mixedPeering      feature = "mixed peering"
	learnedReflectors feature = "learned reflectors"
	askedViews        feature = "views"
	imposedViews      feature = "imposed views"
	aggregates        feature = "aggregates"
	fixedTiers        feature = "tiers"
	gateways          feature = "gateways"
	collisions        feature = "derived identities"
	loopbackPools     feature = "loopback pools"
	keyValues         feature = "key-value data"
	engineering       feature = "traffic engineering"
)

// mix is a random fabric with a random choice of features.
type mix struct {
	*Fabric
	features    []feature
	lastResorts []*Node
}

// featureOrder has each feature after those that it must know of.
var featureOrder = []struct {
	feature
	oneIn    int
	switchOn func(*mix) (fits bool)
}{
	{mixedPeering, 5, (*mix).mixPeering},
	{learnedReflectors, 3, (*mix).learnReflectors},
	{askedViews, 4, func(m *mix) bool { m.randomViews(); return slices.ContainsFunc(m.Switches, (*Node).hasView) }},
	{imposedViews, 6, (*mix).imposeViews},
	{aggregates, 2, (*mix).aggregate},
	{fixedTiers, 4, (*mix).fixTiers},
	{gateways, 4, (*mix).addGateways},
	{collisions, 3, (*mix).deriveIdentities},
	{loopbackPools, 6, (*mix).sharePool},
	{keyValues, 4, func(*mix) bool { return true }},
	{engineering, 5, (*mix).engineer},
}

func randomMix(seed uint64) *mix {
	m := &mix{Fabric: randomFabric(seed)}
	for _, entry := range featureOrder {
		if m.oneIn(entry.oneIn) && entry.switchOn(m) {
			m.features = append(m.features, entry.feature)
		}
	}
	for _, n := range m.Nodes() {
		if !n.heals {
			n.Config.AS, n.Config.RouterID = n.id.AS, n.id.RouterID.Addr()
		}
	}
	return m
}

func (m *mix) has(f feature) bool { return slices.Contains(m.features, f) }

func randomFabric(seed uint64) *Fabric {
	options := Options{
		Peering: []config.Peering{config.PeerPerLink, config.PeerPerNeighbor, config.PeerReflectors, config.PeerSparsely}[seed%4],
		OneAS:   seed/4%2 == 0,
		Delay:   []time.Duration{200 * time.Microsecond, 2 * time.Millisecond, 20 * time.Millisecond}[seed/8%3],
	}
	if options.Peering == config.PeerReflectors {
		options.Reflectors = 1 + int(seed/24%3)
	}
	f := New(seed, options)
	r := f.random
	switch r.IntN(3) {
	case 0:
		f.AddClos(Clos{Pods: 1, Leaves: 2 + r.IntN(4), Spines: 1 + r.IntN(3), MarkLeaves: r.IntN(2) == 0})
	case 1:
		f.AddClos(Clos{Pods: 2, Leaves: 1 + r.IntN(2), Spines: 2, Tops: 1 + r.IntN(2), MarkLeaves: r.IntN(2) == 0})
	default:
		// A random tree, and then random cables, parallel ones too.
		join := func(a, b *Node) { f.Connect(a, b, 1+r.Uint32N(3), 1+r.Uint32N(3)) }
		f.AddSwitch("n1")
		for i := range 2 + r.IntN(8) {
			join(pick(f, f.Switches), f.AddSwitch(fmt.Sprintf("n%d", i+2)))
		}
		for range r.IntN(2 * len(f.Switches)) {
			if a, b := pick(f, f.Switches), pick(f, f.Switches); a != b {
				join(a, b)
			}
		}
	}
	return f
}

// named returns the switches whose names start with a word.
func (f *Fabric) named(word string) []*Node {
	return slices.DeleteFunc(slices.Clone(f.Switches), func(n *Node) bool { return !strings.HasPrefix(n.Config.Name, word) })
}

func (m *mix) mixPeering() bool {
	for _, n := range m.Switches {
		n.Config.BGP.Peering = pick(m.Fabric, []config.Peering{m.options.Peering, config.PeerPerLink, config.PeerPerNeighbor, config.PeerSparsely})
	}
	return true
}

func (m *mix) learnReflectors() bool {
	for _, n := range m.Switches[1:] {
		if len(m.Reflectors) > 0 && !m.oneIn(3) {
			n.Config.BGP.LearnReflectors, n.Config.Neighbors = true, nil
		}
	}
	return len(m.Reflectors) > 0
}

// imposeViews does it on all sessions of all leaves, as the manual asks.
func (m *mix) imposeViews() bool {
	leaves := m.named("leaf")
	if len(leaves) == 0 || m.has(askedViews) || m.has(learnedReflectors) {
		return false
	}
	for _, leaf := range leaves {
		if leaf.Config.Role = config.RoleLeaf; leaf.Config.BGP.Peering == config.PeerSparsely {
			leaf.Config.BGP.Peering = config.PeerPerLink
		}
	}
	for _, n := range slices.Concat(m.named("spine"), m.named("top")) {
		n.Config.Links[0].View = config.ViewDefault
	}
	for _, reflector := range m.Reflectors {
		for i := range reflector.Config.Neighbors {
			if n := &reflector.Config.Neighbors[i]; n.RouteReflectorClient {
				n.View = config.ViewDefault
			}
		}
	}
	return true
}

func (m *mix) aggregate() bool {
	if !m.has(askedViews) && !m.has(imposedViews) {
		return false
	}
	for _, n := range m.Switches {
		if n.Config.Role != config.RoleLeaf && !m.oneIn(3) {
			n.Config.Aggregates = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("192.0.2.0/23")}
		}
	}
	return true
}

// fixTiers pins or accepts the tiers of a Clos, and then lays cables that may break its rules.
func (m *mix) fixTiers() bool {
	if len(m.named("leaf")) == 0 {
		return false
	}
	for tier, word := range []string{"leaf", "spine", "top"} {
		for _, n := range m.named(word) {
			if word != "top" {
				n.Config.Pod = uint16(n.Config.Name[len(word)] - '0')
			}
			switch m.random.IntN(5) {
			case 0:
			case 1, 2:
				n.acceptedTier = new(uint8(tier))
			default:
				n.Config.Tier, n.Config.TierPinned = uint8(tier), true
			}
		}
	}
	for range 2 {
		if a, b := pick(m.Fabric, m.Switches), pick(m.Fabric, m.Switches); a != b && (!m.has(imposedViews) || !a.isLeaf() || !b.isLeaf()) {
			m.Connect(a, b, 1, 1)
		}
	}
	return true
}

func (m *mix) addGateways() bool {
	leaves := m.named("leaf")
	if m.has(imposedViews) {
		return false
	}
	for i, leaf := range leaves {
		if leaf.Config.Role = config.RoleLeaf; i%2 == 1 {
			m.Connect(leaves[i-1], leaf, 1, 1)
		}
		if leaf.Config.LastResort = !m.oneIn(3); leaf.Config.LastResort {
			m.lastResorts = append(m.lastResorts, leaf)
		}
	}
	return len(leaves) > 0
}

func (m *mix) deriveIdentities() bool {
	if m.options.OneAS {
		return false
	}
	for _, n := range m.Switches {
		n.heals = !m.oneIn(5)
	}
	for range m.random.IntN(3) {
		pick(m.Fabric, m.Switches).copyIdentity(pick(m.Fabric, m.Switches))
	}
	return true
}

// sharePool leaves few addresses to spare, so that picks collide.
func (m *mix) sharePool() bool {
	for _, n := range m.Switches {
		n.Config.LoopbackPools = []netip.Prefix{netip.MustParsePrefix("198.51.100.0/28")}
	}
	return true
}

func (m *mix) engineer() bool {
	for _, n := range m.Switches {
		m.randomEngineering(n.Config)
		n.Config.MPLS.Block = te.Block{First: 10_000 * uint32(n.number), Size: 1000}
		for i := range n.prefixes {
			n.prefixes[i].Intent = &te.Intent{Index: uint32(100*i + n.number), HasIndex: !m.oneIn(5)}
		}
		for _, e := range n.ends {
			e.settings.Bandwidth, e.settings.Colors = 100e9*m.random.Uint64N(9), m.random.Uint32N(4)
		}
	}
	for _, prefix := range sharedPrefixes {
		if m.oneIn(2) {
			m.guides[prefix] = pick(m.Fabric, []te.Guide{{Use: 1}, {Avoid: 2}, {Use: 3, Strict: true}, {Avoid: 1, Strict: true}})
		}
		pick(m.Fabric, m.Switches).TogglePrefix(prefix, 0)
	}
	return true
}

func (m *mix) randomEngineering(c *config.Config) {
	if c.View == config.ViewDefault {
		return
	}
	c.TE = te.Settings{Weighted: m.oneIn(2), Guided: !m.oneIn(3), Variance: pick(m.Fabric, []uint8{0, 0, 0, 2, 3})}
	if c.MPLS.Enabled = !m.oneIn(4); c.MPLS.Enabled {
		to, via := pick(m.Fabric, m.Switches), pick(m.Fabric, m.Switches)
		waypoint := pick(m.Fabric, []string{via.Config.Name, via.Config.Name + ":" + pick(m.Fabric, via.ends).name})
		c.TE.Paths = []te.Path{{Prefix: pick(m.Fabric, to.prefixes).Prefix, Via: []string{waypoint}}}
	}
}
