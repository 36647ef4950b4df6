package sim

import (
	"net/netip"
	"slices"
	"testing"
)

func TestAnAggregateOfTheTopTierReachesTheLeaves(t *testing.T) {
	eachKindOfView(t, fiveStages, func(t *testing.T, f *Fabric, leaves []*Node) {
		aggregate := netip.MustParsePrefix("10.0.0.0/8")
		var tops []*Node
		for _, n := range f.Switches {
			if n.Config.Name[0] == 't' {
				n.Config.Aggregates, tops = []netip.Prefix{aggregate}, append(tops, n)
			}
		}
		leaf, far := leaves[0], leaves[3]
		wantWays := func(prefix netip.Prefix, want int) {
			t.Helper()
			check(t, f)
			if got := leaf.kernel[prefix]; len(got) != want {
				t.Fatalf("%v is routed by %v, want %d ways", prefix, got, want)
			}
			for _, hop := range leaf.kernel[aggregate] {
				if spine := leaf.ends[hop.Interface-1].other().node; !slices.Contains(spine.discards(), aggregate) {
					t.Fatalf("%s offers the aggregate and has no discard route", spine.Config.Name)
				}
			}
		}
		f.StartAll()
		wantWays(aggregate, 2)
		far.ends[0].cable.Set(NoCarrier)
		wantWays(far.Prefixes()[0], 1)
		far.ends[0].cable.Set(Working)
		wantWays(far.Prefixes()[0], 0)

		for _, top := range tops {
			top.Crash(true, false)
		}
		wantWays(aggregate, 0)
	})
}
