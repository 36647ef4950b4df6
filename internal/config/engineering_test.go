package config

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/te"
)

func TestEngineeringKeys(t *testing.T) {
	c := mustParse(t, `
spf = {variance = 3, guided = true}
fib = {weights = "bandwidth", resilient = true}
mpls = {enabled = true, first-label = 100, labels = 10}
link = [{interface = "a", colors = [0, 31]}]
prefix = [{cidr = "10.0.0.0/8", weight = 2, use-colors = 1, avoid-colors = [2], fallback = false}, {cidr = "10.0.0.1/32", sid = 0}]
path = [{prefix = "11.0.0.0/8", via = ["a", "b:c"]}]`)
	paths := []te.Path{{Prefix: netip.MustParsePrefix("11.0.0.0/8"), Via: []string{"a", "b:c"}}}
	equal(t, "settings", c.TE, te.Settings{Weighted: true, Guided: true, Variance: 3, Paths: paths})
	equal(t, "mpls", c.MPLS, MPLS{true, te.Block{First: 100, Size: 10}})
	equal(t, "colors", c.Links[0].Colors, 1<<31|1)
	equal(t, "guided", *c.Prefixes[0].Intent, te.Intent{Weight: 2, Guide: te.Guide{Use: 2, Avoid: 4, Strict: true}})
	equal(t, "sid", *c.Prefixes[1].Intent, te.Intent{HasIndex: true})
}

func TestEngineeringProblems(t *testing.T) {
	const leaf, prefix, path = "role = 'leaf'\nview = 'default'\n", "[[prefix]]\ncidr = '10.0.0.0/8'\n", "[[path]]\nprefix = '10.0.0.0/8'\n"
	for document, want := range map[string]string{
		leaf + "[fib]\nweights = 'bandwidth'":                        "f:4: [fib] weights needs the full view",
		leaf + "[spf]\nvariance = 2":                                 "f:4: [spf] variance needs the full view",
		leaf + "[spf]\nguided = true":                                "f:4: [spf] guided needs the full view",
		leaf + "[mpls]\nenabled = true":                              "f:4: [mpls] enabled needs the full view",
		"[mpls]\nfirst-label = 1040000":                              "f:2: the block and the 8192 labels",
		"mpls.enabled = true\nfib.enabled = false":                   "f:1: a node that installs no routes",
		prefix + "use-colors = 32":                                   "f:3: use-colors: 32 is out of range",
		prefix + "use-colors = 1\navoid-colors = 1":                  "f:4: a colour is in both",
		prefix + "fallback = false":                                  "f:3: fallback is for a prefix with",
		prefix + "sid = 1\nuse-colors = 1":                           "f:3: labels follow the shortest paths",
		prefix + "sid = 8000":                                        "f:3: sid 8000 does not fit",
		prefix + "sid = 1\n[[prefix]]\ncidr = '11.0.0.0/8'\nsid = 1": "f:6: sid 1 is already that of 10.0.0.0/8",
		"[[prefix]]\ninterface = 'lo'\nsid = 1":                      "f:3: a sid names one prefix",
		path + "via = 'a'":                                           "f:1: a [[path]] is a stack of labels",
		path + "via = []":                                            "f:1: the path of 10.0.0.0/8 needs 1 to 16",
		path + "via = 'a'\n" + path + "via = 'b'":                    "f:4: 10.0.0.0/8 has two paths",
		path + "via = [" + strings.Repeat("'"+strings.Repeat("n", 250)+"',", 12) + "]": "no longer fits",
	} {
		if _, _, err := Parse("f", []byte(document)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %v, want %q", document, err, want)
		}
	}
}
