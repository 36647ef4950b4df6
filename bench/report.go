package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	pageFile, resultsFile, plotFile = "performance.md", "performance.json", "performance.svg"

	beginMarker = "<!-- figures: written by go run ./bench -->\n"
	endMarker   = "<!-- end of figures -->\n"

	notMeasured = "not measured"
)

// write stores the raw results and the plot, and replaces the figures in the page.
func (r *Results) write(dir string) error {
	path := filepath.Join(dir, pageFile)
	page, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("%w; run from the top of the checkout, or give -docs", err)
	}
	before, rest, begins := strings.Cut(string(page), beginMarker)
	_, after, ends := strings.Cut(rest, endMarker)
	if !begins || !ends {
		return fmt.Errorf("%s lacks the lines %q and %q", path, beginMarker, endMarker)
	}
	raw, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(filepath.Join(dir, resultsFile), append(raw, '\n'), 0o644),
		os.WriteFile(filepath.Join(dir, plotFile), []byte(r.plot()), 0o644),
		os.WriteFile(path, []byte(before+beginMarker+"\n"+r.markdown()+"\n"+endMarker+after), 0o644))
}

// page collects Markdown tables, and counts the targets in them.
type page struct {
	strings.Builder
	met, missed int
}

func (p *page) heading(format string, arguments ...any) {
	fmt.Fprintf(p, "\n### "+format+"\n", arguments...)
}

func (p *page) paragraph(format string, arguments ...any) {
	fmt.Fprintf(p, "\n"+format+"\n", arguments...)
}

func (p *page) table(columns ...string) {
	p.WriteString("\n")
	p.row(columns...)
	p.WriteString(strings.Repeat("|---", len(columns)) + "|\n")
}

func (p *page) row(cells ...string) { p.WriteString("| " + strings.Join(cells, " | ") + " |\n") }

func (p *page) verdict(met bool) string {
	if met {
		p.met++
		return "met"
	}
	p.missed++
	return "**MISSED**"
}

func (r *Results) markdown() string {
	var p page
	p.sideBySide(r.SideBySide)
	p.scale(r.Scale)
	p.ecmp(r.ECMP)
	p.reflector(r.Reflector)
	p.flooding(r.Flooding)
	if p.Len() == 0 {
		return "Nothing has been measured.\n"
	}
	return fmt.Sprintf("%s\n\n%d of %d targets are met. A time is the median, with the worst in brackets, or else a single run.\n%s",
		r.Machine, p.met, p.met+p.missed, p.String())
}

func describeMachine() string {
	find := func(pattern string, text []byte) string {
		if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return "unknown"
	}
	// Whatever cannot be read shows as unknown.
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	bird, _ := exec.Command("/usr/sbin/bird", "--version").CombinedOutput()
	frr, _ := exec.Command(filepath.Join(frrDir, "zebra"), "--version").CombinedOutput()
	hugePages, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled")
	var system unix.Sysinfo_t
	_ = unix.Sysinfo(&system)
	return fmt.Sprintf("Measured on %d cores (%s) with %.0f GiB, Linux %s (transparent huge pages: %s), %s, BIRD %s and FRR %s.",
		runtime.NumCPU(), find(`model name\s*: (.*)`, cpus), float64(system.Totalram)*float64(system.Unit)/(1<<30),
		find(`([\d.]+)`, release), find(`\[(\w+)\]`, hugePages), runtime.Version(), find(`version (\S+)`, bird), find(`version (\S+)`, frr))
}

func formatDuration(d time.Duration) string {
	ms := float64(d) / float64(time.Millisecond)
	switch {
	case ms < 1:
		return fmt.Sprintf("%.2f ms", ms)
	case ms < 100:
		return fmt.Sprintf("%.1f ms", ms)
	case ms < 1000:
		return fmt.Sprintf("%.0f ms", ms)
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}

func formatBytes(n int64) string {
	if max(n, -n) < 1<<20 {
		return fmt.Sprintf("%d KiB", n/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20))
}

func formatCount(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", formatCount(n/1000), n%1000)
}
