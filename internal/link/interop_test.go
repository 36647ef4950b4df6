package link

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// foreignRouter is a namespace at the far end of the port a0, with a private /run.
type foreignRouter struct{ network }

const foreignDirectory = "/run/foreign"

func newForeignRouter(t *testing.T) foreignRouter {
	n := newNetwork(t)
	n.addFarNamespace()
	if err := os.Mkdir(foreignDirectory, 0o755); err != nil {
		t.Fatal(err)
	}
	n.plug("a0", "b0")
	n.raise("a0", "fe80::1/64")
	n.ip("address add 198.51.100.1/24 dev a0\naddress add 2001:db8::1/64 dev a0 nodad\nlink set b0 netns far")
	n.run("link set lo up\nlink set b0 addrgenmode none\nlink set b0 up\naddress add fe80::2/64 dev b0 nodad\n"+
		"address add 198.51.100.2/24 dev b0\naddress add 2001:db8::2/64 dev b0 nodad\n", n.ipProgram, "-netns", "far", "-batch", "-")
	return foreignRouter{n}
}

func (r foreignRouter) file(name, content string) string {
	path := filepath.Join(foreignDirectory, name)
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		r.Fatal(err)
	}
	return path
}

func (r foreignRouter) spawn(args ...string) *os.Process {
	command := exec.Command(r.ipProgram, append([]string{"netns", "exec", "far"}, args...)...)
	var output strings.Builder
	command.Stdout, command.Stderr = &output, &output
	if err := command.Start(); err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() {
		_ = command.Process.Signal(syscall.SIGCONT)
		_ = command.Process.Signal(syscall.SIGTERM) // so that it removes its files
		_ = command.Wait()
		if r.Failed() {
			r.Logf("%s: %s", args[0], &output)
		}
	})
	return command.Process
}

func (r foreignRouter) waitOutput(text string, count int, command []string) {
	r.Helper()
	testenv.Eventually(r, func() error {
		if out, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil || strings.Count(string(out), text) != count {
			return fmt.Errorf("want %q %d times: %s (%w)", text, count, out, err)
		}
		return nil
	})
}

// exercise takes three sessions, whose far end has 150 ms x 5, through their life.
func (r foreignRouter) exercise(daemon *os.Process, up string, show ...string) *Manager {
	settings := testSettings(1, "a0")
	for _, address := range []string{"198.51.100.2", "2001:db8::2", "fe80::2%a0"} {
		settings.Neighbors = append(settings.Neighbors, config.Neighbor{Address: netip.MustParseAddr(address), BFD: true})
	}
	m := r.start(settings)
	waitUp := func(interval time.Duration) {
		r.Helper()
		r.waitSessions(m, port.Liveness{State: "up", Interval: interval, DetectTime: 5 * interval})
		r.waitUsable(3, m)
		r.waitOutput(up, 3, show)
	}
	waitUp(150 * time.Millisecond)

	settings.Links = []config.Link{config.DefaultLink("a0")}
	settings.Links[0].BFDInterval = 200 * time.Millisecond
	m.Configure(settings)
	waitUp(200 * time.Millisecond)
	r.waitBFDPackets(m, 15)
	r.wantFlaps(m, 0, 0, 0)

	_ = daemon.Signal(syscall.SIGSTOP)
	r.waitUsable(0, m)
	_ = daemon.Signal(syscall.SIGCONT)
	waitUp(200 * time.Millisecond)

	m.Pause(time.Minute)
	r.waitOutput(up, 0, show)
	m.Close()
	if c := m.Counters(); c.HellosSent != 0 || c.BFD.Timeouts != 3 {
		r.Fatalf("want no hello and three timeouts: %+v", c)
	}
	m = r.start(settings)
	waitUp(200 * time.Millisecond)
	return m
}

func (r foreignRouter) waitSessions(m *Manager, want port.Liveness) {
	r.Helper()
	r.wait(m, fmt.Sprint(want), func(ports []port.Port) bool {
		s := ports[0].Statics
		return len(s) == 3 && s[0].Session == want && s[1].Session == want && s[2].Session == want
	})
}

