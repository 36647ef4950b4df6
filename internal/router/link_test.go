package router

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
)

func TestFailingTellsASilentFailureFromALostCarrierAndAnnouncesNeither(t *testing.T) {
	r := newRig(t, func(*config.Config) {})
	r.plug(nil, nil)
	r.connect()
	hop, sequence := []fib.NextHop{{Interface: 3, Gateway: netip.MustParseAddr("fe80::2")}}, r.DB.Sequence()
	ports := slices.Clone(r.ports)
	ports[0].Neighbors = slices.Clone(ports[0].Neighbors)
	want := func(wantSilent, wantNoCarrier []fib.NextHop) {
		t.Helper()
		if silent, noCarrier := r.Failing(ports); !slices.Equal(silent, wantSilent) || !slices.Equal(noCarrier, wantNoCarrier) {
			t.Errorf("silent %v, without carrier %v; want %v and %v", silent, noCarrier, wantSilent, wantNoCarrier)
		}
	}

	want(nil, nil)
	ports[0].Neighbors[0].Usable = false
	want(hop, nil)
	ports[0].Carrier = false
	want(nil, hop)
	if r.wantLink(""); r.DB.Sequence() != sequence {
		t.Error("an NLRI changed before SetPorts")
	}
}
