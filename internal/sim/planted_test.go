package sim

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

var plant = flag.Bool("plant", false, "build the simulator with each planted fault in turn, and run TestChaos")

var plantedFaults = []struct{ name, file, right, wrong string }{
	{"the lowest sequence number wins", "internal/lsdb/select.go", "return a.sequence > b.sequence", "return a.sequence < b.sequence"},
	{"withdrawals are not flooded", "internal/lsdb/relay.go", "source != nil && p != source || p.sent.Has(id)", "source != nil && p != source"},
	{"stale NLRI are never swept", "internal/lsdb/stale.go", "case !doomed[o]:", "case !doomed[o] || from == stalePeer:"},
	{"SPF ignores no-transit", "spf/tree.go", "return n == t.root || t.graph.node(n).transit()", "return true"},
	{"a view keeps its old routes", "internal/lsdb/feed.go", "f.remove, old = append(f.remove, old[0]), old[1:]", "old = old[1:]"},
	{"a variance uses farther neighbours", "internal/te/route.go", "nearer && w.cost() <= best*", "w.cost() <= best*"},
}

// Without -plant this only sees to it that the faults still fit the code.
func TestPlantedFaultsAreCaught(t *testing.T) {
	for _, fault := range plantedFaults {
		t.Run(fault.name, func(t *testing.T) {
			path := filepath.Join(testenv.Root(), fault.file)
			source, err := os.ReadFile(path)
			if count := strings.Count(string(source), fault.right); err != nil || count != 1 {
				t.Fatalf("%s has %q %d times, %v; bring the fault up to date", fault.file, fault.right, count, err)
			}
			if !*plant {
				return
			}
			output := chaosWith(t, path, strings.Replace(string(source), fault.right, fault.wrong, 1))
			failures := regexp.MustCompile(`seed \d+, round .*`).FindAll(output, -1)
			if len(failures) == 0 {
				t.Fatalf("not caught:\n%s", output)
			}
			t.Logf("first: %s\nfailure %d: %s", failures[0], len(failures), failures[len(failures)-1])
		})
	}
}

// chaosWith runs TestChaos with one file replaced, for the compiler alone.
func chaosWith(t *testing.T, path, source string) []byte {
	dir := t.TempDir()
	faulty, overlay := filepath.Join(dir, "faulty.go"), filepath.Join(dir, "overlay.json")
	replacements, err := json.Marshal(map[string]map[string]string{"Replace": {path: faulty}})
	if err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string][]byte{faulty: []byte(source), overlay: replacements} {
		if err := os.WriteFile(name, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	output, _ := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay, "-vet=off", "-count=1", "-run", "^TestChaos$", ".").CombinedOutput()
	return output
}
