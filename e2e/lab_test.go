package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab/session"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// labUser runs "bgpspf lab" as a person would, with nothing on PATH.
type labUser struct {
	t            *testing.T
	program      string
	unprivileged bool
}

func newLabUser(t *testing.T) labUser {
	t.Helper()
	testenv.NeedIsolation(t)
	return labUser{t: t, program: executable}
}

func (u labUser) command(args ...string) *exec.Cmd {
	cmd := exec.Command(u.program, append([]string{"lab"}, args...)...)
	cmd.Env, cmd.Dir = []string{"PATH="}, "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if u.unprivileged {
		const nobody = 65534
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	return cmd
}

// dropPrivileges returns the user nobody.
func (u labUser) dropPrivileges() labUser {
	u.t.Helper()
	if users, err := os.ReadFile("/proc/self/uid_map"); err == nil && strings.Fields(string(users))[2] == "1" {
		return u // the tests run without privileges already
	}
	u.unprivileged = true
	return u
}

// run fails the test unless the command ends with this status and prints
// something that matches each pattern.
func (u labUser) run(status int, args string, patterns ...string) string {
	u.t.Helper()
	return expectRun(u.t, u.command(strings.Fields(args)...), status, patterns...)
}

func expectRun(t *testing.T, cmd *exec.Cmd, status int, patterns ...string) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status {
		t.Fatalf("%s: %v, want status %d:\n%s", cmd, err, status, output)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).Match(output) {
			t.Errorf("%s printed nothing like %s:\n%s", cmd, pattern, output)
		}
	}
	return string(output)
}

func (u labUser) up(args string) session.Status {
	u.t.Helper()
	cleaner := u
	cleaner.program = executable
	u.t.Cleanup(func() { _ = cleaner.command("down").Run() }) // most tests have done it
	var status session.Status
	must(u.t, json.Unmarshal([]byte(u.run(0, "up --json "+args)), &status))
	if !status.Converged {
		u.t.Fatalf("the lab is up, but: %s", status.Problem)
	}
	return status
}

func descendantsOf(pid int) []int {
	var all []int
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
	for _, thread := range threads {
		children, _ := os.ReadFile(thread)
		for field := range strings.FieldsSeq(string(children)) {
			child, _ := strconv.Atoi(field)
			all = append(append(all, child), descendantsOf(child)...)
		}
	}
	return all
}

// expectNothingLeft waits for processes to end, and looks for their traces.
func expectNothingLeft(t *testing.T, pids []int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		for _, pid := range pids {
			if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)); err == nil && !bytes.Contains(status, []byte("zombie")) {
				return fmt.Errorf("process %d is still there", pid)
			}
		}
		return nil
	})
	if interfaces, err := net.Interfaces(); err != nil || len(interfaces) != 1 {
		t.Errorf("the host has interfaces %v (%v)", interfaces, err)
	}
	if mounts, err := os.ReadFile("/proc/self/mounts"); err != nil || bytes.Contains(mounts, []byte("bgpspf-lab")) {
		t.Errorf("the host has a mount of the lab (%v)", err)
	}
}

func TestDemo(t *testing.T) {
	for name, user := range map[string]labUser{"root": newLabUser(t), "nobody": newLabUser(t).dropPrivileges()} {
		t.Run(name, func(t *testing.T) {
			user.t = t
			user.run(0, "demo", `(?s)Converged in .*10\.255\.0\.6/32 +2 +leaf4 +spine1.*all 24 pings.*`+
				`Repaired in [\d.]+ m?s.*leaf2 reached leaf1 via spine1 and spine2, and now via spine2.*all 24 pings.*Removed`)
		})
	}
}

// nearlyFullPipe has room for a few lines, so that the demo cannot finish early.
func nearlyFullPipe(t *testing.T) (reader, writer *os.File) {
	t.Helper()
	reader, writer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() {
		writer.Close()
		reader.Close()
	})
	size, err := unix.FcntlInt(writer.Fd(), unix.F_SETPIPE_SZ, os.Getpagesize())
	must(t, err)
	_, err = writer.Write(make([]byte, size-300))
	must(t, err)
	return reader, writer
}

