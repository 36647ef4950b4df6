package link

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestParallelLinksWithOneLinkLocalAddress(t *testing.T) {
	n := newNetwork(t)
	for i := range 4 {
		n.cable(fmt.Sprint("a", i), fmt.Sprint("b", i))
	}
	a, b := n.startPair(4)
	for i, p := range a.Ports() {
		if got := p.Neighbors[0]; got.LinkID != b.Ports()[i].ID || got.PortName != fmt.Sprint("b", i) || got.BFD.State != "up" || p.Speed != 10e9 {
			t.Fatalf("wrong description: %+v", p)
		}
	}

	restore := n.drop("a1", "")
	n.waitUsable(3, a, b)
	restore()
	n.waitUsable(4, a, b)

	n.ip("link set b2 down")
	n.waitUsable(3, a, b)
	n.waitProblem(a, "no carrier")
	n.raise("b2", "fe80::2/64")
	n.waitUsable(4, a, b)
	n.wantFlaps(a, 0, 1, 1, 0)
	n.wantFlaps(b, 0, 1, 1, 0)

	b.Close()
	n.wait(a, "no neighbours", func(ports []port.Port) bool { return len(conditions(ports)) == 4 })
	if timeouts := a.Counters().BFD.Timeouts; timeouts != 1 {
		t.Fatalf("%d BFD timeouts, want only that of the silent cut", timeouts)
	}
}

func TestPacketsAreMarked(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	n.drop("a0", "meta l4proto udp ip6 dscp != cs6")
	n.drop("b0", "udp dport 3784 udp sport < 49152")
	n.startPair(1)
}

func TestForwardedBFDPacketIsRefused(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	a, b := n.startPair(1)
	n.waitBFDPackets(a, 2)
	refused := a.Counters().BFD.Refused

	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM, 0) // its hop limit is 64
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(fd)
	down := []byte{0x20, 0x40, 3, 24, 0, 0, 0, 1, 0, 0, 0, 0, 0, 15, 66, 64, 0, 15, 66, 64, 0, 0, 0, 0}
	to := &unix.SockaddrInet6{Addr: a.Ports()[0].LinkLocal.As16(), Port: 3784, ZoneId: uint32(b.Ports()[0].Index)}
	if err := unix.Sendto(fd, down, 0, to); err != nil {
		t.Fatal(err)
	}
	n.wait(a, "a refusal", func([]port.Port) bool { return a.Counters().BFD.Refused > refused })
	n.wantFlaps(a, 0)
}

func TestInterfacesComeAndGo(t *testing.T) {
	n := newNetwork(t)
	settings := testSettings(1, "a*")
	settings.Links = append(settings.Links, config.DefaultLink("lo"))
	settings.LinkIDs = map[string]uint32{"a0": 41}
	a, b := n.start(settings), n.start(testSettings(2, "b*"))
	if len(a.Ports()) != 0 {
		t.Fatalf("lo is a port: %+v", a.Ports())
	}
	for range 2 {
		n.cable("a0", "b0")
		n.waitUsable(1, a, b)
		if id := a.Ports()[0].ID; id != 41 {
			t.Fatalf("link ID %d, want the stored 41", id)
		}
		n.ip("link delete a0")
		n.wait(a, "no port", func(ports []port.Port) bool { return len(ports) == 0 })
		n.waitUsable(0, b)
	}

	n.cable("other", "b0")
	n.ip("link set other down\nlink set other name a1")
	n.waitProblem(a, "the interface is down")
	n.raise("a1", "fe80::1/64")
	n.ip("address add 198.51.100.1/31 dev a1")
	n.wait(b, "the new name and address", func(ports []port.Port) bool {
		return usableLinks(ports) == 1 && ports[0].Neighbors[0].LinkID == 42 && fmt.Sprint(ports[0].Neighbors[0].Addresses) == "[198.51.100.1/31]"
	})

	a.Configure(testSettings(1, "none"))
	n.waitUsable(0, a, b)
	a.Configure(testSettings(3, "a*"))
	n.wait(b, "the new identity", func(ports []port.Port) bool { return usableLinks(ports) == 1 && ports[0].Neighbors[0].Name == "node3" })
}

