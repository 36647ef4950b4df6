// Package layers holds the project's imports to its data flow.
package layers

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

const module = "github.com/bgpspf/bgpspf/"

// list maps each package to its direct imports, or to all that it depends on.
func list(t *testing.T, field string) map[string][]string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, "./...")
	command.Dir = testenv.Root()
	output, err := command.Output()
	if err != nil {
		t.Fatal(err)
	}
	packages := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(output), module, "")) {
		names := strings.Fields(line)
		packages[names[0]] = names[1:]
	}
	return packages
}

func TestImportsFollowTheDataFlow(t *testing.T) {
	imports, dependencies := list(t, "Imports"), list(t, "Deps")
	for _, rule := range []struct {
		of       map[string][]string
		packages string
		banned   string
		why      string
	}{
		{
			imports, "bgpls spf internal/update internal/lsdb internal/router internal/decision",
			"net os syscall math/rand math/rand/v2 github.com/sirupsen/logrus", "the simulator replays them, so they do no I/O and take no chances",
		},
		{
			dependencies, "bgpls spf internal/update internal/lsdb",
			"github.com/vishvananda/netlink google.golang.org/grpc fib api", "they are pure computation",
		},
		{dependencies, "internal/lsdb", "spf internal/decision internal/router", "flooding never waits for SPF"},
		{dependencies, "fib", "spf internal/lsdb internal/decision", "the FIB is told what is wanted, never why"},
		{dependencies, "internal/bfd", "fib spf internal/lsdb github.com/sirupsen/logrus", "BFD shares no lock or queue with them"},
		{dependencies, "internal/node", "internal/server api", "the server reads the node, never the reverse"},
		{dependencies, "internal/slowmodel", "spf internal/decision", "an oracle shares no code with what it checks"},
		{dependencies, "internal/daemon", "internal/sim internal/slowmodel internal/testenv internal/lab", "they are for tests"},
	} {
		for name := range strings.FieldsSeq(rule.packages) {
			if len(rule.of[name]) == 0 {
				t.Errorf("there is no package %s", name)
			}
			for banned := range strings.FieldsSeq(rule.banned) {
				if slices.Contains(rule.of[name], banned) {
					t.Errorf("%s must not use %s: %s", name, banned, rule.why)
				}
			}
		}
	}
	for name, imported := range imports {
		if name != "internal/speaker" && slices.Contains(imported, "github.com/osrg/gobgp/v3/pkg/server") {
			t.Errorf("%s must leave GoBGP's server to package speaker", name)
		}
	}
}
