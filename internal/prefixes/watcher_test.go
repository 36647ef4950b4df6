package prefixes

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

var mainTable = config.Prefix{Import: &config.Import{Table: unix.RT_TABLE_MAIN}}

func TestFirstReadingIsCompleteAndMerged(t *testing.T) {
	ip(t, "addr add 192.0.2.1/32 dev lo", "addr add 192.0.2.2/32 dev lo", "addr add 2001:db8::1/128 dev lo nodad",
		"route add blackhole 192.0.2.1/32", "route add blackhole 10.0.0.0/8")
	defer ip(t, "addr flush dev lo scope global", "route del 192.0.2.1/32", "route del 10.0.0.0/8")
	p := cidrs("0.0.0.0/0 10.0.0.0/8 192.0.2.1/32 192.0.2.2/32 2001:db8::1/128")
	log, _ := test.NewNullLogger()
	w, err := Watch([]config.Prefix{
		{Import: mainTable.Import, Metric: 1, Tag: 7}, {Interface: "l?", Metric: 2}, {Interface: "lo", Metric: 3},
		{CIDR: p[3], Metric: 4}, {CIDR: p[0], Tag: 5}, {CIDR: p[0]},
	}, ownFIB, log)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	want := []Entry{{p[0], 0, 5, false, nil}, {p[1], 1, 7, true, nil}, {p[2], 2, 0, false, nil}, {p[3], 4, 0, false, nil}, {p[4], 2, 0, false, nil}}
	if got := w.Current(); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestInterfaceAddresses(t *testing.T) {
	w := watch(t, config.Prefix{Interface: "port*"})
	const both = "10.1.0.0/24 2001:db8:1::/64"
	addresses := []string{"addr add 10.1.0.1/24 dev port0", "addr add 10.1.0.2/24 dev port0", "addr add 2001:db8:1::1/64 dev port0 nodad"}
	withPort(t, "addr add 169.254.0.1/16 dev port0", "addr add 10.9.0.1/24 dev port0 scope link", "addr add 10.8.0.1/24 dev far0")
	after(t, w, both, addresses...)
	<-w.Changed()
	after(t, w, "", "link set far0 down")
	after(t, w, both, "link set far0 up")
	after(t, w, "", "link set port0 down")
	after(t, w, "10.1.0.0/24", "link set port0 up")
	after(t, w, "", "link set port0 down", "link set port0 name other0", "link set other0 up")
	after(t, w, both, slices.Concat([]string{"link del other0"}, plugIn, addresses)...)
	after(t, w, "10.1.0.0/24", "addr del 10.1.0.2/24 dev port0", "addr del 2001:db8:1::1/64 dev port0")
	after(t, w, "10.1.0.0/24 10.2.0.1/32 10.3.0.1/32", "addr add 10.2.0.1 peer 10.3.0.1/32 dev port0")
}

func TestAddressesMustPassDAD(t *testing.T) {
	withPort(t, "addr add 2001:db8:1::1/64 dev far0 nodad")
	w := watch(t, config.Prefix{Interface: "port0"})
	ip(t, "addr add 2001:db8:1::1/64 dev port0")
	testenv.Eventually(t, func() error {
		addresses, err := netlink.AddrList(nil, netlink.FAMILY_V6)
		if !slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.Flags&unix.IFA_F_DADFAILED != 0 }) {
			return errors.Join(err, errors.New("no address has failed DAD"))
		}
		return nil
	})
	after(t, w, "2001:db8:2::/64", "addr add 2001:db8:2::1/64 dev port0")

	if err := os.WriteFile("/proc/sys/net/ipv6/conf/port0/dad_transmits", []byte("1000"), 0); err != nil {
		t.Fatal(err)
	}
	after(t, w, "10.1.0.0/24 2001:db8:2::/64", "addr add 2001:db8:3::1/64 dev port0", "addr add 10.1.0.1/24 dev port0")
}