func TestLostNetlinkEvents(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	n.cable("a1", "b1")
	gate := make(chan struct{}, 1)
	gate <- struct{}{}
	w, err := watch(testSettings(1, "a*").Links, func() { <-gate })
	if err != nil {
		t.Fatal(err)
	}
	defer w.close()
	_ = w.raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, 1) })
	if err != nil {
		t.Fatal(err)
	}
	n.ip("%slink delete a1\nlink set a0 mtu 4000", strings.Repeat("link set a0 mtu 2000\nlink set a0 mtu 3000\n", 20))
	close(gate)
	testenv.Eventually(t, func() error {
		if got := *w.current(); len(got) != 1 || got[0].mtu != 4000 || len(got[0].addresses) != 1 || w.resyncs.Load() == 0 {
			return fmt.Errorf("after %d dumps: %+v", w.resyncs.Load(), got)
		}
		return nil
	})
}

func TestDuplicateAddressDetection(t *testing.T) {
	n := newNetwork(t)
	n.plug("a0", "b0")
	n.raise("b0", "fe80::2/64")
	n.raise("a0", "2001:db8::1/64")
	a, b := n.start(testSettings(1, "a*")), n.start(testSettings(2, "b*"))
	n.waitProblem(a, "no IPv6 link-local address")

	n.ip("address add fe80::2/64 dev a0")
	n.waitProblem(a, "duplicate address detection failed")
	if sent := a.Counters().HellosSent; sent != 0 {
		t.Fatalf("%d hellos were sent from some other address", sent)
	}
	n.ip("address delete fe80::2/64 dev a0\naddress add fe80::1/64 dev a0")
	n.waitUsable(1, a, b)
	if c := a.Counters(); c.HelloSendErrors != 0 || b.Ports()[0].Neighbors[0].LinkLocal != netip.MustParseAddr("fe80::1") {
		t.Fatalf("%+v, %+v", c, b.Ports())
	}
}

func TestJumboPortsThroughANarrowBridge(t *testing.T) {
	n := newNetwork(t)
	n.plug("a0", "x0")
	n.plug("b0", "x1")
	n.ip("link add bridge0 group %s up type bridge\nlink set x0 master bridge0 up\nlink set x1 master bridge0 up\n"+
		"link set a0 mtu 9000\nlink set b0 mtu 9000", testGroup)
	n.raise("a0", "fe80::1/64")
	n.raise("b0", "fe80::2/64")
	a, b := n.start(testSettings(1, "a*")), n.start(testSettings(2, "b*"))
	n.wait(a, "repeated probes", func([]port.Port) bool { return a.Counters().HellosReceived > 8 })
	n.waitProblem(a, "packets of 9000 bytes")
	n.wantFlaps(a, 0)

	n.ip("link set b0 mtu 1500")
	n.waitUsable(1, a, b)
	n.wait(a, "the neighbour's MTU", func(ports []port.Port) bool { return len(ports[0].Neighbors) == 1 && ports[0].Neighbors[0].MTU == 1500 })
}

func TestLoopedCableAndDuplicateIDAreLogged(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "a1")
	n.cable("a2", "b0")
	log, hook := logtest.NewNullLogger()
	a, err := Start(testSettings(1, "a*"), log)
	if err != nil {
		t.Fatal(err)
	}
	defer a.Close()
	n.start(testSettings(1, "b*"))
	for _, text := range []string{`looped back to our own port "a1"`, "duplicate router ID"} {
		n.waitProblem(a, text)
		n.wait(a, "a log line", func([]port.Port) bool {
			return slices.ContainsFunc(hook.AllEntries(), func(e *logrus.Entry) bool { return strings.Contains(fmt.Sprint(e.Data["problem"]), text) })
		})
	}
	n.wantFlaps(a)
}

func TestRestartWithPause(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	a, b := n.startPair(1)
	signals := port.Signals{AddMetric: 9}
	b.SetSignals(map[port.Key]port.Signals{{Port: 1, Neighbor: testSettings(1, "").ID}: signals})
	n.wait(a, "signals", func(ports []port.Port) bool { return ports[0].Neighbors[0].Signals == signals })

	resumed := testSettings(2, "b*")
	resumed.Resuming = true
	for round := range 10 {
		b.Pause(time.Minute)
		n.waitProblem(a, "restarting")
		b.Close()
		n.wantFlaps(b, 0)
		if round == 0 {
			n.waitBFDPackets(a, 2)
		}
		b = n.start(resumed)
		n.waitUsable(1, b)
		n.wait(a, "the end of the pause", func(ports []port.Port) bool { return !ports[0].Neighbors[0].Paused })
	}
	n.wantFlaps(a, 0)
	if got := a.Ports()[0].Neighbors[0]; got.Signals != signals || got.BFD.State != "up" {
		t.Fatalf("after the restarts: %+v", got)
	}
}

