package layers

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// layers has every package, lowest first. None may import one of a higher
// layer. A name stands for the packages below it too.
var layers = []struct{ name, packages string }{
	{"formats and computation", `bgpls spf internal/deadline internal/flat internal/text internal/routable internal/version internal/update internal/project
		internal/identity internal/tiers internal/sparse internal/kv internal/te internal/config internal/fabrickey internal/port internal/topology`},
	{"parts that stand alone", `internal/state internal/logging internal/onehop internal/bfd internal/link internal/prefixes internal/speaker
		internal/lsdb internal/view internal/decision fib`},
	{"the protocol", "internal/router"},
	{"the wiring", "internal/node"},
	{"what operators see", `api internal/feed internal/explain internal/doctor internal/web internal/gobgpapi internal/server
		internal/client internal/render`},
	{"the process", "internal/daemon"},
	{"labs and tests", "internal/testenv internal/slowmodel internal/sim internal/lab internal/web/webtest internal/layers"},
	{"programs", "cmd bench e2e examples"},
}

// bans are what the order of the layers cannot say.
var bans = []struct {
	packages, banned, why string
	directOnly            bool
}{
	{
		packages: `bgpls spf internal/update internal/lsdb internal/router internal/decision internal/view internal/sparse internal/tiers
			internal/identity internal/kv internal/te internal/explain`,
		banned: "net os syscall math/rand math/rand/v2 crypto/rand github.com/sirupsen/logrus",
		why:    "equal inputs must give equal results, so they do no I/O and take no chances", directOnly: true,
	},
	{packages: "bgpls spf internal/update internal/lsdb", banned: "github.com/vishvananda/netlink google.golang.org/grpc fib", why: "they are pure computation"},
	{packages: "internal/lsdb", banned: "spf internal/decision", why: "flooding never waits for SPF"},
	{packages: "fib", banned: "spf internal/lsdb internal/decision", why: "the FIB is told what is wanted, never why"},
	{packages: "internal/link internal/speaker internal/prefixes", banned: "internal/lsdb internal/decision fib", why: "they report, and the router decides"},
	{packages: "internal/bfd", banned: "fib spf internal/lsdb github.com/sirupsen/logrus", why: "BFD shares no lock or queue with them"},
	{packages: "internal/slowmodel", banned: "spf internal/decision", why: "an oracle shares no code with what it checks"},
	{packages: "internal/lab bench/internal/kernel", banned: "fib", why: "a judge of the kernel shares no code with its writer"},
	{packages: "cmd/bgpspf", banned: "testing internal/sim internal/slowmodel", why: "they are for tests"},
}

// layerOf returns the layer of the longest name that covers a package, or -1.
func layerOf(path string) int {
	found, longest := -1, 0
	for i, layer := range layers {
		for name := range strings.FieldsSeq(layer.packages) {
			if strings.HasPrefix(path+"/", name+"/") && len(name) > longest {
				found, longest = i, len(name)
			}
		}
	}
	return found
}

func importFaults(tree []listed) (faults []string) {
	report := func(format string, values ...any) { faults = append(faults, fmt.Sprintf(format, values...)) }
	byPath := map[string]listed{}
	for _, p := range tree {
		byPath[p.ImportPath] = p
	}
	for _, p := range tree {
		own := layerOf(p.ImportPath)
		if own < 0 {
			report("%s is in no layer; add it to one", p.ImportPath)
			continue
		}
		for _, imported := range p.Imports {
			if _, ours := byPath[imported]; ours && layerOf(imported) > own {
				report("%s (%s) must not import %s (%s)", p.ImportPath, layers[own].name, imported, layers[layerOf(imported)].name)
			}
			if imported == "github.com/osrg/gobgp/v3/pkg/server" && p.ImportPath != "internal/speaker" {
				report("%s must leave GoBGP's server to package speaker", p.ImportPath)
			}
		}
	}
	for _, ban := range bans {
		for name := range strings.FieldsSeq(ban.packages) {
			p, exists := byPath[name]
			if !exists {
				report("there is no package %s", name)
			}
			for banned := range strings.FieldsSeq(ban.banned) {
				if slices.Contains(p.Imports, banned) || !ban.directOnly && slices.Contains(p.Deps, banned) {
					report("%s must not use %s: %s", name, banned, ban.why)
				}
			}
		}
	}
	return faults
}

func TestImportsFollowTheDataFlow(t *testing.T) {
	tree := listTree(t)
	if faults := importFaults(tree); len(faults) > 0 {
		t.Fatal(strings.Join(faults, "\n"))
	}
	for want, planted := range map[string]listed{
		"is in no layer":                {ImportPath: "internal/newcomer"},
		"must not import internal/node": {ImportPath: "internal/router", Imports: []string{"internal/node"}},
		"must not use os":               {ImportPath: "spf", Imports: []string{"os"}},
		"never waits for SPF":           {ImportPath: "internal/lsdb", Deps: []string{"spf"}},
		"GoBGP's server":                {ImportPath: "internal/node", Imports: []string{"github.com/osrg/gobgp/v3/pkg/server"}},
	} {
		if faults := importFaults(append(slices.Clone(tree), planted)); len(faults) != 1 || !strings.Contains(faults[0], want) {
			t.Errorf("%+v gave %q, want one fault with %q", planted, faults, want)
		}
	}
}
