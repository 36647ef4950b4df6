package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	gobgp "github.com/osrg/gobgp/v3/api"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const (
	memoryCap = 128 << 20
	// untouchedMappings is room for the stacks of new threads, which the kernel's
	// limit on data counts though they are hardly used.
	untouchedMappings = 64 << 20
)

// cappedLine is a foreignLine whose daemons may use memoryCap. They are told so,
// the kernel refuses them much more, and the test fails if one ever held more.
type cappedLine struct {
	foreignLine
	sessions uint64 // between a and b, so far
}

func startCappedLine(t *testing.T, limits string) cappedLine {
	t.Helper()
	if os.Getenv("BGPSPF_RACE") != "" {
		t.Skip("the race detector's own memory would pass the cap")
	}
	t.Setenv("GOMEMLIMIT", strconv.Itoa(memoryCap))
	f := cappedLine{foreignLine: startLimitedLine(t, limits)}
	for _, name := range []string{"a", "b"} {
		n := f.Node(name)
		most := memoryOf(t, n, "VmData") - memoryOf(t, n, "RssAnon") + memoryCap + untouchedMappings
		must(t, unix.Prlimit(n.Daemon().PID(), unix.RLIMIT_DATA, &unix.Rlimit{Cur: most, Max: most}, nil))
	}
	f.sessions = f.neighbors("b")[0].GetEstablishments()
	return f
}

func memoryOf(t testing.TB, n *lab.Node, field string) uint64 {
	t.Helper()
	page, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Daemon().PID()))
	must(t, err)
	match := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(page)
	if match == nil {
		t.Fatalf("the daemon of %s has ended", n.Name)
	}
	kibibytes, err := strconv.ParseUint(string(match[1]), 10, 64)
	must(t, err)
	return kibibytes << 10
}

// stillRoutes checks that news cross a, both ways, with the flood in place.
func (f cappedLine) stillRoutes() {
	f.t.Helper()
	must(f.t, f.Node("a").SetPrefixes(announce("198.51.100.1/32")...))
	must(f.t, f.Node("b").SetPrefixes(announce("198.51.100.2/32")...))
	// A dump of the kernel's routes would take longer than the flood.
	testenv.Eventually(f.t, func() error { return f.Node("b").Ping(patient(f.t), netip.MustParseAddr("198.51.100.1")) })
	testenv.Eventually(f.t, func() error { return f.Node("a").Ping(patient(f.t), netip.MustParseAddr("198.51.100.2")) })
	if now := f.neighbors("b")[0].GetEstablishments(); now != f.sessions {
		f.t.Errorf("the session between a and b was reset %d times", now-f.sessions)
	}
	peakA, peakB := memoryOf(f.t, f.Node("a"), "VmHWM"), memoryOf(f.t, f.Node("b"), "VmHWM")
	f.t.Logf("peak memory: %d MiB, and %d MiB one hop on; %d NLRI held", peakA>>20, peakB>>20, int(f.metric("a", "lsdb_nlri")))
	if max(peakA, peakB) > memoryCap {
		f.t.Errorf("that is above the cap of %d MiB", memoryCap>>20)
	}
}

func numberedPrefix(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte(be32(11<<24+uint32(i)))), 32)
}

func numberedNode(i int) *lab.Node {
	n := &lab.Node{IPv4: numberedPrefix(i).Addr()}
	n.AS = 64999
	return n
}

// flood announces count NLRI, in UPDATEs of perUpdate that share an attribute,
// and returns when the daemon has dealt with all of them.
func (f foreignLine) flood(peer *scriptedPeer, count, perUpdate int, nlri, attribute func(i int) []byte) {
	f.t.Helper()
	var batch []byte
	for i := range count {
		if batch = append(batch, nlri(i)...); (i+1)%perUpdate == 0 {
			peer.announce(batch, attribute(i), sequenceTLV(1))
			batch = batch[:0]
		}
	}
	f.drain(peer)
}

// prefixesOf is quicker than prefixNLRI, which would outweigh the daemon's work.
func prefixesOf(n *lab.Node) func(int) []byte {
	nlri := prefixNLRI(n, sourceStatic, numberedPrefix(0))
	return func(i int) []byte { return append(nlri[:len(nlri)-4], numberedPrefix(i).Addr().AsSlice()...) }
}

func plainMetric(int) []byte { return tlv(tlvPrefixMetric, be32(0)) }

