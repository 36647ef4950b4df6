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

type stopwatch struct {
	*rig
	samples map[string][]time.Duration
}

func newStopwatch(r *rig) stopwatch { return stopwatch{r, map[string][]time.Duration{}} }

func (s stopwatch) measure(name string, work func()) {
	s.settle()
	start := time.Now()
	work()
	s.samples[name] = append(s.samples[name], time.Since(start))
}

func (s stopwatch) apply(name string, u Update) { s.measure(name, func() { s.await(u) }) }

func (s stopwatch) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	for name, times := range s.samples {
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2].Seconds()*1000, name+"-ms")
	}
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
		times := newStopwatch(r)
		for port := range uplinks {
			r.ip(fmt.Sprintf("nexthop add id %d via fe80::1 dev p%[1]d", port+1))
		}
		r.ip("nexthop add id 100 group 1/2/3/4/5/6/7/8")
		table := wholeTable(f)
		times.measure("raw-load", func() { r.rawBatches(table.Routes, func(s *socket, k *kernelRoute) { s.addRoute(k, createOnly) }) })
		r.rawBatches(table.Routes, (*socket).deleteRoute)

		empty := liveHeap()
		times.apply("load", table)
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
				times.apply(step.name, step.update)
			}
			times.measure("drop", func() { r.agent.Drop(uplinks[0]) })
			r.settle()
			r.agent.Restore(uplinks[0])
		}
		times.measure("scan", func() {
			r.agent.inbox.post(func(m *mail) { m.calls = append(m.calls, func() { _ = r.agent.scanNow() }) })
			r.await(Update{})
		})
		if differences, err := r.agent.Audit(b.Context()); err != nil || len(differences) > 0 || r.settle().Overflows > 0 {
			b.Fatalf("%v; %v; %+v", differences, err, r.agent.Status())
		}
		times.report(b)
	})
}

// BenchmarkPods sets a group for each pod beside a shared one. It reports
// medians in milliseconds; run it with -benchtime 1x.
func BenchmarkPods(b *testing.B) {
	for _, limit := range []int{256, 0} {
		b.Run(fmt.Sprint("pod-groups=", limit), func(b *testing.B) {
			r := newRig(b, lean, len(uplinks))
			r.options.podRoutes, r.settings.PodGroups = defaultOptions.podRoutes, limit
			r.open()
			table := wholeTable(ipv4)
			for i, change := range table.Paths {
				table.Pods = append(table.Pods, PodChange{change.Destination, Pod(1 + i/benchPod)})
			}
			r.await(table)

			times := newStopwatch(r)
			for round := range 5 * b.N {
				// Always another pod: one that has just failed would have a group anyway.
				pod := func(number int) Destination { return Destination(1 + (2*round+number)%100*benchPod) }
				times.apply("pod-shrink", Update{Paths: pathsFrom(pod(0), uplinks[1:]).Paths[:benchPod]})
				r.await(pathsFrom(1, uplinks))
				most := pathsFrom(1, uplinks[1:])
				most.Paths = slices.Delete(most.Paths, int(pod(1))-1, int(pod(1))-1+benchPod)
				times.apply("most-shrink", most)
				r.await(pathsFrom(1, uplinks))
				times.apply("all-shrink", pathsFrom(1, uplinks[1:]))
				times.apply("all-grow", pathsFrom(1, uplinks))
			}
			times.measure("drop-all", func() {
				for _, hop := range uplinks {
					r.agent.Drop(hop)
				}
			})
			times.report(b)
			r.must(r.agent.Close(true))
		})
	}
}
