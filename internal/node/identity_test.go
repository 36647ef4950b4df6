package node

import (
	"net"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/state"
)

// machineWith gives each interface a hardware address that ends in a byte.
func machineWith(addresses map[string]byte) hardware {
	c := config.Default()
	c.Links = []config.Link{config.DefaultLink("swp*")}
	interfaces := []net.Interface{{Name: "lo"}, {Name: "eth0", HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 99}}}
	for name, last := range addresses {
		interfaces = append(interfaces, net.Interface{Name: name, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, last}})
	}
	return hardwareOf(c, interfaces)
}

func TestOnlyAnotherMachineMakesANodeYounger(t *testing.T) {
	type ports = map[string]byte
	original := ports{"swp1": 1, "swp2": 2}
	for name, c := range map[string]struct {
		boots              []ports
		asReleased         bool // the state names one address, and no ports
		younger, different bool
	}{
		"a port is added first":    {boots: []ports{{"swp0": 3, "swp1": 1, "swp2": 2}}},
		"the ports are renamed":    {boots: []ports{{"swp1": 2, "swp2": 1}}},
		"a port leaves the fabric": {boots: []ports{{"server1": 1, "swp2": 2}}},
		"the first port is gone":   {boots: []ports{{"swp2": 2}}, different: true},
		"each is replaced in turn": {boots: []ports{{"swp1": 3, "swp2": 2}, {"swp1": 3, "swp2": 4}}, different: true},
		"the ports appear late":    {boots: []ports{{}, original}},
		"an earlier release's":     {boots: []ports{{"swp0": 3, "swp1": 1}}, asReleased: true},
		"a clone":                  {boots: []ports{{"swp1": 3, "swp2": 4}}, younger: true, different: true},
		"a clone with late ports":  {boots: []ports{{}, {"swp1": 3, "swp2": 4}}, younger: true, different: true},
		"an earlier one's clone":   {boots: []ports{{"swp1": 3}}, asReleased: true, younger: true, different: true},
	} {
		t.Run(name, func(t *testing.T) {
			store, err := state.Open(t.TempDir())
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = store.Close() })
			now := time.Unix(1_800_000_000, 0)
			boot := func(with ports) (born, fingerprint uint64) {
				now = now.Add(time.Hour)
				self, err := beginRunOn(machineWith(with), store, config.Default(), now)
				if err != nil {
					t.Fatal(err)
				}
				return store.Get().Born, self.Fingerprint
			}
			firstBorn, firstFingerprint := boot(original)
			if c.asReleased {
				if err := store.Update(func(s *state.State) { s.Ports = nil }); err != nil {
					t.Fatal(err)
				}
			}
			var born, fingerprint uint64
			for _, with := range c.boots {
				born, fingerprint = boot(with)
			}
			if born > firstBorn != c.younger || fingerprint != firstFingerprint != c.different {
				t.Errorf("younger: %t, another fingerprint: %t", born > firstBorn, fingerprint != firstFingerprint)
			}
		})
	}
}
