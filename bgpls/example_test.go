package bgpls_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
)

func Example() {
	sent := bgpls.NLRI{
		Type:     bgpls.IPv4PrefixNLRI,
		Protocol: bgpls.Direct,
		Local:    bgpls.NodeID{AS: 65001, RouterID: bgpls.RouterIDFrom(netip.MustParseAddr("192.0.2.1"))},
		Prefix:   netip.MustParsePrefix("198.51.100.0/24"),
	}
	received, err := bgpls.ParseNLRI(sent.Append(nil))
	if err == nil {
		err = received.Check()
	}
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(received)
	// Output: prefix 198.51.100.0/24 at 65001/192.0.2.1
}
