package fib

import (
	"flag"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var benchRoutes = flag.Int("routes", 100_000, "how many routes the benchmarks install")

const (
	benchDestinations = 10_000
	// benchPod destinations are near: a failure further up leaves them alone.
	benchPod = 50
)

var uplinks = via(1, 2, 3, 4, 5, 6, 7, 8)

func inBenchModes(b *testing.B, run func(*testing.B, *rig, family)) {
	for f, name := range []string{"IPv4", "IPv6"} {
		for _, m := range objectModes {
			b.Run(name+"/"+m.name, func(b *testing.B) {
				r := newRig(b, m, len(uplinks))
				r.options.cheapMoves = defaultOptions.cheapMoves
				r.open()
				run(b, r, family(f))
				r.must(r.agent.Close(true)) // or the kernel would clear up during the next one
			})
		}
	}
}

func pathsFrom(first Destination, hops []NextHop) (u Update) {
	for d := first; d <= benchDestinations; d++ {
		u.Paths = append(u.Paths, PathChange{Destination: d, Primary: hops})
	}
	return u
}

func wholeTable(f family) Update {
	u := pathsFrom(1, uplinks)
	each := *benchRoutes / benchDestinations
	u.Routes = make([]RouteChange, 0, *benchRoutes)
	for d := range benchDestinations {
		u.Routes = append(u.Routes, block(Destination(d+1), f, d*each, each)...)
	}
	return u
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// rawBatches writes routes with no bookkeeping: what the kernel alone costs.
func (r *rig) rawBatches(routes []RouteChange, request func(*socket, *kernelRoute)) {
	s, err := openSocket(1 << 20)
	r.must(err)
	defer s.close()
	for i, change := range routes {
		request(s, &kernelRoute{prefix: change.Prefix, table: 99, metric: 20, protocol: 99, kind: unix.RTN_UNICAST, nexthopID: 100})
		if s.full() || i == len(routes)-1 {
			for _, err := range s.flush() {
				if err != nil {
					r.Fatal(err)
				}
			}
		}
	}
}

// BenchmarkTable takes one table through its life. It reports the median of
// each step in milliseconds; run it with -benchtime 1x.
func BenchmarkTable(b *testing.B) {
	inBenchModes(b, func(b *testing.B, r *rig, f family) {
		samples := map[string][]time.Duration{}
		measure := func(name string, work func()) {
			r.settle()
			samples[name] = append(samples[name], timed(work))
		}
		for port := range uplinks {
			r.ip(fmt.Sprintf("nexthop add id %d via fe80::1 dev p%[1]d", port+1))
		}
		r.ip("nexthop add id 100 group 1/2/3/4/5/6/7/8")
		table := wholeTable(f)
		measure("raw-load", func() { r.rawBatches(table.Routes, func(s *socket, k *kernelRoute) { s.addRoute(k, createOnly) }) })
		r.rawBatches(table.Routes, (*socket).deleteRoute)

		empty := liveHeap()
		measure("load", func() { r.await(table) })
		b.ReportMetric((liveHeap()-empty)/float64(len(table.Routes)), "B/route")
		runtime.KeepAlive(table)

		for range 3 * b.N {
			for _, step := range []struct {
				name   string
				update Update
			}{
				{"all-shrink", pathsFrom(1, uplinks[1:])},
				{"all-grow", pathsFrom(1, uplinks)},
				{"most-shrink", pathsFrom(benchPod+1, uplinks[1:])},
				{"most-grow", pathsFrom(benchPod+1, uplinks)},
				{"one-prefix", Update{Routes: block(1, f, *benchRoutes, 1)}},
				{"one-prefix", Update{Routes: block(0, f, *benchRoutes, 1)}},
			} {
				measure(step.name, func() { r.await(step.update) })
			}
			measure("drop", func() { r.agent.Drop(uplinks[0]) })
			r.settle()
			r.agent.Restore(uplinks[0])
		}
		measure("scan", func() {
			r.agent.inbox.post(func(m *mail) { m.calls = append(m.calls, func() { _ = r.agent.scanNow() }) })
			r.await(Update{})
		})
		if differences, err := r.agent.Audit(b.Context()); err != nil || len(differences) > 0 || r.settle().Overflows > 0 {
			b.Fatalf("%v; %v; %+v", differences, err, r.agent.Status())
		}
		b.ReportMetric(0, "ns/op")
		for name, times := range samples {
			slices.Sort(times)
			b.ReportMetric(times[len(times)/2].Seconds()*1000, name+"-ms")
		}
	})
}