func TestReloadResetsNothing(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	a, b := n.startPair(1)
	for _, edit := range []func(*config.Link){
		func(*config.Link) {},
		func(l *config.Link) { l.Metric, l.HelloInterval = 5, 2*time.Second },
		func(l *config.Link) { l.BFDInterval = 200 * time.Millisecond },
		func(l *config.Link) { l.BFD = false },
		func(l *config.Link) { l.BFDMultiplier = 5 },
	} {
		settings := testSettings(1, "a*")
		link := &settings.Links[0]
		edit(link)
		a.Configure(settings)
		var want port.Liveness
		if link.BFD {
			want = port.Liveness{State: "up", Interval: link.BFDInterval, DetectTime: time.Duration(link.BFDMultiplier) * link.BFDInterval}
		}
		n.wait(a, "the settings", func(ports []port.Port) bool { return ports[0].Config.Metric == link.Metric })
		n.wait(b, "the timers", func(ports []port.Port) bool { return ports[0].Neighbors[0].BFD == want })
	}
	n.waitBFDPackets(a, 6)
	n.wantFlaps(a, 0)
	n.wantFlaps(b, 0)
}

func TestTenMillisecondBFD(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	start := func(number int, pattern string) *Manager {
		settings := testSettings(number, pattern)
		// The high multiplier is for busy test machines.
		settings.Links[0].BFDInterval, settings.Links[0].BFDMultiplier = 10*time.Millisecond, 40
		return n.start(settings)
	}
	a, b := start(1, "a*"), start(2, "b*")
	n.waitUsable(1, a, b)
	n.waitBFDPackets(a, 50)
	if got := a.Ports()[0].Neighbors[0]; got.BFD.Interval != 10*time.Millisecond || got.Flaps != 0 {
		t.Fatalf("%+v", got)
	}
}

func TestBFDPortInUseIsExplained(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	a := n.start(testSettings(1, "a*"))
	holder, err := onehop.Open(a.Ports()[0].Index, netip.MustParseAddrPort("[::]:3784"))
	if err != nil {
		t.Fatal(err)
	}
	b := n.start(testSettings(2, "b*"))
	n.waitProblem(a, "another program holds UDP port 3784")
	holder.Close()
	n.waitUsable(1, a, b)
}

func TestExcessPacketsHurtNoOtherPort(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	n.cable("a1", "b1")
	a, b := n.startPair(2)
	settings := testSettings(1, "a*")
	settings.Limits.PacketRate = 100
	a.Configure(settings)

	socket, source, bfdPort := n.socket(b.Ports()[0]), b.Ports()[0].LinkLocal, netip.AddrPortFrom(a.Ports()[0].LinkLocal, 3784)
	var hellosToo atomic.Bool
	n.repeat(1, func() {
		if hellosToo.Load() {
			_ = socket.SendFrom(source, helloGroup, []byte("not a hello"))
		}
		_ = socket.SendFrom(source, bfdPort, []byte("not BFD"))
	})
	n.waitProblem(a, "dropping BFD packets: packet-rate is 100")
	hellosToo.Store(true)
	n.waitProblem(a, "dropping hellos: packet-rate is 100")
	n.wait(a, "counts", func([]port.Port) bool { c := a.Counters(); return c.BFD.RateLimited > 0 && c.HellosRateLimited > 0 })
	n.waitBFDPackets(a, 16)
	if got := a.Ports()[1].Neighbors[0]; !got.Usable || got.Flaps != 0 {
		t.Fatalf("the other port suffered: %+v", got)
	}
}

func TestBFDUnderCPULoad(t *testing.T) {
	n := newNetwork(t)
	n.cable("a0", "b0")
	n.cable("a1", "b1")
	a, b := n.startPair(2)
	n.repeat(2*runtime.GOMAXPROCS(0), func() {
		garbage := map[int][]byte{}
		for i := range 100_000 {
			garbage[i] = make([]byte, 64)
		}
	})
	n.waitBFDPackets(a, 50)
	n.drop("a1", "udp dport 3784")
	n.waitUsable(1, a, b)
	n.waitProblem(a, "BFD is down")
	n.wantFlaps(a, 0, 1)
	n.wantFlaps(b, 0, 1)
	t.Logf("%+v", a.Counters().BFD)
}
