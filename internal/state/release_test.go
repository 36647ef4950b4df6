package state

import (
	"net/netip"
	"os"
	"testing"
	"time"
)

// A daemon of that release wrote the fixture, with every field in use. Never regenerate it.
func TestStateOfRelease505bf42OpensWhole(t *testing.T) {
	data, err := os.ReadFile("testdata/release-505bf42.json")
	must(t, err)
	want := State{
		AS: 4225256090, RouterID: netip.MustParseAddr("124.209.183.130"), Fingerprint: 5560250574664180917,
		Born: 1797843379784, Machine: "62:8f:c4:74:91:6e",
		Loopbacks:    []netip.Addr{netip.MustParseAddr("10.255.0.160"), netip.MustParseAddr("fd00:255::5fe6:16f4:726e:3bde")},
		AcceptedTier: new(uint8(0)), Epoch: 1797843379, LinkIDs: map[string]uint32{"swp1": 1, "swp2": 2},
		Drained: true, DrainedLinks: []string{"swp2"}, ReverseMetrics: map[string]uint32{"swp1": 100},
		Pause: &Pause{
			Until: time.Date(2026, 12, 21, 8, 57, 0, 506957942, time.UTC), Ports: []string{"swp1", "swp2"},
			Values: []Value{{Key: "owner", Data: []byte("rack 7"), Level: 1}},
		},
	}
	dir := dirWith(t, data)
	s := open(t, dir)
	expect(t, s, want)

	must(t, s.Update(func(s *State) { s.Epoch++ }))
	must(t, s.Close())
	want.Epoch++
	expect(t, open(t, dir), want)
}
