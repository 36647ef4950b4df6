package loss

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"

	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	// Rate is the packets a second that PrintTable sends in each direction.
	Rate = 2000
	// lanes is how many fabrics run at once. They mostly wait for timers.
	lanes = 3
)

// PrintTable runs the series and prints their results as a Markdown table. It
// fails if a daemon does wrong, or a lossless scenario loses a packet.
func PrintTable(ctx context.Context, all []Series, options lab.Options, out io.Writer) error {
	fmt.Fprintf(out, "Two leaves send each other %d packets a second, in %d UDP flows each way, over IPv4 and IPv6.\n\n", Rate, flows)
	fmt.Fprintln(out, "| Series | Scenario | Sent | Lost | Must lose none |\n|---|---|---:|---:|---|")

	outcomes, queue := make([]outcome, len(all)), make(chan int, len(all))
	for i := range all {
		outcomes[i].done = make(chan struct{})
		queue <- i
	}
	close(queue)
	var running sync.WaitGroup
	defer running.Wait()
	for range lanes {
		running.Go(func() {
			for i := range queue {
				outcomes[i].run(ctx, all[i], options)
			}
		})
	}

	var failures []error
	for i, s := range all {
		<-outcomes[i].done
		failures = append(failures, outcomes[i].print(out, s.Name))
	}
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return errors.Join(failures...)
}

// outcome is what became of one series. It may be read once done is closed.
type outcome struct {
	results []Result
	err     error
	done    chan struct{}
}

func (o *outcome) run(ctx context.Context, s Series, options lab.Options) {
	defer close(o.done)
	options.Dir = filepath.Join(options.Dir, s.Name)
	fabric, err := lab.Build(ctx, s.Spec, options)
	if err != nil {
		o.err = err
		return
	}
	defer fabric.Close()
	o.err = s.Run(ctx, fabric, Rate, func(r Result) { o.results = append(o.results, r) })
}

func (o *outcome) print(out io.Writer, series string) error {
	failures := []error{o.err}
	for _, r := range o.results {
		promise := ""
		if r.Lossless {
			promise = "yes"
		}
		fmt.Fprintf(out, "| %s | %s | %d | %d | %s |\n", series, r.Scenario, r.Sent, r.Lost, promise)
		if r.Broken() {
			failures = append(failures, fmt.Errorf("%s: %s: lost %d packets, and must lose none", series, r.Scenario, r.Lost))
		}
	}
	return errors.Join(failures...)
}
