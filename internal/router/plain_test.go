package router

import (
	"net/netip"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/update"
)

// hear delivers a version of one of the neighbour's prefixes.
func (r *rig) hear(from lsdb.PeerID, number byte, sequence uint64) {
	r.t.Helper()
	prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, number}), 32)
	nlri := bgpls.NLRI{Type: bgpls.IPv4PrefixNLRI, Protocol: bgpls.Direct, Local: there, Prefix: prefix}
	attribute := bgpls.Attribute{Sequence: sequence, HasSequence: true, HasMetric: true}
	wire := update.Session{Local: there, Remote: here, NextHop: there.RouterID.Addr(), SAFI: bgpls.SAFISPF, MaxSize: 4096}
	message := wire.AppendReach(nil, wire.AppendAttributes(nil, "", attribute.Append(nlri.Type, nil), true), nlri.Append(nil))
	if err := r.Receive(r.now, from, [][]byte{message[19:]}); err != nil {
		r.t.Fatal(err)
	}
}

func TestAStartEndsThoughABusyPeerSendsNoEndOfRIB(t *testing.T) {
	for _, c := range []struct {
		name      string
		newPrefix byte
		from, by  int // seconds
	}{{"changes", 0, 3, 5}, {"a table that keeps growing", 1, 100, 125}} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, func(*config.Config) {})
			r.plug(nil, nil)
			id := r.connect()
			var seconds int
			for ; r.Stage() == Syncing && seconds <= c.by; seconds++ {
				r.hear(id, c.newPrefix*byte(seconds), uint64(seconds))
				r.pass(time.Second)
			}
			if r.Stage() != Installing || seconds < c.from {
				t.Fatalf("%v after %d s", r.Stage(), seconds)
			}
		})
	}
}

func TestFallbackEndsThoughTheReflectorSendsNoEndOfRIB(t *testing.T) {
	address := netip.MustParseAddr("192.0.2.100")
	r := newRig(t, func(c *config.Config) {
		c.BGP.Peering, c.Neighbors = config.PeerReflectors, []config.Neighbor{{Address: address, Reflector: true}}
	})
	r.pass(time.Second)
	id, err := r.SessionUp(r.now, Session{Remote: there, RemoteAddress: address, MaxSize: 4096, Wake: func() {}})
	if err != nil {
		t.Fatal(err)
	}
	r.hear(id, 0, 1)
	if r.pass(5 * time.Second); !r.Fallback() {
		t.Fatal("the reflector was trusted too soon")
	}
	if r.pass(2 * time.Second); r.Fallback() {
		t.Fatal("still peering with neighbours")
	}
}
