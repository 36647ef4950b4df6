package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestTheExampleClientFollowsRoutes(t *testing.T) {
	t.Parallel()
	program := filepath.Join(t.TempDir(), "watch-routes")
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", program, "../examples/watch-routes").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	spec := lab.Line("a", "b")
	spec.LinkTOML = patientBFD
	f := converged(t, spec)
	_, err := f.Node("a").Spawn(program, lab.APIAddress)
	must(t, err)
	await := func(line string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			output, err := os.ReadFile(filepath.Join(f.Node("a").Dir, "watch-routes.log"))
			if err == nil && !strings.Contains(string(output), line+"\n") {
				err = fmt.Errorf("no line %q in:\n%s", line, output)
			}
			return err
		})
	}
	await("in sync with 2 routes")
	f.cli("b", "prefix", "add", "10.9.0.0/24", "--metric", "10")
	await("10.9.0.0/24 metric 11 next hops 1")
	f.cli("b", "prefix", "withdraw", "10.9.0.0/24")
	await("10.9.0.0/24 removed")
}
