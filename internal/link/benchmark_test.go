package link

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
)

// peersVariable makes the test program play that many neighbours, so that their
// CPU time is not counted.
const peersVariable = "BGPSPF_TEST_LINK_PEERS"

func runPeers(count string) {
	peers, _ := strconv.Atoi(count)
	for i := range peers {
		if _, err := Start(testSettings(2+i, fmt.Sprint("b", i)), quietLog()); err != nil {
			panic(err)
		}
		time.Sleep(time.Second / time.Duration(peers)) // real neighbours do not start in step
	}
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func BenchmarkIdle(b *testing.B) {
	for _, count := range []int{8, 32} {
		b.Run(fmt.Sprint(count, "links"), func(b *testing.B) {
			n := newNetwork(b)
			for i := range count {
				n.cable(fmt.Sprint("a", i), fmt.Sprint("b", i))
			}
			peers := exec.Command("/proc/self/exe")
			peers.Env = append(os.Environ(), fmt.Sprint(peersVariable, "=", count))
			input, err := peers.StdinPipe()
			if err != nil || peers.Start() != nil {
				b.Fatal("cannot start the neighbours")
			}
			defer func() { input.Close(); _ = peers.Wait() }()
			n.waitUsable(count, n.start(testSettings(1, "a*")))
			time.Sleep(2 * time.Second)
			before := cpuTime()
			for b.Loop() {
				time.Sleep(time.Second)
			}
			b.ReportMetric(100*float64(cpuTime()-before)/float64(b.Elapsed()), "%core")
		})
	}
}

// BenchmarkReaction times events from their start until Changed delivers them.
func BenchmarkReaction(b *testing.B) {
	n := newNetwork(b)
	n.cable("a0", "b0")
	far, err := netlink.LinkByName("b0")
	if err != nil {
		b.Fatal(err)
	}
	address, _ := netlink.ParseAddr("fe80::2/64")
	address.Flags = syscall.IFA_F_NODAD

	times := map[string][]time.Duration{}
	for b.Loop() {
		a, peer := n.start(testSettings(1, "a*")), (*Manager)(nil)
		measure := func(name string, usable int, event func()) {
			done := make(chan time.Time)
			go func() {
				for usableLinks(a.Ports()) != usable {
					<-a.Changed()
				}
				done <- time.Now()
			}()
			began := time.Now()
			event()
			times[name] = append(times[name], (<-done).Sub(began))
			time.Sleep(200 * time.Millisecond)
		}
		measure("start", 1, func() { peer = n.start(testSettings(2, "b*")) })
		measure("carrier-loss", 0, func() { _ = netlink.LinkSetDown(far) })
		measure("carrier-return", 1, func() { _, _ = netlink.LinkSetUp(far), netlink.AddrAdd(far, address) })
		restore := n.drop("a0", "")
		measure("silent-cut", 0, func() {})
		restore()
		measure("silent-return", 1, func() {})
		peer.Close()
		a.Close()
	}
	for name, all := range times {
		slices.Sort(all)
		b.ReportMetric(all[len(all)/2].Seconds()*1000, "ms/"+name)
		b.ReportMetric(all[len(all)-1].Seconds()*1000, "worst-ms/"+name)
	}
}

// BenchmarkHeldBackCarrier flaps a veth whose ends have the same index, which the
// kernel treats like a physical port: it holds back all changes but one a second.
func BenchmarkHeldBackCarrier(b *testing.B) {
	n := newNetwork(b)
	n.addFarNamespace()
	n.ip("link add a0 index 900 group %s up type veth peer name b0 index 900 netns far", testGroup)
	namespace, err := netns.GetFromName("far")
	if err != nil {
		b.Fatal(err)
	}
	defer namespace.Close()
	far, err := netlink.NewHandleAt(namespace, syscall.NETLINK_ROUTE)
	if err != nil {
		b.Fatal(err)
	}
	defer far.Close()
	peer := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 900}}

	m := n.start(testSettings(1, "a0"))
	set := func(change func(netlink.Link) error, carrier bool) {
		if err := change(peer); err != nil {
			b.Fatal(err)
		}
		for m.Ports()[0].Carrier != carrier {
			<-m.Changed()
		}
	}
	set(far.LinkSetUp, true)
	for b.Loop() {
		set(far.LinkSetDown, false)
		set(far.LinkSetUp, true)
	}
	b.ReportMetric(b.Elapsed().Seconds()*1000/float64(2*b.N), "ms/change")
}
