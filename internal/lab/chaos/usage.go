package chaos

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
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

var resources = [...]resource{
	// The collector's goal is a quarter above the live heap, and unlike the heap it has no sawtooth.
	{"KiB of heap", "go_memstats_next_gc_bytes", 1 << 10, 3 << 10},
	{"KiB resident", "process_resident_memory_bytes", 1 << 10, 24 << 10},
	{"goroutines", "go_goroutines", 1, 2},
	{"descriptors", "process_open_fds", 1, 1},
	{"NLRI", "bgpspf_lsdb_nlri", 1, 0},
	{"nexthop objects", "", 1, 0},
}

// Usage is what a daemon holds of each resource.
type Usage [len(resources)]float64

func (u Usage) String() string {
	parts := make([]string, len(u))
	for i, amount := range u {
		parts[i] = fmt.Sprintf("%.0f %s", amount, resources[i].name)
	}
	return strings.Join(parts, ", ")
}

// within names every resource that has grown beyond its slack.
func (u Usage) within(first Usage) (err error) {
	for i, r := range resources {
		if u[i] > first[i]+r.slack {
			err = errors.Join(err, fmt.Errorf("%.0f %s have grown to %.0f", first[i], r.name, u[i]))
		}
	}
	return err
}

func (n *node) usage(ctx context.Context) (u Usage, err error) {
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