func TestImportSelection(t *testing.T) {
	withPort(t, "addr add 192.0.2.1/24 dev port0", "addr add 2001:db8::1/64 dev port0 nodad",
		"route add default via 192.0.2.2 proto bgp", "route add ::/0 via 2001:db8::2 proto bgp",
		"route add 10.1.0.0/16 dev port0 proto static", "route add 10.1.0.0/16 dev port0 proto static metric 9",
		"route add 10.2.0.0/16 dev port0 proto 80", "route add fd02::/16 dev port0 proto 80",
		"route add 10.3.0.0/16 dev port0 table 1000", "route add local 10.4.0.0/16 dev port0 table main",
		"route add 10.5.0.0/16 tos 0x10 dev port0", "route add fd05::/16 from fd06::/16 dev port0",
		"route add 224.0.0.0/4 dev port0", "route add 169.254.0.0/16 dev port0")
	for _, c := range []struct {
		selection    config.Import
		filter, want string
	}{
		{config.Import{Table: 254}, "", "0.0.0.0/0 10.1.0.0/16 ::/0"},
		{config.Import{Table: 254}, "10.0.0.0/8 ::/1", "10.1.0.0/16"},
		{config.Import{Table: 254, Protocol: unix.RTPROT_BGP}, "", "0.0.0.0/0 ::/0"},
		{config.Import{Table: 254, Protocol: unix.RTPROT_KERNEL}, "", "192.0.2.0/24 2001:db8::/64"},
		{config.Import{Table: 254, Protocol: ownFIB.Protocol}, "", ""},
		{config.Import{Table: 1000}, "", "10.3.0.0/16"},
		{config.Import{Table: 1001}, "", ""},
	} {
		t.Run(fmt.Sprint(c.selection, c.filter), func(t *testing.T) {
			after(t, watch(t, config.Prefix{Import: &c.selection, Filter: cidrs(c.filter)}), c.want)
		})
	}
}

func TestImportsFollowSilentChanges(t *testing.T) {
	withPort(t)
	w := watch(t, config.Prefix{Import: &config.Import{Table: 254, Protocol: unix.RTPROT_BOOT}})
	const address, route, imported = "addr replace 192.0.2.1/24 dev port0", "route add 10.1.0.0/16 via 192.0.2.2", "10.1.0.0/16"
	after(t, w, imported, address, route)
	after(t, w, "", "addr flush dev port0")
	after(t, w, imported, address, route)
	after(t, w, "", "link set port0 down")
	after(t, w, imported, "link set port0 up", route)
	after(t, w, "", "route replace 10.1.0.0/16 via 192.0.2.2 proto static")
	after(t, w, "10.2.0.0/16", "nexthop add id 1 via 192.0.2.2 dev port0", "route add 10.2.0.0/16 nhid 1")
	after(t, w, "", "nexthop del id 1")

	const all = "10.3.0.0/16 10.4.0.0/16 fd03::/16 fd04::/16"
	after(t, w, all, "route add 10.3.0.0/16 dev port0", "route add 10.4.0.0/16 nexthop via 192.0.2.2 nexthop via 192.0.2.3",
		"route add fd03::/16 dev port0", "route add fd04::/16 nexthop via fe80::2 dev port0 nexthop via fe80::3 dev port0")
	after(t, w, "", "link set far0 down")
	after(t, w, all, "link set far0 up")
	after(t, w, "", slices.Concat([]string{"link del port0"}, plugIn)...)
}

func TestConfigure(t *testing.T) {
	withPort(t, "addr add 10.1.0.1/24 dev port0")
	w := watch(t, config.Prefix{CIDR: cidrs("10.1.0.0/24")[0]})
	w.Configure([]config.Prefix{{Interface: "port0", Metric: 5}, mainTable})
	testenv.Eventually(t, func() error {
		if got := w.Current(); len(got) != 1 {
			t.Fatalf("the prefix went on its way from one entry to another: %v", got)
		} else if got[0].Metric != 5 {
			return errors.New("the metric is still the old one")
		}
		return nil
	})
	after(t, w, "10.1.0.0/24 10.2.0.0/16", "route add 10.2.0.0/16 dev port0")
	w.Configure([]config.Prefix{mainTable})
	after(t, w, "10.2.0.0/16")
	w.Configure(nil)
	after(t, w, "")
}

func TestUnreadableSourceKeepsItsPrefixes(t *testing.T) {
	withPort(t, "route add 10.2.0.0/16 dev port0")
	w := openWatcher(t, mainTable)
	log, hook := test.NewNullLogger()
	working := w.dumper
	defer func() { w.dumper = working }()
	broken, err := openDumper()
	if err != nil {
		t.Fatal(err)
	}
	broken.close()
	w.log, w.dumper = log, broken

	w.adopt([]config.Prefix{mainTable, {CIDR: cidrs("10.1.0.0/24")[0]}})
	for range 2 {
		if w.refresh(staleKernel|staleConfiguration) == nil {
			t.Fatal("a closed socket was read")
		}
	}
	if err := holds(w, "10.1.0.0/24 10.2.0.0/16"); err != nil || len(hook.AllEntries()) != 1 {
		t.Errorf("%v; %d log lines, want 1", err, len(hook.AllEntries()))
	}
}

// drain takes the queued events, and reports whether some were lost.
func drain(w *Watcher) (count int, lost bool) {
	for buffer := make([]byte, 4096); ; count++ {
		if _, _, err := unix.Recvfrom(w.events.GetFd(), buffer, unix.MSG_DONTWAIT); err != nil {
			return count, errors.Is(err, unix.ENOBUFS)
		}
	}
}

