package main

import (
	"encoding/xml"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bench/internal/generator"
	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const binaryVariable = "BGPSPF_BINARY"

func TestMain(m *testing.M) {
	generator.PlayNeighborsIfAsked()
	os.Exit(buildAndRun(m))
}

// buildAndRun builds first, while the module proxy can still be reached.
func buildAndRun(m *testing.M) int {
	if os.Getenv(binaryVariable) == "" {
		dir, err := os.MkdirTemp("", "bgpspf-bench-")
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		defer os.RemoveAll(dir)
		binary := filepath.Join(dir, "bgpspf")
		output, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, module+"/cmd/bgpspf").CombinedOutput()
		if err != nil || os.Setenv(binaryVariable, binary) != nil {
			fmt.Fprintf(os.Stderr, "building bgpspf: %v\n%s", err, output)
			return 1
		}
	}
	return testenv.RunIsolated(m)
}

// Each part runs at a tiny size. What it measures is not judged.
func TestEachPartRunsAndIsWrittenUp(t *testing.T) {
	testenv.NeedIsolation(t)
	for _, c := range []struct{ name, args, row string }{
		{"peers", "-parts peers -contenders bgpspf,BIRD -spines 2 -leaves 2 -per-leaf 20 -runs 1", "| uplink comes back |"},
		{"leaf", "-parts scale -sizes 1000:1 -scale-runs 1 -roles leaf -families IPv4", "| lost pod, repair |"},
		{"spine", "-parts scale -sizes 1000:1 -roles spine -families IPv6", "| spine loses all uplinks |"},
		{"others", "-parts ecmp,reflector -width 4 -clients 6 -reflector-routes 5000", "| the same beside a stalled client |"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			if c.name == "peers" {
				testenv.Program(t, "bird", "bird2")
			}
			docs := t.TempDir()
			if err := os.WriteFile(filepath.Join(docs, pageFile), []byte("above\n"+beginMarker+"old\n"+endMarker+"below\n"), 0o600); err != nil {
				t.Fatal(err)
			}
			var report strings.Builder
			args := append(strings.Fields(c.args), "-idle", "50ms", "-docs", docs, "-binary", os.Getenv(binaryVariable))
			if err := run(t.Context(), args, &report, t.Output()); err != nil {
				t.Fatal(err)
			}
			if !strings.Contains(report.String(), c.row) || strings.Contains(report.String(), notMeasured+" |") {
				t.Errorf("the report lacks %q, or a figure:\n%s", c.row, &report)
			}
			page, _ := os.ReadFile(filepath.Join(docs, pageFile))
			if want := "above\n" + beginMarker + "\n" + report.String() + "\n" + endMarker + "below\n"; string(page) != want {
				t.Errorf("the page is\n%s\nwant\n%s", page, want)
			}
			if stored, err := loadResults(filepath.Join(docs, resultsFile)); err != nil || stored.markdown() != report.String() {
				t.Errorf("the stored results give another report (%v)", err)
			}
			plot, _ := os.ReadFile(filepath.Join(docs, plotFile))
			if err := xml.Unmarshal(plot, new(struct{})); err != nil {
				t.Errorf("the plot: %v", err)
			}
		})
	}
}

func runsOf(milliseconds ...int) (t Timing) {
	for _, ms := range milliseconds {
		t = append(t, Run{Took: time.Duration(max(ms, -ms)) * time.Millisecond, GivenUp: ms < 0})
	}
	return t
}

func TestTargetsAreJudged(t *testing.T) {
	race := func(prefixes, ours int) Results {
		return Results{SideBySide: []ContenderResult{
			{Name: ourName, Prefixes: prefixes, LinkDown: runsOf(ours)},
			{Name: "FRR BGP", Prefixes: prefixes, LinkDown: runsOf(300)},
			{Name: "BIRD", Prefixes: prefixes, LinkDown: runsOf(90, 100, 900)},
		}}
	}
	failure := func(removed int, runs ...int) Results {
		return Results{Scale: []ScaleResult{{
			Role: leafRole, Family: kernel.IPv4, Routes: 1_000_000, Kernel: kernel.Baseline{Delete: time.Microsecond},
			Events: []EventResult{{Name: "lost pod", Removed: removed, Timing: runsOf(runs...)}},
		}}}
	}
	for _, c := range []struct {
		results Results
		want    string
	}{
		{race(10_000, 16), "| met: 6.2 times |"},
		{race(10_000, 25), "| **MISSED**: 4.0 times |"},
		{race(100_000, 16), "| **MISSED**: 6.2 times |"},
		{Results{SideBySide: []ContenderResult{{Name: ourName, LeafSizes: Sizes{9 << 20, 2 << 20, 3 << 20}}, {Name: "FRR BGP", LeafSizes: Sizes{3 << 20}}}}, "| 3.0 MiB (9.0 MiB) | 3.0 MiB | below FRR | **MISSED** |"},
		{Results{Scale: []ScaleResult{{Role: leafRole, Family: kernel.IPv6, Routes: 1000, Aborted: true}}}, "| 1,000 IPv6 | leaf | **MISSED** |"},
		{failure(0, 10, 50, 20), "| 20.0 ms (50.0 ms), met |"},
		{failure(0, 10, 51, 20), "| 20.0 ms (51.0 ms), **MISSED** |"},
		{failure(5000, 65), "| 65.0 ms, met (15.0 ms allowed on top) |"},
		{failure(5000, 66), "| 66.0 ms, **MISSED** (15.0 ms allowed on top) |"},
		{failure(0, 30, -10, -10), "| over 10.0 ms (over 30.0 ms), **MISSED** |"},
	} {
		if got := c.results.markdown(); !strings.Contains(got, c.want) {
			t.Errorf("want %q in\n%s", c.want, got)
		}
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"-parts peer":       `"peer" is none of peers, scale`,
		"-sizes 1000":       "ROUTES:NODES",
		"-sizes 100:10000":  `"100" is not a number from 10016`,
		"-leaves 1":         `"1" is not a number from 2`,
		"scale":             "use -parts",
		"-docs no-such-dir": "run from the top of the checkout",
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
