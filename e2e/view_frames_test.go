package e2e

import (
	"fmt"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestAMalformedFrameIsAnUpdateError(t *testing.T) {
	t.Parallel()
	spec := viewSpec(askForView, "spine leaf")
	spec.Node("spine").External = true
	f := built(t, spec)
	leaf := f.Node("leaf")
	must(t, leaf.Configure(askForView+passiveNeighbors(leaf, map[string]string{"spine": ""})))
	f.start()

	const frameNLRI, greeting, data = 65020, 1, 3
	peer := f.connectAt(f.Port("spine", "leaf"))
	for _, kind := range []byte{greeting, data} { // the latter lacks its channel
		peer.announce(tlv(frameNLRI, append(be32(bgpls.Enterprise), kind)))
	}
	testenv.Eventually(t, func() error {
		if got := fmt.Sprint(peer.closed()); got != "NOTIFICATION 3/9" {
			return fmt.Errorf("the session has ended with %s", got)
		}
		return nil
	})
}
