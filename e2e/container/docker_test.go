package container

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

const stampedVersion = "9.8.7"

var (
	// prefix starts the name of all that this run creates.
	prefix       = "bgpspf-test-" + strings.ToLower(rand.Text()[:8])
	builderImage = prefix + "-builder"
	image        = prefix + "-image"
	imagesMade   bool
)

var buildImage = sync.OnceValue(func() error {
	imagesMade = true
	if err := importBuilder(builderImage); err != nil {
		return err
	}
	_, err := output(exec.Command("docker", "build", "--network", "none", "--force-rm", "--tag", image,
		"--build-arg", "BUILDER="+builderImage, "--build-arg", "VERSION="+stampedVersion, testenv.Root()))
	return err
})

func TestMain(m *testing.M) {
	status := m.Run()
	if imagesMade {
		if err := removeImages(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			status = 1
		}
	}
	os.Exit(status)
}

func removeImages() error {
	labelled, err := output(exec.Command("docker", "images", "--quiet", "--filter", "dangling=true", "--filter", "label="+prefix))
	if err != nil {
		return err
	}
	// The first stage has no name, but inherits the builder's label.
	_, err = output(exec.Command("docker", slices.Concat([]string{"rmi", "--force", image}, strings.Fields(labelled), []string{builderImage})...))
	return err
}

// needImage builds the real Dockerfile, once.
func needImage(t *testing.T) {
	t.Helper()
	testenv.Program(t, "docker", "docker.io")
	testenv.Program(t, "ip", "iproute2")
	testenv.Program(t, "ping", "iputils-ping")
	if _, err := output(exec.Command("docker", "info")); err != nil || os.Geteuid() != 0 {
		testenv.Missing(t, "a running Docker Engine, and root to enter its containers' networks")
	}
	if err := buildImage(); err != nil {
		t.Fatal(err)
	}
}

func must(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := output(cmd)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	return must(t, exec.Command("docker", args...))
}

// container is known by its name or ID.
type container string

func (c container) inspect(t *testing.T, field string) string {
	t.Helper()
	return docker(t, "inspect", "--format", "{{"+field+"}}", string(c))
}

func (c container) bgpspf(args ...string) *exec.Cmd {
	return exec.Command("docker", append([]string{"exec", string(c), "bgpspf"}, args...)...)
}

func (c container) logs() string {
	logs, _ := exec.Command("docker", "logs", "--tail", "60", string(c)).CombinedOutput()
	return string(logs)
}

// waitHealthy waits for Docker's own verdict, from the image's HEALTHCHECK.
func (c container) waitHealthy(t *testing.T) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if health := c.inspect(t, ".State.Health.Status"); health != "healthy" {
			return fmt.Errorf("%s is %s", c, health)
		}
		return nil
	})
}

// expectConfined asks the kernel, not Docker.
func (c container) expectConfined(t *testing.T) {
	t.Helper()
	const netBindService, netAdmin, netRaw = 1 << 10, 1 << 12, 1 << 13
	process := "/proc/" + c.inspect(t, ".State.Pid")
	status, err := os.ReadFile(process + "/status")
	if want := fmt.Sprintf("CapBnd:\t%016x", netBindService|netAdmin|netRaw); !strings.Contains(string(status), want) {
		t.Errorf("%s lacks %q: %v\n%s", c, want, err, status)
	}
	if mounts, err := os.ReadFile(process + "/mountinfo"); !strings.Contains(string(mounts), " / ro,") {
		t.Errorf("the root of %s is not read-only: %v\n%s", c, err, mounts)
	}
}

// network is a container's network namespace, known by a process in it. The
// image has no ip or ping, so this machine's are run there.
type network string

func (c container) network(t *testing.T) network {
	t.Helper()
	pid := c.inspect(t, ".State.Pid")
	if pid == "0" {
		t.Fatalf("%s is not running:\n%s", c, c.logs())
	}
	return network(pid)
}

func (n network) command(line string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net", "--target", string(n)}, strings.Fields(line)...)...)
}

func (n network) ping(from, to string) error {
	_, err := output(n.command("ping -n -c 1 -W 3 -I " + from + " " + to))
	return err
}

// hasPaths checks how many next hops the kernel's best route to an address has.
func (n network) hasPaths(address string, want int) error {
	family := "-4"
	if strings.Contains(address, ":") {
		family = "-6"
	}
	listing, err := output(n.command("ip -json " + family + " route show proto 80 exact " + address))
	if err != nil {
		return err
	}
	var routes []struct{ Nexthops []struct{} }
	if err := json.Unmarshal([]byte(listing), &routes); err != nil {
		return err
	}
	have := 0
	if len(routes) > 0 {
		have = max(1, len(routes[0].Nexthops))
	}
	if have != want {
		return fmt.Errorf("%d paths to %s, want %d: %s", have, address, want, listing)
	}
	return nil
}