func TestFloodsUnderAMemoryCap(t *testing.T) {
	manyPrefixes := func(f cappedLine) { f.flood(f.x, 1_000_000, 80, prefixesOf(f.Node("x")), plainMetric) }
	manyNodes := func(f cappedLine) {
		f.flood(f.x, 300_000, 100, func(i int) []byte { return nodeNLRI(numberedNode(i)) }, func(int) []byte { return nil })
	}
	for _, c := range []struct {
		name, limits, refusal string
		flood                 func(cappedLine)
	}{
		{"per peer", "nlri-per-peer = 20000", "limits.nlri-per-peer", manyPrefixes},
		{"per originator", "nlri-per-originator = 20000", "limits.nlri-per-originator", manyPrefixes},
		{"nodes", "nodes = 2000", "limits.nodes", manyNodes},
		{"prefixes at the defaults", "", "limits.database-bytes", manyPrefixes},
		{"nodes at the defaults", "", "limits.database-bytes", manyNodes},
		{"links", "", "limits.database-bytes", func(f cappedLine) {
			f.flood(f.x, 300_000, 40, func(i int) []byte {
				return rawNLRI(2, sourceDirect, f.Node("x"), nodeDescriptor(257, numberedNode(i)), tlv(258, be32(1), be32(1)), tlv(1185, []byte{1}))
			}, func(int) []byte { return tlv(tlvLinkMetric, be32(1)) })
		}},
		{"huge attributes", "", "limits.database-bytes", func(f cappedLine) {
			padding := tlv(4000, make([]byte, 60_000))
			f.flood(f.x, 5000, 1, prefixesOf(f.Node("x")), func(i int) []byte { return slices.Concat(tlv(tlvPrefixMetric, be32(uint32(i))), padding) })
		}},
		{"attributes of many TLVs", "", "limits.database-bytes", func(f cappedLine) {
			padding := slices.Repeat(tlv(4000), 15_000)
			f.flood(f.x, 500, 1, prefixesOf(f.Node("x")), func(i int) []byte { return slices.Concat(tlv(tlvPrefixMetric, be32(uint32(i))), padding) })
		}},
		{"values", "", "limits.database-bytes", func(f cappedLine) {
			const enterprise, valueNLRI, valueTLV = 32473, 65000, 65040
			f.flood(f.x, 100_000, 1, func(i int) []byte {
				writer := numberedNode(i / 1000)
				return tlv(valueNLRI, be32(enterprise), be32(writer.AS), writer.IPv4.AsSlice(), []byte(strconv.Itoa(i)))
			}, func(i int) []byte {
				return tlv(valueTLV, be32(enterprise), []byte{0, 255}, be32(uint32(i)), make([]byte, 1020))
			})
		}},
		{"copies from many sessions", "", "limits.database-bytes", func(f cappedLine) {
			for _, peer := range f.moreSessions(32) {
				f.flood(peer, 160_000, 80, prefixesOf(numberedNode(0)), plainMetric)
			}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := startCappedLine(t, c.limits)
			c.flood(f)
			f.expectCLI("a", "doctor", 3, `NLRI from .* were refused by a limit: .*`+c.refusal)
			if !strings.Contains(f.Node("a").Log(), c.refusal) || f.metric("a", "lsdb_incomplete") != 1 {
				t.Errorf("the log or the metrics do not tell of %s", c.refusal)
			}
			must(t, f.x.closed())
			f.stillRoutes()
		})
	}
}

func TestClientsAndFilesUnderAMemoryCap(t *testing.T) {
	const watchers, batch = 64, 20_000
	f := startCappedLine(t, "")
	a := f.Node("a")
	refused := func(err error, code codes.Code, reason string) {
		t.Helper()
		if status.Code(err) != code || !strings.Contains(err.Error(), reason) {
			t.Fatalf("got %v, want %v with %q", err, code, reason)
		}
	}

	t.Log("watchers that stop reading, and more of them than are allowed")
	for i := range 500 {
		stream, err := a.API().Watch(t.Context(), new(api.WatchRequest))
		must(t, err)
		if _, err := stream.Recv(); i < watchers {
			must(t, err)
		} else {
			refused(err, codes.ResourceExhausted, "limits.watchers")
		}
	}

	events, err := gobgp.NewGobgpApiClient(a.Conn()).WatchEvent(t.Context(), &gobgp.WatchEventRequest{Peer: new(gobgp.WatchEventRequest_Peer)})
	must(t, err)
	_, err = events.Recv()
	refused(err, codes.ResourceExhausted, "limits.watchers")

	t.Log("one request that is larger than the cap")
	_, err = a.API().AddPrefix(patient(t), &api.AddPrefixRequest{Prefixes: []string{strings.Repeat("1", memoryCap+1)}})
	refused(err, codes.ResourceExhausted, "larger than max")
	testenv.Eventually(t, func() error {
		if got := f.metric("a", "api_refused_total"); got != 500-watchers+2 || !strings.Contains(a.Log(), "limits.watchers") {
			return fmt.Errorf("%v refusals are counted, or none is logged", got)
		}
		return nil
	})

	t.Log("a configuration file that is larger than the cap")
	must(t, os.Truncate(a.ConfigPath(), 1<<30))
	f.expectCLI("a", "reload", 1, "larger than the limit")

	t.Log("a program that announces prefixes without end")
	err = nil
	for first := 0; err == nil && first < 2_000_000; first += batch {
		request := new(api.AddPrefixRequest)
		for i := range batch {
			request.Prefixes = append(request.Prefixes, numberedPrefix(first+i).String())
		}
		_, err = a.API().AddPrefix(patient(t), request)
	}
	refused(err, codes.FailedPrecondition, "limits.database-bytes")

	t.Log("a configured prefix that finds no room is announced once the limit is raised")
	must(t, a.SetPrefixes(announce("198.51.100.1/32")...))
	f.awaitCLI("a", "show events", 0, "1 prefixes are not announced")
	const raised = "[limits]\ndatabase-bytes = 56_000_000"
	f.configureLimitedLine(raised)
	must(t, f.Node("b").Configure(raised))
	f.stillRoutes()
}
