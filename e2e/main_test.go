package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

const binaryVariable = "BGPSPF_BINARY"

// executable is the bgpspf program under test.
var executable string

func TestMain(m *testing.M) { os.Exit(buildAndRun(m)) }

// buildAndRun builds first, while the module proxy can still be reached.
func buildAndRun(m *testing.M) int {
	if executable = os.Getenv(binaryVariable); executable != "" {
		return testenv.RunIsolated(m)
	}
	dir, err := os.MkdirTemp("", "bgpspf-e2e-")
	if err == nil {
		defer os.RemoveAll(dir)
		err = buildProgram(dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "building bgpspf:", err)
		return 1
	}
	return testenv.RunIsolated(m)
}

func buildProgram(dir string) error {
	// Some tests run the program as another user.
	if err := os.Chmod(dir, 0o755); err != nil {
		return err
	}
	executable = filepath.Join(dir, "bgpspf")
	args := []string{"build", "-buildvcs=false", "-o", executable}
	if os.Getenv("BGPSPF_RACE") != "" {
		args = append(args, "-race")
	}
	build := exec.Command("go", append(args, "../cmd/bgpspf")...)
	build.Stderr = os.Stderr
	if err := build.Run(); err != nil {
		return err
	}
	return os.Setenv(binaryVariable, executable)
}
