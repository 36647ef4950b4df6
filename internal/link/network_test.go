package link

import (
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/sirupsen/logrus"
	"go.uber.org/goleak"

	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) {
	if count := os.Getenv(peersVariable); count != "" {
		runPeers(count)
		return
	}
	os.Exit(testenv.RunIsolated(m))
}

// network is the test's private namespace. Managers share it: each has its own
// ends of the cables, and link-local traffic still crosses them.
type network struct {
	testing.TB
	ipProgram string
}

const testGroup = "99" // of the interfaces that a test makes

func newNetwork(t testing.TB) network {
	t.Helper()
	testenv.NeedIsolation(t)
	n := network{t, testenv.Program(t, "ip", "iproute2")}
	running := goleak.IgnoreCurrent()
	t.Cleanup(func() {
		_ = exec.Command(n.ipProgram, "link", "delete", "group", testGroup).Run() // there may be none left
		goleak.VerifyNone(t, running)
	})
	return n
}

func (n network) run(input string, program string, args ...string) string {
	n.Helper()
	command := exec.Command(program, args...)
	command.Stdin = strings.NewReader(input)
	out, err := command.CombinedOutput()
	if err != nil {
		n.Fatalf("%s %v %s: %v\n%s", program, args, input, err, out)
	}
	return string(out)
}

// ip runs commands, one a line.
func (n network) ip(format string, args ...any) {
	n.Helper()
	n.run(fmt.Sprintf(format, args...)+"\n", n.ipProgram, "-batch", "-")
}

// plug makes a cable whose ends are down and have no address.
func (n network) plug(a, b string) {
	n.Helper()
	n.ip("link add %[1]s group %[3]s type veth peer name %[2]s group %[3]s\n"+
		"link set %[1]s addrgenmode none\nlink set %[2]s addrgenmode none", a, b, testGroup)
}

func (n network) raise(name, address string) {
	n.Helper()
	n.ip("link set %[1]s up\naddress add %[2]s dev %[1]s nodad", name, address)
}

func (n network) cable(a, b string) {
	n.Helper()
	n.plug(a, b)
	n.raise(a, "fe80::1/64")
	n.raise(b, "fe80::2/64")
}

// addFarNamespace makes the namespace "far", under a private /run.
func (n network) addFarNamespace() {
	n.Helper()
	if err := syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		testenv.Missing(n, "permission to mount a private /run")
	}
	n.Cleanup(func() { _ = syscall.Unmount("/run", syscall.MNT_DETACH) })
	n.ip("netns add far")
}

// drop discards what arrives on an interface and matches, until the result is called.
func (n network) drop(name, match string) (restore func()) {
	n.Helper()
	nft := testenv.Program(n, "nft", "nftables")
	n.run(fmt.Sprintf("table inet %[1]s { chain c { type filter hook input priority 0; iifname %[1]s %[2]s drop; }; }\n", name, match), nft, "-f", "-")
	restore = func() {
		n.run(fmt.Sprintf("add table inet %[1]s\ndelete table inet %[1]s\n", name), nft, "-f", "-")
	}
	n.Cleanup(restore)
	return restore
}

func quietLog() *logrus.Logger {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return log
}

func (n network) start(settings Settings) *Manager {
	n.Helper()
	m, err := Start(settings, quietLog())
	if err != nil {
		n.Fatal(err)
	}
	n.Cleanup(m.Close)
	return m
}

// startPair starts a node on the ports a* and one on b*, and waits for their links.
func (n network) startPair(links int) (a, b *Manager) {
	n.Helper()
	a, b = n.start(testSettings(1, "a*")), n.start(testSettings(2, "b*"))
	n.waitUsable(links, a, b)
	return a, b
}

func (n network) wait(m *Manager, what string, holds func([]port.Port) bool) {
	n.Helper()
	testenv.Eventually(n, func() error {
		if ports := m.Ports(); !holds(ports) {
			return fmt.Errorf("want %s in %+v", what, ports)
		}
		return nil
	})
}

func usableLinks(ports []port.Port) (count int) {
	for _, c := range conditions(ports) {
		if c.usable {
			count++
		}
	}
	return count
}

func (n network) waitUsable(count int, managers ...*Manager) {
	n.Helper()
	for _, m := range managers {
		n.wait(m, fmt.Sprint(count, " usable links"), func(ports []port.Port) bool { return usableLinks(ports) == count })
	}
}

func (n network) waitProblem(m *Manager, text string) {
	n.Helper()
	n.wait(m, text, func(ports []port.Port) bool {
		for _, c := range conditions(ports) {
			if strings.Contains(c.problem, text) {
				return true
			}
		}
		return false
	})
}

// waitBFDPackets lets time pass in which a wrong timer would have fired.
func (n network) waitBFDPackets(m *Manager, count uint64) {
	n.Helper()
	target := m.Counters().BFD.Sent + count
	n.wait(m, "more BFD packets", func([]port.Port) bool { return m.Counters().BFD.Sent >= target })
}

func (n network) wantFlaps(m *Manager, want ...uint32) {
	n.Helper()
	var got []uint32
	for _, p := range m.Ports() {
		for _, neighbor := range p.Neighbors {
			got = append(got, neighbor.Flaps)
		}
		for _, s := range p.Statics {
			got = append(got, s.Flaps)
		}
	}
	if !slices.Equal(got, want) {
		n.Fatalf("flaps are %v, want %v: %+v", got, want, m.Ports())
	}
}

// repeat calls a function from several goroutines until the test ends.
func (n network) repeat(goroutines int, f func()) {
	var stop atomic.Bool
	done := make(chan struct{})
	for range goroutines {
		go func() {
			for !stop.Load() {
				f()
			}
			done <- struct{}{}
		}()
	}
	n.Cleanup(func() {
		stop.Store(true)
		for range goroutines {
			<-done
		}
	})
}

// socket opens a socket of the test's own on a port.
func (n network) socket(p port.Port) *onehop.Socket {
	n.Helper()
	s, err := onehop.Open(p.Index, netip.AddrPortFrom(p.LinkLocal, 0))
	if err != nil {
		n.Fatal(err)
	}
	n.Cleanup(s.Close)
	return s
}