func TestOwnRoutesCauseNoEvents(t *testing.T) {
	withPort(t)
	w := openWatcher(t, mainTable)
	ip(t, slices.Concat(manyRoutes("add", false, 0, 2000, "proto 80"), manyRoutes("del", false, 0, 2000, "proto 80"))...)
	// A few events of the new port may still arrive.
	if count, lost := drain(w); lost || count > 50 {
		t.Errorf("%d events; overflow: %v", count, lost)
	}
}

func TestLostEventsCauseAReading(t *testing.T) {
	withPort(t)
	w := openWatcher(t, mainTable)
	if err := unix.SetsockoptInt(w.events.GetFd(), unix.SOL_SOCKET, unix.SO_RCVBUF, 0); err != nil {
		t.Fatal(err)
	}
	drain(w)
	// Routes of another table fill the socket, so the one that matters is lost.
	ip(t, append(manyRoutes("add", false, 0, 100, "table 9"), "route add 10.2.0.0/16 dev port0")...)
	w.listening.Go(w.listen)
	testenv.Eventually(t, func() error {
		if staleness(w.stale.Load()) != staleKernel {
			return errors.New("the loss went unnoticed")
		}
		return nil
	})
	w.running.Go(w.run)
	after(t, w, "10.2.0.0/16")
}

func TestManyRoutes(t *testing.T) {
	withPort(t)
	w := watch(t, mainTable)
	ip(t, slices.Concat(manyRoutes("add", false, 0, 90_000, ""), manyRoutes("add", true, 0, 10_000, ""))...)
	awaitCount(t, w, 100_000)
	if !slices.IsSortedFunc(w.Current(), func(a, b Entry) int { return a.Prefix.Compare(b.Prefix) }) {
		t.Error("the prefixes are not sorted")
	}
	ip(t, "link set port0 down")
	awaitCount(t, w, 0)
}

// Our own routes move from before the imported ones to behind them, which makes dumps skip.
func TestOtherChangesWithdrawNothing(t *testing.T) {
	const ours, imported = 4000, 4000
	withPort(t, slices.Concat(manyRoutes("add", true, 0, ours, "proto 80"), manyRoutes("add", true, ours, imported, ""))...)
	w := openWatcher(t, mainTable)
	link, err := netlink.LinkByName("port0")
	if err != nil {
		t.Fatal(err)
	}
	routes, err := netlink.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Protocol: 80, LinkIndex: link.Attrs().Index}, netlink.RT_FILTER_PROTOCOL)
	if err != nil || len(routes) != ours {
		t.Fatal(len(routes), err)
	}
	done := make(chan error, 1)
	go func() {
		var err error
		for i := range routes {
			moved := routes[i]
			moved.Dst = &net.IPNet{IP: slices.Clone(moved.Dst.IP), Mask: moved.Dst.Mask}
			moved.Dst.IP[1] = 1
			err = errors.Join(err, netlink.RouteDel(&routes[i]), netlink.RouteAdd(&moved))
		}
		done <- err
	}()
	var short []string
	for len(done) == 0 {
		if err := w.refresh(staleRoutes); err != nil || len(w.Current()) != imported {
			short = append(short, fmt.Sprint(len(w.Current()), err))
		}
	}
	if err := <-done; err != nil || len(short) > 0 {
		t.Errorf("readings that lacked routes: %s (%v)", strings.Join(short, ", "), err)
	}
	ip(t, manyRoutes("del", true, ours, 1, "")...)
	if err := w.refresh(staleRoutes); err != nil || len(w.Current()) != imported-1 {
		t.Errorf("an undisturbed reading has %d routes, want %d (%v)", len(w.Current()), imported-1, err)
	}
}

func TestDoubtIsBounded(t *testing.T) {
	s := source{found: cidrs("10.0.0.0/8 fd01::/16 fd02::/16 fd03::/16")}
	now := time.Unix(0, 0)
	for i, step := range []struct{ dumped, want string }{
		{"fd01::/16", "fd01::/16 fd02::/16 fd03::/16"},
		{"fd01::/16 fd02::/16", "fd01::/16 fd02::/16 fd03::/16"},
		{"fd01::/16", "fd01::/16 fd02::/16 fd03::/16"},
		{"fd01::/16", "fd01::/16 fd02::/16 fd03::/16"},
		{"fd01::/16", "fd01::/16 fd02::/16"},
	} {
		if s.found = s.keepDoubtful(cidrs(step.dumped), now); !slices.Equal(s.found, cidrs(step.want)) {
			t.Errorf("after dump %d: %v, want %s", i+1, s.found, step.want)
		}
		now = now.Add(time.Second)
	}
}

func BenchmarkRead100kRoutes(b *testing.B) {
	withPort(b, manyRoutes("add", false, 0, 100_000, "")...)
	w := openWatcher(b, mainTable)
	for b.Loop() {
		if err := w.refresh(staleKernel | staleConfiguration); err != nil {
			b.Fatal(err)
		}
	}
}
