package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// ghostPods are pods of 2 spines and 48 leaves that exist only as the NLRI of a scripted peer.
type ghostPods struct {
	peer  *scriptedPeer
	tops  [2]*lab.Node // by spine
	count int
}

// ghost has the loopback 100.(64+plane).pod.number; leaves count as plane 2.
func ghost(plane, pod, number int) *lab.Node {
	return &lab.Node{AS: 64999, IPv4: netip.AddrFrom4([4]byte{100, byte(64 + plane), byte(pod), byte(number)})}
}

func bothHalves(a, b *lab.Node) []byte {
	half := func(from, to *lab.Node) []byte {
		return unnumberedNLRI(&lab.Port{Node: from, Peer: &lab.Port{Node: to}}, 1, 1)
	}
	return append(half(a, b), half(b, a)...)
}

func (g *ghostPods) addNode(n *lab.Node, links []byte, tlvs ...[]byte) {
	g.peer.announce(nodeNLRI(n), append(tlvs, sequenceTLV(1))...)
	g.peer.announce(links, tlv(tlvLinkMetric, be32(1)), sequenceTLV(1))
	g.peer.announce(prefixNLRI(n, sourceDirect, n.Loopbacks()[0].Prefix), tlv(tlvPrefixMetric, be32(0)), sequenceTLV(1))
}

func (g *ghostPods) growTo(pods int) {
	for ; g.count < pods; g.count++ {
		for plane, top := range g.tops {
			g.addNode(ghost(plane, g.count, 0), bothHalves(ghost(plane, g.count, 0), top))
		}
		for i := range 48 {
			leaf := ghost(2, g.count, i)
			g.addNode(leaf, append(bothHalves(leaf, ghost(0, g.count, 0)), bothHalves(leaf, ghost(1, g.count, 0))...), tlv(tlvStatus, []byte{2}))
		}
	}
}

// waitSize waits until the feeders know the last ghost, and the leaf has so many NLRI and routes.
func (f fabric) waitSize(g *ghostPods, nlri, routes int) {
	f.t.Helper()
	// An exception that comes and goes shows that the view has followed.
	marker := prefixNLRI(ghost(0, g.count-1, 0), sourceDirect, netip.MustParsePrefix("198.51.100.128/25"))
	g.peer.announce(marker, tlv(tlvPrefixMetric, be32(0)), sequenceTLV(uint64(g.count)))
	for _, spine := range []string{"spine1", "spine2"} {
		testenv.Eventually(f.t, func() error {
			if f.via(spine, ghost(2, g.count-1, 47).Loopbacks()[0].Prefix.String()) == nil || f.via("leaf", "198.51.100.128/25") == nil {
				return fmt.Errorf("%s and the leaf do not know %d pods yet", spine, g.count)
			}
			return nil
		})
	}
	g.peer.withdraw(marker)
	testenv.Eventually(f.t, func() error {
		got, err := f.Node("leaf").Routes()
		got = slices.CompactFunc(got, func(a, b lab.Route) bool { return a.Prefix == b.Prefix })
		if held := len(f.lsdb("leaf")); err == nil && (held != nlri || len(got) != routes) {
			err = fmt.Errorf("with %d pods the leaf has %d NLRI and %d routes, want %d and %d", g.count, held, len(got), nlri, routes)
		}
		return err
	})
}

func TestALeafIsTheSameSizeAt100NodesAndAt10000(t *testing.T) {
	// The leaf has 6 NLRI of its own, 4 of its neighbours and 4 of its defaults.
	for name, c := range map[string]struct {
		tops         [2]string
		aggregates   [2]string
		nlri, routes int
	}{
		// Beside those, each spine's two loopbacks, from both spines.
		"one plane": {[2]string{"top", "top"}, [2]string{}, 14 + 8, 2 + 4},
		// No default reaches another pod's spines, so each plane has an aggregate for them.
		"two planes": {[2]string{"top1", "top2"}, [2]string{"'100.64.0.0/16'", "'100.65.0.0/16'"}, 14 + 4 + 2, 2 + 4 + 2},
	} {
		t.Run(name, func(t *testing.T) {
			spec := viewSpec(askForView, "spine1 leaf "+c.tops[0], "spine2 leaf "+c.tops[1])
			spec.Node("leaf").Prefixes = announce("198.51.100.0/24")
			spec.Node(c.tops[0]).External, spec.Node(c.tops[1]).External = true, true
			f := built(t, spec)
			spines, g := []string{"spine1", "spine2"}, &ghostPods{}
			for i, spine := range spines {
				n := f.Node(spine)
				must(t, n.Configure("aggregates = ["+c.aggregates[i]+"]\n"+passiveNeighbors(n, map[string]string{c.tops[i]: ""})))
			}
			f.start()
			for i, spine := range spines {
				port := f.Port(c.tops[i], spine)
				g.peer, g.tops[i] = f.connectAt(port), port.Node
				g.peer.announce(nodeNLRI(port.Node), sequenceTLV(1))
				g.peer.announce(unnumberedNLRI(port, uint32(i+1), 0), tlv(tlvLinkMetric, be32(1)), sequenceTLV(1))
				g.peer.withdraw()
			}
			for _, pods := range []int{2, 200} {
				g.growTo(pods)
				f.waitSize(g, c.nlri, c.routes)
			}
		})
	}
}
