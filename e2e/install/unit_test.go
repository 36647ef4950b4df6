package install

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func unitText(t *testing.T) string { return read(t, testenv.Root(), "configs/systemd/bgpspf.service") }

func TestSystemdAcceptsTheUnit(t *testing.T) {
	analyze := testenv.Program(t, "systemd-analyze", "systemd")
	unit := filepath.Join(t.TempDir(), "bgpspf.service")
	// The program must exist, and is not installed here.
	if err := os.WriteFile(unit, []byte(strings.ReplaceAll(unitText(t), "/usr/bin/bgpspf", installedProgram())), 0o644); err != nil {
		t.Fatal(err)
	}
	// An unknown key or a bad value is only a warning to systemd.
	if warnings := run(t, exec.Command(analyze, "verify", unit)); strings.Contains(warnings, "bgpspf.service") {
		t.Error(warnings)
	}
	// The exposure, out of 100, must stay in the band that systemd calls OK.
	run(t, exec.Command(analyze, "security", "--offline=true", "--threshold=30", unit))
}

// service is a daemon under a stand-in for systemd, which follows the unit.
type service struct {
	t       *testing.T
	process *exec.Cmd
	socket  net.PacketConn
}

func startService(t *testing.T, config string) service {
	t.Helper()
	address := filepath.Join(t.TempDir(), "notify")
	socket, err := net.ListenPacket("unixgram", address)
	if err != nil {
		t.Fatal(err)
	}
	var log bytes.Buffer
	process := exec.Command(installedProgram(), "daemon", "-f", config)
	process.Env, process.Stderr = []string{"NOTIFY_SOCKET=" + address, "WATCHDOG_USEC=150000"}, &log
	if err := process.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_, _ = process.Process.Kill(), process.Wait() // it has usually exited
		socket.Close()
		if t.Failed() {
			t.Log(&log)
		}
	})
	s := service{t, process, socket}
	s.await("READY=1")
	return s
}

func (s service) await(notice string) {
	s.t.Helper()
	if err := s.socket.SetReadDeadline(time.Now().Add(testenv.Patience)); err != nil {
		s.t.Fatal(err)
	}
	for buffer := make([]byte, 4096); ; {
		size, _, err := s.socket.ReadFrom(buffer)
		if err != nil {
			s.t.Fatalf("waiting for %s: %v", notice, err)
		}
		if strings.Contains(string(buffer[:size]), notice) {
			return
		}
	}
}

// end sends the signal that a setting of the unit names.
func (s service) end(setting string) {
	s.t.Helper()
	match := regexp.MustCompile(`(?m)^` + setting + `=(\w+)$`).FindStringSubmatch(unitText(s.t))
	if match == nil {
		s.t.Fatalf("the unit has no %s", setting)
	}
	if err := s.process.Process.Signal(unix.SignalNum(match[1])); err != nil {
		s.t.Fatal(err)
	}
	s.await("STOPPING=1")
	s.socket.Close() // or a full socket could block the daemon
	if err := s.process.Wait(); err != nil {
		s.t.Fatal(err)
	}
}

func TestNotifyWatchdogReloadRestartAndStop(t *testing.T) {
	testenv.NeedIsolation(t)
	ip := testenv.Program(t, "ip", "iproute2")
	routes := func() string { return run(t, exec.Command(ip, "route", "show", "proto", "80")) }
	config := filepath.Join(t.TempDir(), "bgpspf.toml")
	// A discard route is one that a node has without any neighbour.
	configure := func(prefix string) (installed func() error) {
		write(t, config, fmt.Sprintf("state-dir = 'state'\n[fib]\ndiscard = [%q]\n", prefix))
		return func() error {
			if have := routes(); !strings.Contains(have, prefix) {
				return errors.New("the routes are: " + have)
			}
			return nil
		}
	}

	installed := configure("10.1.0.0/16")
	s := startService(t, config)
	// Whatever systemd starts next may use the API at once.
	run(t, exec.Command(installedProgram(), "health", "--live", "--timeout", testenv.Patience.String()))
	for range 3 {
		s.await("WATCHDOG=1")
	}
	testenv.Eventually(t, func() error { s.await("WATCHDOG=1"); return installed() })

	installed = configure("10.2.0.0/16")
	if err := s.process.Process.Signal(unix.SIGHUP); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, func() error { s.await("WATCHDOG=1"); return installed() })

	s.end("RestartKillSignal")
	if err := installed(); err != nil {
		t.Errorf("after the first half of a restart, %v", err)
	}
	startService(t, config).end("KillSignal")
	if left := routes(); left != "" {
		t.Errorf("a stop left routes:\n%s", left)
	}
}
