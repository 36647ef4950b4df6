package e2e

import (
	"encoding/json"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
)

func TestShowCommands(t *testing.T) {
	spec := lab.Clos(2, 2)
	for _, address := range []netip.Addr{netip.MustParseAddr("223.255.255.255"), netip.MustParseAddr("3fff:ffff:ffff:ffff:ffff:ffff:ffff:ffff")} {
		for bits := range address.BitLen() + 1 {
			spec.Node("leaf2").Prefixes = append(spec.Node("leaf2").Prefixes, lab.Prefix{Prefix: netip.PrefixFrom(address, bits).Masked(), Metric: 7})
		}
	}
	spec.Node("spine1").TOML = "[log]\nformat = 'json'"
	f := converged(t, spec)
	f.waitSessions("leaf1", "spine1", "spine2")

	for command, rows := range map[string][]string{
		"neighbors": {`spine1 +fe80:\S+%spine1 +65001 +established .*ls-spf`, `spine2 +fe80:`},
		"links":     {`spine1 +spine1 +leaf1 +up `, `spine2 +spine2 +leaf1 +up `},
		"topology":  {`.*leaf2`, `.*spine1`},
		"lsdb":      {`leaf2 +node `, `spine1 +link +.*leaf2`, `leaf2 +prefix +::/0 +7 `},
		"routes":    {`10\.255\.0\.4/32 +2 +leaf2 +spine1.*spine2`, `0\.0\.0\.0/0 +9 +leaf2 `},
		"spf":       {`SCHEDULED +STARTED`},
	} {
		table := f.cli("leaf1", "show", command)
		for _, row := range rows {
			if !regexp.MustCompile(`(?m)^` + row).MatchString(table) {
				t.Errorf("show %s has no line like %s:\n%s", command, row, table)
			}
		}
		if document := f.cli("leaf1", "show", command, "--json"); !json.Valid([]byte(document)) {
			t.Errorf("show %s --json is not JSON:\n%s", command, document)
		}
	}

	for _, command := range []string{"routes", "lsdb"} {
		cells, document := strings.Fields(f.cli("leaf1", "show", command)), f.cli("leaf1", "show", command, "--json")
		for _, p := range spec.Node("leaf2").Prefixes {
			if !slices.Contains(cells, p.Prefix.String()) || !strings.Contains(document, strconv.Quote(p.Prefix.String())) {
				t.Errorf("show %s lacks %s, as text or as JSON", command, p.Prefix)
			}
		}
	}

	var shown struct {
		Routes []struct {
			Prefix   netip.Prefix
			NextHops []struct{ Port string } `json:"next_hops"`
		}
	}
	must(t, json.Unmarshal([]byte(f.cli("leaf1", "show", "routes", "--json")), &shown))
	want := f.Node("leaf1").Expected()
	for _, route := range shown.Routes {
		if len(route.NextHops) != len(want[route.Prefix]) {
			t.Errorf("%s has next hops %v, want %v", route.Prefix, route.NextHops, want[route.Prefix])
		}
		delete(want, route.Prefix)
	}
	if len(want) > 0 {
		t.Error("routes are not shown:", want)
	}

	for line := range strings.SplitSeq(strings.TrimSpace(f.Node("spine1").Log()), "\n") {
		if !json.Valid([]byte(line)) {
			t.Errorf("a line of the JSON log is %q", line)
		}
	}
}