func TestBFDWithBIRD(t *testing.T) {
	bird, birdc := testenv.Program(t, "bird", "bird2"), testenv.Program(t, "birdc", "bird2")
	r := newForeignRouter(t)
	control := foreignDirectory + "/ctl"
	daemon := r.spawn(bird, "-f", "-s", control, "-c", r.file("bird.conf", `
		router id 198.51.100.2;
		protocol device {}
		protocol bfd {
			interface "b0" { interval 150 ms; multiplier 5; };
			neighbor 198.51.100.1; neighbor 2001:db8::1; neighbor fe80::1 dev "b0";
		}`))
	r.exercise(daemon, " Up ", birdc, "-s", control, "show bfd sessions")
}

// Between two of our own daemons, a misreading of RFC 5880 section 6.7.4 would go unnoticed.
func TestAuthenticatedBFDWithBIRD(t *testing.T) {
	bird := testenv.Program(t, "bird", "bird2")
	r := newForeignRouter(t)
	r.spawn(bird, "-f", "-s", foreignDirectory+"/ctl", "-c", r.file("bird.conf", `
		router id 198.51.100.2;
		protocol device {}
		protocol bfd {
			interface "b0" { authentication meticulous keyed sha1; password "twenty bytes of key." { id 7; }; };
			neighbor 198.51.100.1;
		}`))
	engine, err := bfd.Start(func() {})
	if err != nil {
		t.Fatal(err)
	}
	defer engine.Close()
	device, err := net.InterfaceByName("a0")
	if err != nil {
		t.Fatal(err)
	}
	key := bfd.Key{Interface: device.Index, Address: netip.MustParseAddr("198.51.100.2")}
	try := func(password string, done func() bool) {
		t.Helper()
		secret := bfd.Secret{ID: 7, Key: [20]byte([]byte(password))}
		engine.Configure(bfd.Settings{Sessions: map[bfd.Key]bfd.Session{key: {
			Local: netip.MustParseAddr("198.51.100.1"), Interval: 100 * time.Millisecond, Multiplier: 10,
			Auth: bfd.Auth{Send: secret, Accept: [bfd.MaxKeys]bfd.Secret{secret}, Required: true},
		}}})
		testenv.Eventually(t, func() error {
			if !done() {
				return fmt.Errorf("with %q: %+v, %+v", password, engine.Statuses()[key], engine.Counters())
			}
			return nil
		})
	}
	try("twenty wrong letters", func() bool { c := engine.Counters(); return c.Refused > 0 && c.Received == 0 })
	try("twenty bytes of key.", func() bool { return engine.Statuses()[key].State == bfd.Up && engine.Counters().Received > 5 })
}

func TestBFDWithFRR(t *testing.T) {
	zebra, bfdd, vtysh := testenv.Program(t, "zebra", "frr"), testenv.Program(t, "bfdd", "frr"), testenv.Program(t, "vtysh", "frr")
	r := newForeignRouter(t)
	account, err := user.Lookup("frr")
	if err != nil {
		t.Fatal(err)
	}
	uid, _ := strconv.Atoi(account.Uid)
	if os.Chown(foreignDirectory, uid, -1) != nil || os.Symlink(foreignDirectory, "/run/frr") != nil {
		testenv.Missing(t, "root, to run FRR as its own user")
	}
	start := func(program, settings string) *os.Process {
		name := filepath.Base(program)
		return r.spawn(program, "-f", r.file(name+".conf", settings), "-i", foreignDirectory+"/"+name+".pid",
			"-z", foreignDirectory+"/zserv", "--vty_socket", foreignDirectory, "-P", "0", "--log", "stdout")
	}
	start(zebra, "")
	testenv.Eventually(t, func() error { _, err := os.Stat(foreignDirectory + "/zserv"); return err })
	settings := "bfd\n profile p\n  receive-interval 150\n  transmit-interval 150\n  detect-multiplier 5\n exit\n"
	for _, peer := range []string{"198.51.100.1", "2001:db8::1", "fe80::1"} {
		settings += " peer " + peer + " interface b0\n  profile p\n exit\n"
	}
	client := []string{vtysh, "--vty_socket", foreignDirectory, "-d", "bfdd", "-c"}
	m := r.exercise(start(bfdd, settings), "Status: up", append(client, "show bfd peers")...)

	r.run("", vtysh, append(client[1:], "configure terminal\nbfd\nprofile p\nshutdown")...)
	r.wait(m, "sessions that are down", func(ports []port.Port) bool {
		s := ports[0].Statics
		return s[0].Session.State == "down" && s[1].Session.State == "down" && s[2].Session.State == "down"
	})
	r.wantFlaps(m, 0, 0, 0) // AdminDown is no failure
}
