package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// Only a least time is asserted, which a slow machine cannot break.
func TestTheAdvertisementIntervalSpacesRounds(t *testing.T) {
	t.Parallel()
	const (
		interval = 500 * time.Millisecond
		rounds   = 4
	)
	spec := lab.Line("a", "b")
	spec.Node("a").TOML = fmt.Sprintf("[bgp]\nmin-advertisement-interval = '%v'", interval)
	f := converged(t, spec)
	started := time.Now()
	for metric := uint32(1); metric <= rounds; metric++ {
		_, err := f.Node("a").API().AddPrefix(patient(t), &api.AddPrefixRequest{Prefixes: []string{"198.51.100.0/24"}, Metric: metric})
		must(t, err)
		testenv.Eventually(t, func() error {
			if !slices.ContainsFunc(f.lsdb("b"), func(e *api.LsdbEntry) bool {
				return e.GetPrefix().GetPrefix() == "198.51.100.0/24" && e.GetPrefix().GetMetric() == metric
			}) {
				return fmt.Errorf("b lacks version %d", metric)
			}
			return nil
		})
	}
	if took, least := time.Since(started), (rounds-1)*interval; took < least {
		t.Errorf("%d rounds took %v, less than %v", rounds, took, least)
	}
}
