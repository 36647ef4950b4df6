package container

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// composeTool returns a function that runs Compose, old or new, on the fabric.
func composeTool(t *testing.T) func(args ...string) string {
	tool := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		tool = []string{testenv.Program(t, "docker-compose", "docker-compose")}
	}
	file := filepath.Join(testenv.Root(), "configs", "compose", "compose.yaml")
	return func(args ...string) string {
		t.Helper()
		cmd := exec.Command(tool[0], slices.Concat(tool[1:], []string{"--project-name", prefix, "--file", file}, args)...)
		cmd.Env = append(os.Environ(), "BGPSPF_IMAGE="+image, "COMPOSE_HTTP_TIMEOUT=300")
		return must(t, cmd)
	}
}

func TestComposeFabricSurvivesAStoppedSpine(t *testing.T) {
	needImage(t)
	t.Parallel()
	compose := composeTool(t)
	nodes := map[string]container{}
	t.Cleanup(func() {
		if t.Failed() {
			for name, node := range nodes {
				t.Logf("%s:\n%s", name, node.logs())
			}
		}
		compose("down", "--volumes", "--timeout", "0")
	})
	compose("up", "--detach")
	listing := docker(t, "ps", "--all", "--filter", "label=com.docker.compose.project="+prefix, "--format", `{{.Label "com.docker.compose.service"}} {{.ID}}`)
	for line := range strings.Lines(listing) {
		name, id, _ := strings.Cut(strings.TrimSpace(line), " ")
		nodes[name] = container(id)
	}
	for _, name := range []string{"rr1", "rr2", "spine1", "spine2", "leaf1", "leaf2"} {
		nodes[name].waitHealthy(t)
		nodes[name].expectConfined(t)
	}

	leaf1, leaf2 := nodes["leaf1"].network(t), nodes["leaf2"].network(t)
	must(t, leaf1.command("ip address add fd00::1/128 dev lo"))
	must(t, leaf2.command("ip address add fd00::2/128 dev lo"))
	works := func(spines int) func() error {
		return func() error {
			err := errors.Join(leaf1.hasPaths("fd00::2", spines), leaf2.hasPaths("fd00::1", spines),
				leaf1.hasPaths("198.18.2.0/24", spines), leaf2.hasPaths("198.18.1.0/24", spines))
			if err != nil {
				return err
			}
			return leaf1.ping("fd00::1", "fd00::2")
		}
	}
	testenv.Eventually(t, works(2))
	testenv.Eventually(t, func() error {
		_, err := output(nodes["leaf1"].bgpspf("doctor"))
		return err
	})

	t.Log("a stopped spine drains; it must not ask its neighbours to wait for it")
	docker(t, "stop", "--time", "60", string(nodes["spine1"]))
	if logs := nodes["spine1"].logs(); !strings.Contains(logs, "routes-stay=false") {
		t.Errorf("spine1 did not leave the fabric:\n%s", logs)
	}
	testenv.Eventually(t, works(1))
	docker(t, "start", string(nodes["spine1"]))
	testenv.Eventually(t, works(2))

	t.Log("a killed spine leaves its bridges up, so only BFD can tell")
	docker(t, "kill", string(nodes["spine2"]))
	testenv.Eventually(t, works(1))
}
