package sim

import (
	"maps"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
)

func TestAGatewayKeepsItsViewWhileItServes(t *testing.T) {
	for name, prepare := range map[string]func(siblings){
		"its sibling has none": func(s siblings) { s.gateway.AskForView() },
		"its sibling's is imposed": func(s siblings) {
			s.gateway.AskForView()
			for _, uplink := range s.stranded.ends[:2] {
				uplink.other().node.Config.Links[0].View = config.ViewDefault
			}
		},
		"both are imposed": func(s siblings) {
			for _, uplink := range s.stranded.ends[:2] {
				uplink.other().node.Config.Links[0].View = config.ViewDefault
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachModel(t, func(t *testing.T, f *Fabric) {
				s := addSiblings(t, f)
				prepare(s)
				f.StartAll()
				check(t, f)
				healthy := maps.Clone(s.gateway.kernel)
				s.forbidOtherTraffic()
				s.setUplinks(NoCarrier)
				s.wantServed()
				for prefix := range s.gateway.kernel {
					if healthy[prefix] == nil || len(s.gateway.kernel) != len(healthy) {
						t.Fatalf("the gateway routes %v, and before %v", s.gateway.kernel, healthy)
					}
				}

				// What the gateway's view hears of, the sibling is spared.
				s.others[0].ends[0].cable.Set(NoCarrier)
				quiesce(t, f)
				s.wantServed()
				s.setUplinks(Working)
				check(t, f)
			})
		})
	}
}
