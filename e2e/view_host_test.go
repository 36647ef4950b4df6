package e2e

import (
	"net/netip"
	"strings"
	"testing"
)

func TestALeafWarnsOfItsViewAndOfRoutesThatSpoilIt(t *testing.T) {
	t.Parallel()
	f := startViews(t, viewSpec(askForView, "spine leaf1 leaf2"))
	leaf := f.Node("leaf1")
	ip := func(arguments string) string {
		output, err := leaf.Run(patient(t), "ip", strings.Fields(arguments)...)
		must(t, err)
		return output
	}
	f.awaitCLI("leaf1", "doctor", 0, "No problems found")

	for _, command := range []string{"show topology", "snapshot"} {
		output, err := leaf.Run(patient(t), "sh", "-c", `"$0" `+command+" 2>&1", executable)
		if must(t, err); !strings.Contains(output, "warning: leaf1 holds a default view") {
			t.Errorf("%s passes a view off as the fabric:\n%s", command, output)
		}
	}

	const subnet = "198.51.100.0/24"
	must(t, leaf.SetPrefixes(announce(subnet)...))
	f.waitVia("spine", subnet, "leaf1")
	if route := ip("route get 198.51.100.9"); !strings.Contains(route, "dev spine") {
		t.Fatalf("an unused address is not sent back: %s", route)
	}
	f.waitPhrase("leaf1", "doctor", subnet+" is announced here but has no route in the kernel")
	must(t, leaf.Configure(askForView+"[fib]\ndiscard = ['"+subnet+"']"))
	f.awaitCLI("leaf1", "doctor", 0, "No problems found")

	ip("link add management type veth peer name outside")
	ip("link set outside up")
	ip("link set management up")
	ip("route add default dev management metric 100")
	f.awaitCLI("leaf1", "doctor", 0, "No problems found")
	ip("route add default dev management")
	f.waitPhrase("leaf1", "doctor", "another route to 0.0.0.0/0 has a lower metric")
	must(t, f.Node("spine").Configure("aggregates = ['"+netip.PrefixFrom(leaf.IPv4, 16).Masked().String()+"']"))
	f.awaitCLI("leaf1", "doctor", 0, "No problems found")
	f.awaitPing("leaf1", f.Node("leaf2").IPv4)
}
