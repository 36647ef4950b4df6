// Command bench measures the daemon against its speed and memory targets, and
// writes the figures to docs/performance.md, which also describes the method.
// Run it as root, from the top of the checkout, on an idle machine:
//
//	go run ./bench
//	go run ./bench -parts scale -sizes 50000:1000 -docs ""
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/bgpspf/bgpspf/bench/internal/generator"
	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const module = "github.com/bgpspf/bgpspf"

// bench is one run of the program.
type bench struct {
	options
	progress io.Writer
	started  time.Time
	dir      string
	results  *Results
}

type part struct {
	name string
	run  func(*bench, context.Context) error
}

var parts = []part{
	{"peers", (*bench).sideBySide},
	{"scale", (*bench).scale},
	{"ecmp", (*bench).ecmp},
	{"reflector", (*bench).reflector},
	{"flooding", (*bench).flooding},
}

func main() {
	generator.PlayNeighborsIfAsked()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run fails if something cannot be measured. A missed target is only reported.
func run(ctx context.Context, args []string, report, progress io.Writer) (err error) {
	b := &bench{progress: progress, started: time.Now(), results: &Results{Version: resultsVersion}}
	if b.options, err = parseOptions(args, progress); err != nil {
		return err
	}
	if b.docs != "" {
		// Parts that are left out keep their figures.
		if b.results, err = loadResults(filepath.Join(b.docs, resultsFile)); err != nil {
			return err
		}
		if err := b.results.write(b.docs); err != nil {
			return err
		}
	}
	if b.dir, err = os.MkdirTemp("", "bgpspf-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	if err := b.buildDaemon(ctx); err != nil {
		return err
	}
	for _, p := range parts {
		if !slices.Contains(b.parts, p.name) {
			continue
		}
		b.say("== %s", p.name)
		b.results.Machine = describeMachine()
		if failure := p.run(b, ctx); ctx.Err() != nil {
			return errors.New("interrupted")
		} else if failure != nil {
			b.say("%v", failure)
			err = errors.Join(err, fmt.Errorf("%s: %w", p.name, failure))
		}
		if b.docs != "" {
			err = errors.Join(err, b.results.write(b.docs))
		}
	}
	fmt.Fprint(report, b.results.markdown())
	return err
}

func (b *bench) buildDaemon(ctx context.Context) (err error) {
	if b.binary != "" || len(b.parts) == 0 {
		b.binary, err = filepath.Abs(b.binary)
		return err
	}
	b.say("building the daemon")
	b.binary = filepath.Join(b.dir, "bgpspf")
	build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", b.binary, module+"/cmd/bgpspf")
	build.Env = append(os.Environ(), "CGO_ENABLED="+cmp.Or(os.Getenv("CGO_ENABLED"), "0"))
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building the daemon: %w\n%s", err, output)
	}
	return nil
}

func (b *bench) build(ctx context.Context, spec lab.Spec) (*lab.Fabric, error) {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return nil, err
	}
	f, err := lab.Build(ctx, spec, lab.Options{Binary: b.binary, Dir: dir})
	if errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("%w; run the benchmarks as root", err)
	}
	return f, err
}

func (b *bench) say(format string, arguments ...any) {
	seconds := int(time.Since(b.started).Seconds())
	fmt.Fprintf(b.progress, "%2d:%02d  %s\n", seconds/60, seconds%60, fmt.Sprintf(format, arguments...))
}

// record adds the outcome of kernel.Measure to a timing, and passes its error on.
func (b *bench) record(t *Timing, what string, took time.Duration, err error) error {
	if err != nil && !errors.Is(err, kernel.ErrUnfinished) {
		return err
	}
	r := Run{Took: took, GivenUp: err != nil}
	*t = append(*t, r)
	b.say("  %s: %v", what, r)
	return err
}
