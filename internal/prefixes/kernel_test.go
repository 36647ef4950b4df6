package prefixes

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/sirupsen/logrus/hooks/test"
	"go.uber.org/goleak"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

var ownFIB = config.FIB{Enabled: true, Table: 254, Protocol: 80}

// ip runs commands of iproute2 in the tests' private namespace.
func ip(t testing.TB, commands ...string) {
	t.Helper()
	testenv.NeedIsolation(t)
	batch := exec.Command(testenv.Program(t, "ip", "iproute2"), "-batch", "-")
	batch.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if output, err := batch.CombinedOutput(); err != nil {
		t.Fatalf("ip: %v: %s", err, output)
	}
}

// The ends get distinct indexes from the kernel, so carrier changes are prompt.
var plugIn = []string{"link add port0 type veth peer name far0", "link set port0 up", "link set far0 up"}

// withPort gives a test the interface port0, and removes what hangs on it afterwards.
func withPort(t testing.TB, commands ...string) {
	t.Helper()
	ip(t, plugIn...)
	t.Cleanup(func() { ip(t, "link del port0") })
	ip(t, commands...)
}

// openWatcher returns a watcher that has read the kernel, but follows it only after start.
func openWatcher(t testing.TB, entries ...config.Prefix) *Watcher {
	t.Helper()
	testenv.NeedIsolation(t)
	before := goleak.IgnoreCurrent()
	log, _ := test.NewNullLogger()
	w, err := open(entries, ownFIB, log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		w.Close()
		w.Close()
		goleak.VerifyNone(t, before)
	})
	return w
}

func watch(t testing.TB, entries ...config.Prefix) *Watcher {
	t.Helper()
	w := openWatcher(t, entries...)
	w.start()
	return w
}

func cidrs(list string) (prefixes []netip.Prefix) {
	for text := range strings.FieldsSeq(list) {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}

func holds(w *Watcher, want string) error {
	var got []netip.Prefix
	for _, entry := range w.Current() {
		got = append(got, entry.Prefix)
	}
	if !slices.Equal(got, cidrs(want)) {
		return fmt.Errorf("has %v, want [%s]", got, want)
	}
	return nil
}

// after runs commands, and waits until the watcher has the wanted prefixes.
func after(t *testing.T, w *Watcher, want string, commands ...string) {
	t.Helper()
	ip(t, commands...)
	testenv.Eventually(t, func() error { return holds(w, want) })
}

func awaitCount(t testing.TB, w *Watcher, want int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := len(w.Current()); got != want {
			return fmt.Errorf("has %d prefixes, want %d", got, want)
		}
		return nil
	})
}

// manyRoutes returns commands for count host routes of one family, numbered from first.
func manyRoutes(verb string, ipv6 bool, first, count int, options string) []string {
	commands := make([]string, count)
	for i := range commands {
		n := first + i
		address := netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
		if ipv6 {
			address = netip.AddrFrom16([16]byte{0: 0xfd, 13: byte(n >> 16), 14: byte(n >> 8), 15: byte(n)})
		}
		commands[i] = fmt.Sprintf("route %s %v dev port0 %s", verb, address, options)
	}
	return commands
}
