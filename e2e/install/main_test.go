package install

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

const (
	builtVariable  = "BGPSPF_TEST_BUILT"
	packageVersion = "9.8.7"
)

// built is the directory that "go install" and scripts/deb have written to.
var built = os.Getenv(builtVariable)

func TestMain(m *testing.M) { os.Exit(buildAndRun(m)) }

// buildAndRun builds first, while the module proxy can still be reached.
func buildAndRun(m *testing.M) int {
	if built == "" {
		var err error
		if built, err = os.MkdirTemp("", "bgpspf-install-"); err == nil {
			defer os.RemoveAll(built)
			err = build()
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
	}
	return testenv.RunIsolated(m)
}

func build() error {
	commands := []*exec.Cmd{exec.Command("go", "install", "./cmd/bgpspf")}
	if _, err := exec.LookPath("dpkg-deb"); err == nil {
		commands = append(commands, exec.Command(filepath.Join(testenv.Root(), "scripts", "deb"), built))
	}
	for _, cmd := range commands {
		cmd.Dir, cmd.Env = testenv.Root(), append(os.Environ(), "GOBIN="+built, "VERSION=v"+packageVersion)
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", cmd, err, out)
		}
	}
	return os.Setenv(builtVariable, built)
}

func installedProgram() string { return filepath.Join(built, "bgpspf") }

func debianPackage(t *testing.T) string {
	t.Helper()
	testenv.Program(t, "dpkg-deb", "dpkg")
	packages, _ := filepath.Glob(filepath.Join(built, "bgpspf_"+packageVersion+"_*.deb"))
	if len(packages) != 1 {
		t.Fatalf("scripts/deb made %q", packages)
	}
	return packages[0]
}

// unpack returns a directory with the package's files.
func unpack(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	run(t, exec.Command("dpkg-deb", "--extract", debianPackage(t), root))
	return root
}

func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func write(t *testing.T, path, content string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o755); err != nil {
		t.Fatal(err)
	}
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}
