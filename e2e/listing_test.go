package e2e

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/render"
)

func TestAListingWithoutRepeatsGivesTheSameRoutes(t *testing.T) {
	t.Parallel()
	f := converged(t, lab.Clos(2, 2))
	for group, request := range []*api.AddPrefixRequest{{}, {Metric: 5}, {Metric: 5, Tag: 7}} {
		for i := range 50 {
			request.Prefixes = append(request.Prefixes, fmt.Sprintf("10.9.%d.%d/32", group, i))
		}
		_, err := f.Node("leaf2").API().AddPrefix(patient(t), request)
		must(t, err)
	}
	f.prints("leaf1", "show status", "Routes    156,")
	listing := func(omit bool) []*api.Route {
		request := &api.ListRoutesRequest{Destination: "10.9.0.0/16", OmitRepeats: omit}
		return list(t, f.Node("leaf1").API().ListRoutes, request, (*api.ListRoutesResponse).GetRoutes)
	}
	if whole := slices.DeleteFunc(listing(true), func(r *api.Route) bool { return len(r.Originators) == 0 }); len(whole) > 75 {
		t.Errorf("%d of 150 routes came whole", len(whole))
	}
	shown := f.cli("leaf1", "show", "routes", "10.9.0.0/16", "--json")
	for _, route := range listing(false) {
		var want bytes.Buffer
		must(t, render.JSON(&want, route))
		if !strings.Contains(shown, strings.TrimSpace(want.String())) {
			t.Fatalf("%s is not among %s", &want, shown)
		}
	}
}
