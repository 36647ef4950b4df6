package container

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestImageKnowsItsVersionAndNeedsAConfiguration(t *testing.T) {
	needImage(t)
	if version := docker(t, "run", "--rm", "--network", "none", image, "version"); !strings.HasPrefix(version, "bgpspf "+stampedVersion+" ") {
		t.Errorf("version printed %q", version)
	}
	_, err := output(exec.Command("docker", "run", "--rm", "--network", "none", "--name", prefix+"-bare", image))
	if err == nil || !strings.Contains(err.Error(), "/etc/bgpspf/bgpspf.toml") {
		t.Errorf("with no configuration: %v", err)
	}
}

// host stands in for a machine: a network that outlives the daemon's container.
type host struct {
	network
	holder, daemon container
	volume         string
}

func newHost(t *testing.T, name string) host {
	name = prefix + "-" + name
	h := host{holder: container(name), daemon: container(name + "-daemon"), volume: name}
	docker(t, "volume", "create", h.volume)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s:\n%s", h.daemon, h.daemon.logs())
		}
		docker(t, "rm", "--force", string(h.daemon), string(h.holder))
		docker(t, "volume", "rm", h.volume)
	})
	docker(t, "run", "--detach", "--interactive", "--name", name, "--network", "none",
		"--sysctl", "net.ipv6.conf.all.disable_ipv6=0", builderImage, "sh")
	h.network = h.holder.network(t)
	return h
}

// start is the command of docs/deploy.md, with the holder's network for the host's, and a cap on memory.
func (h host) start(t *testing.T, configDir string) {
	t.Helper()
	docker(t, "run", "--detach", "--name", string(h.daemon), "--network", "container:"+string(h.holder),
		"--read-only", "--security-opt", "no-new-privileges", "--memory", "288m",
		"--cap-drop", "ALL", "--cap-add", "NET_ADMIN", "--cap-add", "NET_RAW", "--cap-add", "NET_BIND_SERVICE",
		"--volume", configDir+":/etc/bgpspf:ro", "--volume", h.volume+":/var/lib/bgpspf", image)
}

func TestOnAHostsNetwork(t *testing.T) {
	needImage(t)
	t.Parallel()
	configDir := t.TempDir()
	// The grace is long so that a slow Docker cannot use it up.
	config := "[bgp]\ngrace-time = '10m'\n[[link]]\ninterface = 'swp*'\n[[prefix]]\ninterface = 'lo'\n"
	if err := os.WriteFile(filepath.Join(configDir, "bgpspf.toml"), []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	a, b := newHost(t, "a"), newHost(t, "b")
	must(t, a.command("ip link add swp1 type veth peer name swp1 netns "+string(b.network)))
	for h, number := range map[host]string{a: "1", b: "2"} {
		must(t, h.command("ip link set swp1 up"))
		must(t, h.command("ip address add 10.0.0."+number+"/32 dev lo"))
		must(t, h.command("ip address add fd00::"+number+"/128 dev lo"))
		h.start(t, configDir)
	}
	pings := func() error { return errors.Join(a.ping("10.0.0.1", "10.0.0.2"), a.ping("fd00::1", "fd00::2")) }
	a.daemon.waitHealthy(t)
	b.daemon.waitHealthy(t)
	a.daemon.expectConfined(t)
	if logs := a.daemon.logs(); !strings.Contains(logs, fmt.Sprint("database-bytes=", 128<<20)) {
		t.Errorf("the daemon does not heed its cgroup's memory limit:\n%s", logs)
	}
	testenv.Eventually(t, pings)
	identity := a.identity(t)

	t.Log("an upgrade: the container is replaced, and the host forwards meanwhile")
	docker(t, "stop", "--time", "60", string(a.daemon))
	if status := a.daemon.inspect(t, ".State.ExitCode"); status != "0" {
		t.Fatalf("exit status %s", status)
	}
	docker(t, "rm", string(a.daemon))
	if err := pings(); err != nil {
		t.Fatal(err)
	}
	a.start(t, configDir)
	a.daemon.waitHealthy(t)
	if now := a.identity(t); now != identity {
		t.Errorf("the derived identity went from %s to %s", identity, now)
	}
	testenv.Eventually(t, pings)

	t.Log("leaving for good")
	docker(t, "kill", "--signal", "INT", string(a.daemon))
	if status := docker(t, "wait", string(a.daemon)); status != "0" {
		t.Errorf("exit status %s", status)
	}
	if left := must(t, a.command("ip route show table all proto 80")); left != "" {
		t.Errorf("routes were left:\n%s", left)
	}
	testenv.Eventually(t, func() error { return b.hasPaths("10.0.0.1", 0) })
}

func (h host) identity(t *testing.T) string {
	t.Helper()
	var status struct {
		Node struct {
			AS       uint32 `json:"asn"`
			RouterID string `json:"router_id"`
		}
	}
	report := must(t, h.daemon.bgpspf("show", "status", "--json"))
	if err := json.Unmarshal([]byte(report), &status); err != nil || status.Node.AS == 0 || status.Node.RouterID == "" {
		t.Fatalf("no identity: %v\n%s", err, report)
	}
	return fmt.Sprint(status.Node)
}
