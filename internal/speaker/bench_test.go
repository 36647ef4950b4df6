package speaker

import (
	"bytes"
	"net/netip"
	"runtime"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
)

// BenchmarkMillionUpdates times UPDATEs of a Prefix NLRI's size from one
// speaker's Write to the other's Handler.
func BenchmarkMillionUpdates(b *testing.B) {
	const perWrite, writes = 1000, 1000
	from, to := startRouter(b, 1), startRouter(b, 2)
	session, _ := join(from, to)
	all, count := make(chan struct{}), 0
	to.handleUpdates(func(bodies [][]byte) error {
		if count += len(bodies); count%(perWrite*writes) == 0 {
			all <- struct{}{}
		}
		return nil
	})
	messages := bytes.Repeat(withdrawal(familySPF, 83), perWrite)
	for b.Loop() {
		for range writes {
			must(b, session.Write(messages))
		}
		<-all
	}
}

// BenchmarkSessionUp times the way from SetPeers to both SessionUp calls.
func BenchmarkSessionUp(b *testing.B) {
	from, to := startRouter(b, 1), startRouter(b, 2)
	for b.Loop() {
		join(from, to)
		b.StopTimer()
		from.SetPeers(nil)
		next(b, to.downs)
		to.SetPeers(nil)
		next(b, from.downs)
		b.StartTimer()
	}
}

// BenchmarkReflector has 500 scripted clients connect at once.
func BenchmarkReflector(b *testing.B) {
	const clients = 500
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapInuse + m.StackInuse)
	}
	for b.Loop() {
		r := startRouter(b, 1)
		r.SetPeers([]Peer{{Neighbor: config.Neighbor{Range: netip.MustParsePrefix("127.0.0.0/8")}}})
		before := inUse()
		for i := range clients {
			dialRouter(r, netip.AddrFrom4([4]byte{127, 1, byte(i >> 8), byte(i)})).send(scriptedOpen(nodeID(2+i), 30, offersSPF()), keepalive)
		}
		for range clients {
			next(b, r.ups)
		}
		b.StopTimer()
		b.ReportMetric((inUse()-before)/clients, "B/session")
		r.Stop(false)
		b.StartTimer()
	}
}