func TestInterruptedLabLeavesNothing(t *testing.T) {
	for _, c := range []struct {
		name, command string
		signal        syscall.Signal
		wholeGroup    bool // as a terminal does
		want          string
	}{
		{"demo, Ctrl-C", "demo", syscall.SIGINT, true, "interrupted"},
		{"demo, SIGTERM", "demo", syscall.SIGTERM, false, "interrupted"},
		{"demo, SIGKILL", "demo", syscall.SIGKILL, false, ""},
		// Address detection keeps the lab from converging for a second.
		{"up, Ctrl-C", "up --dad", syscall.SIGINT, true, "interrupted"},
		{"up, SIGKILL", "up --dad", syscall.SIGKILL, false, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			user := newLabUser(t).dropPrivileges()
			cmd := user.command(strings.Fields(c.command)...)
			var stderr bytes.Buffer
			output, nearlyFull := nearlyFullPipe(t)
			cmd.Stdout, cmd.Stderr = nearlyFull, &stderr
			must(t, cmd.Start())
			var pids []int
			testenv.Eventually(t, func() error {
				if pids = descendantsOf(cmd.Process.Pid); len(pids) < 4 {
					return fmt.Errorf("only %d processes run", len(pids))
				}
				return nil
			})
			target := cmd.Process.Pid
			if c.wholeGroup {
				target = -target
			}
			must(t, syscall.Kill(target, c.signal))
			go func() { _, _ = io.Copy(io.Discard, output) }()
			if err := cmd.Wait(); err == nil || !strings.Contains(stderr.String(), c.want) {
				t.Errorf("it ended with %v and %q, want a failure and %q", err, &stderr, c.want)
			}
			expectNothingLeft(t, pids)
			user.run(1, "status", "no lab")
		})
	}
}

func TestLabSaysWhatToDoWithoutNamespaces(t *testing.T) {
	testenv.NeedIsolation(t)
	// The limit belongs to the new user namespace alone.
	cmd := exec.Command("/bin/sh", "-c", `echo 0 >/proc/sys/user/max_net_namespaces && exec "$0" lab demo`, executable)
	self := []syscall.SysProcIDMap{{Size: 1}}
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER, UidMappings: self, GidMappings: self}
	expectRun(t, cmd, 1, "run it as root", "allow user namespaces")
}

func TestLabFromUpToDown(t *testing.T) {
	user := newLabUser(t).dropPrivileges()
	// As under "go run", the program's file is gone once "lab up" has returned.
	starter := user
	starter.program = filepath.Join(filepath.Dir(executable), "bgpspf-short-lived")
	must(t, os.Link(executable, starter.program))
	defer os.Remove(starter.program)
	status := starter.up("--spines 2 --leaves 2 --parallel 2")
	must(t, os.Remove(starter.program))

	user.run(1, "up", "up already")
	user.run(0, "status", `leaf2 +ready +65004 +10\.255\.0\.4 +fd00:255::4 +- +6`, "4 nodes and 8 links", regexp.QuoteMeta(status.WebURL))
	user.run(0, "exec leaf1 -- bgpspf show routes", `10\.255\.0\.4/32 +2 +leaf2`)
	user.run(0, "exec leaf1 -- /bin/cat /proc/net/dev", "spine1:", "spine2-2:")
	user.run(0, "logs leaf1", "spine1")
	user.run(1, "exec leaf9 -- bgpspf version", `no node "leaf9"; did you mean`)
	shell := user.command("exec", "leaf2", "--", "/bin/sh")
	shell.Stdin = strings.NewReader("bgpspf show status; exit 7")
	expectRun(t, shell, 7, "leaf2")

	request, err := http.NewRequestWithContext(patient(t), http.MethodGet, status.WebURL+"readyz", nil)
	must(t, err)
	answer, err := http.DefaultClient.Do(request)
	must(t, err)
	answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		t.Errorf("%s: %s", request.URL, answer.Status)
	}

	const followed = "Every kernel held the new shortest paths after"
	user.run(0, "fail leaf1:spine1 --wait 45s", `port spine1\)`, `port spine1-2\)`, followed)
	user.run(0, "fail leaf2 --port spine2-2 --silent --wait 45s", followed)
	user.run(0, "status", "port spine1-2.*no carrier", "port spine2-2.*silent")
	user.run(0, "restore leaf1 spine1 --wait 45s", followed)
	user.run(0, "restore leaf2:spine2 --wait 45s", followed)
	user.run(1, "fail leaf1:leaf2", "no neighbour or port")
	for _, failure := range []string{"spine1", "spine2 --silent"} {
		node := strings.Fields(failure)[0]
		user.run(0, "fail --wait 45s "+failure, followed)
		user.run(0, "status", node+" +failed")
		user.run(0, "restore --wait 45s "+node, followed)
	}

	pids := append(descendantsOf(status.PID), status.PID)
	user.run(0, "down")
	expectNothingLeft(t, pids)
	user.run(1, "down", "no lab")
}

