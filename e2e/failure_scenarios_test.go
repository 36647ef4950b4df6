package e2e

import (
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab/loss"
)

// patientBFD keeps a daemon that a busy machine holds up for half a second from
// counting as dead. TestBFDHoldsUnderLoad covers the default timers.
const patientBFD = "bfd-multiplier = 10"

// TestFailureScenarios runs what "bgpspf lab loss" measures.
func TestFailureScenarios(t *testing.T) {
	const rate = 1000
	for _, series := range loss.All() {
		t.Run(series.Name, func(t *testing.T) {
			t.Parallel()
			series.Spec.LinkTOML = patientBFD
			must(t, series.Run(t.Context(), built(t, series.Spec).Fabric, rate, func(r loss.Result) {
				t.Logf("%s: lost %d of %d", r.Scenario, r.Lost, r.Sent)
				if r.Broken() {
					t.Errorf("%s must lose no packet", r.Scenario)
				}
			}))
		})
	}
}
