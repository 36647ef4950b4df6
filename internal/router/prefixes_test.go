package router

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/prefixes"
)

func (r *rig) firstPrefixMetric() uint32 {
	for _, record := range r.DB.Records(0, math.MaxInt) {
		if nlri, _ := bgpls.ParseNLRI(record.NLRI); nlri.Type == bgpls.IPv4PrefixNLRI {
			attribute, _ := bgpls.ParseAttribute(nlri.Type, record.Attribute)
			return attribute.Metric
		}
	}
	r.t.Fatal("no prefix is announced")
	return 0
}

func TestAStartRaisesPrefixMetricsOnlyInARunningFabric(t *testing.T) {
	for name, c := range map[string]struct {
		neighborUptime time.Duration
		prefixes       int
		metrics        []uint32
	}{
		"the whole fabric starts": {time.Second, 1, []uint32{0}},
		"a latecomer":             {time.Hour, 1, []uint32{fullOffset, 8, 7, 6, 5, 4, 3, 2, 1, 0}},
		"a large latecomer":       {time.Hour, mostRampedPrefixes + 1, []uint32{fullOffset, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(*config.Config) {})
			entries := make([]prefixes.Entry, c.prefixes)
			for i := range entries {
				entries[i].Prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 32)
			}
			r.SetPrefixes(r.now, entries)
			r.plug(nil, nil)
			r.ports[0].Neighbors[0].Uptime = c.neighborUptime
			r.SetPorts(r.now, r.ports)
			r.connect()
			metrics := []uint32{r.firstPrefixMetric()}

			r.pass(time.Minute)
			if got := r.firstPrefixMetric(); r.Stage() != Installing || got != metrics[0] {
				t.Fatalf("stage %v, and the metric went from %d to %d before the routes were in", r.Stage(), metrics[0], got)
			}
			r.Installed(r.now)
			for range 2 * noTransitStep {
				metrics = append(metrics, r.firstPrefixMetric())
				r.pass(r.config.SPF.DrainStep)
			}
			if metrics = slices.Compact(metrics); !slices.Equal(metrics, c.metrics) {
				t.Errorf("announced the metrics %v, want %v", metrics, c.metrics)
			}
		})
	}
}