func TestKilledLabLeavesNothing(t *testing.T) {
	user := newLabUser(t)
	status := user.up("--stages 5 --spines 1 --leaves 1 --super-spines 1 --peering reflector --no-web")
	if len(status.Nodes) != 7 || status.WebURL != "" {
		t.Errorf("got %+v", status)
	}
	sleeper := user.command("exec", "rr1", "--", "/bin/sh", "-c", "echo started; exec /bin/sleep 1000")
	output, err := sleeper.StdoutPipe()
	must(t, err)
	must(t, sleeper.Start())
	_, err = bufio.NewReader(output).ReadString('\n')
	must(t, err)

	pids := append(descendantsOf(status.PID), status.PID)
	must(t, syscall.Kill(status.PID, syscall.SIGKILL))
	_, _ = io.Copy(io.Discard, output)
	if sleeper.Wait() == nil {
		t.Error("lab exec succeeded in a lab that was killed")
	}
	expectNothingLeft(t, pids)
}

func TestLabFromATopologyFileAndItsSnapshot(t *testing.T) {
	user := newLabUser(t)
	file, snapshot := filepath.Join(t.TempDir(), "triangle.json"), filepath.Join(t.TempDir(), "snapshot.json")
	must(t, os.WriteFile(file, []byte(`{
		"nodes": [{"name": "a"}, {"name": "b"}, {"name": "a far/away <node>", "prefixes": [{"prefix": "192.0.2.0/24", "metric": 3}]}],
		"links": [{"a": "a", "b": "b", "metric_ab": 10, "metric_ba": 10},
			{"a": "b", "b": "a far/away <node>", "metric_ab": 10, "metric_ba": 10},
			{"a": "a", "b": "a far/away <node>", "metric_ab": 50, "metric_ba": 1}]}`), 0o600))
	for _, source := range []string{file, snapshot} {
		user.up("--peering neighbor --topology " + source)
		user.run(0, "exec a -- bgpspf show routes", `192\.0\.2\.0/24 +23 +a far/away <node> +b`)
		must(t, os.WriteFile(snapshot, []byte(user.run(0, "exec a -- bgpspf snapshot -")), 0o600))
		user.run(0, "down")
	}
}

func TestLabRefusesBadSizes(t *testing.T) {
	user := newLabUser(t)
	user.run(1, "up --leaves 0", "--leaves 0: it must be from 1")
	user.run(1, "up --stages 4", "3 or 5")
	user.run(1, "up --pods 900", "at most 1000")
	user.run(1, "up --peering mesh", "link, neighbor, reflector or sparse")
	user.run(1, "up --web nowhere", `no switch "nowhere"`)
	user.run(1, "up --name a/b", "lab name")
	user.run(1, "up --dad --timeout 1ms", "did not converge")
	user.run(1, "inside demo", "not by hand")
}
