package node

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bgpspf/bgpspf/fib"
)

// SPF and UPDATEs follow from telling the router, so neither can come earlier.
func TestNewsOfADeadLinkWaitsForASlowKernelOnlyIfTheFailureIsSilent(t *testing.T) {
	const kernelTakes = time.Second
	hops := []fib.NextHop{{Interface: 1}, {Interface: 2}, {Interface: 3}}
	for name, c := range map[string]struct {
		silent, noCarrier []fib.NextHop
		toldAfter         time.Duration
	}{
		"no failure": {},
		"BFD":        {silent: hops, toldAfter: 3 * kernelTakes},
		"carrier":    {noCarrier: hops, toldAfter: dropPatience},
		"both":       {silent: hops[2:], noCarrier: hops[:2], toldAfter: kernelTakes + dropPatience},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var dropped []fib.NextHop
				var told []time.Duration
				start := time.Now()
				repairThenTell(c.silent, c.noCarrier, func(hop fib.NextHop) {
					time.Sleep(kernelTakes)
					dropped = append(dropped, hop)
				}, func() { told = append(told, time.Since(start)) })

				if !slices.Equal(told, []time.Duration{c.toldAfter}) {
					t.Errorf("the router was told after %v, want once, after %v", told, c.toldAfter)
				}
				if want := slices.Concat(c.silent, c.noCarrier); !slices.Equal(dropped, want) {
					t.Errorf("dropped %v, want %v", dropped, want)
				}
			})
		})
	}
}
