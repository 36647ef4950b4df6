package chaos

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// resource is something that a daemon holds, and must give back.
type resource struct {
	name string
	// metric is summed over its labels. Without one, the kernel is asked.
	metric string
	unit   float64
	// slack is how far above its first reading a daemon may be, in a whole fabric at rest.
	slack float64
}

const descriptors = 3 // its place in resources

var resources = [...]resource{
	// The collector's goal is a quarter above the live heap, and unlike the heap it has no sawtooth.
	{"KiB of heap", "go_memstats_next_gc_bytes", 1 << 10, 3 << 10},
	{"KiB resident", "process_resident_memory_bytes", 1 << 10, 24 << 10},
	{"goroutines", "go_goroutines", 1, 2},
	descriptors: {"descriptors", "process_open_fds", 1, 1},
	{"NLRI", "bgpspf_lsdb_nlri", 1, 0},
	{"nexthop objects", "", 1, 0},
}

// usage is what a daemon holds of each resource.
type usage [len(resources)]float64

func (u usage) String() string {
	parts := make([]string, len(u))
	for i, amount := range u {
		parts[i] = fmt.Sprintf("%.0f %s", amount, resources[i].name)
	}
	return strings.Join(parts, ", ")
}

// within names every resource that has grown beyond its slack.
func (u usage) within(first usage) (err error) {
	for i, r := range resources {
		if u[i] > first[i]+r.slack {
			err = errors.Join(err, fmt.Errorf("%.0f %s have grown to %.0f", first[i], r.name, u[i]))
		}
	}
	return err
}

func (n *node) readUsage(ctx context.Context) (u usage, err error) {
	metrics, err := n.scrape(ctx)
	if err != nil {
		return u, err
	}
	nexthops, err := n.Nexthops()
	if err != nil {
		return u, err
	}
	metrics[""] = float64(len(nexthops))
	for i, r := range resources {
		amount, exported := metrics[r.metric]
		if !exported {
			return u, fmt.Errorf("there is no metric %s", r.metric)
		}
		u[i] = amount / r.unit
	}
	return u, nil
}

func (n *node) scrape(ctx context.Context) (map[string]float64, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+metricsAddress+"/metrics", nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DialContext: n.Dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	metrics, lines := map[string]float64{}, bufio.NewScanner(response.Body)
	for lines.Scan() {
		line := lines.Text()
		if value, err := strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64); err == nil && line[0] != '#' {
			metrics[line[:strings.IndexAny(line, "{ ")]] += value
		}
	}
	return metrics, lines.Err()
}

// readFirstUsage waits for the sessions that only a start needs to close, or a
// leak could hide behind them.
func (r *Run) readFirstUsage(ctx context.Context) error {
	const steadyTime = 4 * time.Second
	fewest, since := math.Inf(1), time.Now()
	return r.wait(ctx, func(ctx context.Context) (err error) {
		if r.first, err = r.readUsage(ctx); err != nil {
			return err
		}
		var open float64
		for _, u := range r.first {
			open += u[descriptors]
		}
		if open < fewest {
			fewest, since = open, time.Now()
		}
		if time.Since(since) < steadyTime {
			return errors.New("the daemons keep closing descriptors")
		}
		return nil
	})
}

// CheckUsage names what a daemon holds beyond its first reading. It is for a
// whole fabric at rest.
func (r *Run) CheckUsage(ctx context.Context) error {
	now, err := r.readUsage(ctx)
	if err != nil {
		return err
	}
	var growth usage
	for i, n := range r.nodes {
		if err := now[i].within(r.first[i]); err != nil {
			return fmt.Errorf("%s: %w", n.Name, err)
		}
		for j := range growth {
			growth[j] = max(growth[j], now[i][j]-r.first[i][j])
		}
	}
	r.options.Log("mean of the daemons that never restart, at first: %v", r.survivorsMean(r.first))
	r.options.Log("mean of the daemons that never restart, by now: %v", r.survivorsMean(now))
	r.options.Log("most growth in any daemon: %v", growth)
	return nil
}

func (r *Run) readUsage(ctx context.Context) (all []usage, err error) {
	all = make([]usage, len(r.nodes))
	for i, n := range r.nodes {
		if all[i], err = n.readUsage(ctx); err != nil {
			return nil, fmt.Errorf("%s: %w", n.Name, err)
		}
	}
	return all, nil
}

func (r *Run) survivorsMean(all []usage) (mean usage) {
	survivors := slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool { return !n.survivor })
	for _, n := range survivors {
		for i, amount := range all[slices.Index(r.nodes, n)] {
			mean[i] += amount / float64(len(survivors))
		}
	}
	return mean
}
