package web

import (
	"syscall"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/web/webtest"
)

// measure adds processor time, which depends less on what else the machine runs.
func measure(b *testing.B, name string, clock func() time.Duration, step func()) {
	b.Run(name, func(b *testing.B) {
		start := clock()
		for b.Loop() {
			step()
		}
		b.ReportMetric((clock()-start).Seconds()*1000/float64(b.N), "cpu-ms/op")
	})
}

func ownProcessorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func BenchmarkDaemonAtAThousandNodes(b *testing.B) {
	s := serve(b, thousand())
	s.waitChecks(2)
	b.Logf("the drawing is sent in %d bytes", len(s.page.view().gzipped))
	var mem memory
	measure(b, "draw", ownProcessorTime, func() {
		if err := s.page.publish(draw(mem.recall(time.Now(), s.copy()), nil)); err != nil {
			b.Error(err)
		}
	})
	measure(b, "path", ownProcessorTime, func() { getJSON[explain.Trace](s, "/api/v1/path?to=p17-leaf8") })
	measure(b, "what-if", ownProcessorTime, func() { getJSON[preview](s, "/api/v1/what-if?fail-node=p9-spine3") })
}

func BenchmarkBrowserAtAThousandNodes(b *testing.B) {
	tab := webtest.Open(b, serve(b, thousand()).URL)
	tab.Expect("#panel", `1,000\s+prefixes`)
	for _, step := range []struct{ name, script string }{
		{"redraw", `map.show(map.fabric)`},
		{"pan", `map.view = {...map.view, x: map.view.x + 1}`},
		{"point", `map.pointed = map.at(400, 200)`},
	} {
		// Reading a pixel back makes the browser finish its drawing.
		measure(b, step.name, tab.ProcessorTime, func() {
			webtest.Eval[bool](tab, step.script+`, map.draw(), map.pen.getImageData(0, 0, 1, 1), true`)
		})
	}
}
