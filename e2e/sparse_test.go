package e2e

import (
	"fmt"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestSparsePeeringForwardsOnEveryLink(t *testing.T) {
	spec := lab.Clos(4, 4)
	spec.Peering = config.PeerSparsely
	f := converged(t, spec)
	testenv.Eventually(t, func() error {
		ends := 0
		for _, n := range f.Switches() {
			sessions := len(f.neighbors(n.Name))
			if ends += sessions; sessions < 2 {
				return fmt.Errorf("%s has %d sessions", n.Name, sessions)
			}
		}
		if ends > 2*12 {
			return fmt.Errorf("%d sessions on 16 links", ends/2)
		}
		return nil
	})
	f.converge()
	f.pingAll()

	// Whichever links carry leaf1's sessions, it loses them all at once.
	for _, spine := range []string{"spine1", "spine2", "spine3"} {
		must(t, f.Port("leaf1", spine).Cut())
	}
	f.converge()
	f.waitSessions("leaf1", "spine4")
	must(t, f.Node("leaf1").SetPrefixes(announce("192.0.2.0/24")...))
	f.converge()
}
