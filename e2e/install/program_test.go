package install

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func runDemo(t *testing.T, program string) {
	testenv.NeedIsolation(t)
	demo := exec.Command(program, "lab", "demo")
	demo.Dir, demo.Env = t.TempDir(), []string{"PATH="}
	expectText(t, run(t, demo), "Converged in", "pings were answered", "Repaired in", "Removed the fabric")
}

func TestInstalledProgramRunsTheDemo(t *testing.T) { runDemo(t, installedProgram()) }

func TestPackagedProgramRunsTheDemo(t *testing.T) {
	program := filepath.Join(unpack(t), "usr/bin/bgpspf")
	expectText(t, run(t, exec.Command(program, "version")), "bgpspf "+packageVersion+" ")
	runDemo(t, program)
}

func TestCompletion(t *testing.T) {
	// This is the call that each shell's script makes.
	for typed, want := range map[string]string{"dae": "daemon", "show rou": "routes", "drain --fo": "--force"} {
		expectText(t, run(t, exec.Command(installedProgram(), strings.Fields("__complete "+typed)...)), want+"\t")
	}
	script := filepath.Join(unpack(t), "usr/share/bash-completion/completions/bgpspf")
	bash := exec.Command(testenv.Program(t, "bash", "bash"), "-c", `. "$0" && complete -p bgpspf`, script)
	expectText(t, run(t, bash), "__start_bgpspf")
}

var tomlBlock = regexp.MustCompile("(?s)```toml\n(.*?)```")

func TestShippedConfigurationsAreValid(t *testing.T) {
	check := func(name, content string) {
		if _, warnings, err := config.Parse(name, []byte(content)); err != nil || len(warnings) > 0 {
			t.Errorf("%s: %v %q\n%s", name, err, warnings, content)
		}
	}
	files, _ := filepath.Glob(filepath.Join(testenv.Root(), "configs/*/*.toml"))
	for _, file := range files {
		check(file, read(t, file))
	}
	blocks := tomlBlock.FindAllStringSubmatch(read(t, testenv.Root(), "docs/migrating.md"), -1)
	for _, block := range blocks {
		check("migrating.md", block[1])
	}
	if len(files) == 0 || len(blocks) == 0 {
		t.Errorf("found %d files and %d blocks", len(files), len(blocks))
	}
}
