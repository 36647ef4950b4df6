package web

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/topology"
)

func TestRoutesAndRefusals(t *testing.T) {
	s := serve(t, clos(2, 4))
	for _, c := range []struct {
		request string
		headers []string
		status  int
		body    string
	}{
		{"GET /", nil, 200, "<canvas"},
		{"GET /", []string{"Sec-Fetch-Site", "cross-site"}, 200, "<canvas"}, // a link to the page
		{"GET /", []string{"Host", "localhost:8080"}, 200, "<canvas"},
		{"GET /", []string{"Host", "[::1]:8080"}, 200, "<canvas"},
		{"GET /static/app.js", nil, 200, "import"},
		{"GET /static/page.go", nil, 404, ""},
		{"GET /api/v1/fabric", []string{"Accept-Encoding", "identity"}, 200, `"name":"spine2"`},
		{"GET /api/v1/fabric", []string{"Host", "localhost.example"}, 403, "only to localhost"},
		{"GET /api/v1/what-if?drain=spine1", []string{"Sec-Fetch-Site", "same-site"}, 403, "other sites"},
		{"POST /api/v1/what-if?drain=spine1", nil, 405, ""},
		{"DELETE /", nil, 405, ""},
		{"GET /api/v1/path", nil, 400, "must name a node"},
		{"GET /api/v1/path?to=%zz", nil, 400, "malformed query"},
		{"GET /api/v1/path?to=leaf2&form=leaf3", nil, 400, "unknown parameter"},
		{"GET /api/v1/path?to=%3Cscript%3E", nil, 400, `\u003cscript\u003e`},
		{"GET /api/v1/path?to=10.255.0.6", nil, 200, `"path_count":2`},
		{"GET /api/v1/what-if", nil, 400, "1 to 32"},
		{"GET /api/v1/what-if?" + strings.Repeat("drain=leaf1&", maxChanges+1), nil, 400, "1 to 32"},
		{"GET /api/v1/what-if?fail-port=leaf1:eth9", nil, 400, "no link on a port"},
		{"GET /api/v1/what-if?fail-node=spine1&fail-link=leaf3:spine2", nil, 200, `"cut_off":["leaf3"]`},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		got, err := s.request(t.Context(), method, path, c.headers...)
		if err != nil || got.status != c.status || !strings.Contains(got.body, c.body) {
			t.Errorf("%s %q: %v, status %d, %.200s; want %d, %s", c.request, c.headers, err, got.status, got.body, c.status, c.body)
		}
		if !strings.HasPrefix(got.header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s has no security policy", c.request)
		}
	}
}

func TestAnyNameIsServedOffLoopback(t *testing.T) {
	ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)})
	w := httptest.NewRecorder()
	New(&source{}, logrus.New()).ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "http://leaf1.example/", nil))
	if w.Code != http.StatusOK {
		t.Errorf("status %d", w.Code)
	}
}

func TestAPortIsOneOfParallelLinks(t *testing.T) {
	fabric := clos(1, 2).join([]string{"leaf1"}, []string{"spine1"})
	fabric.Links[0].Port = "spine1"
	s := serve(t, fabric)
	if one := getJSON[preview](s, "/api/v1/what-if?fail-port=leaf1:spine1"); len(one.CutOff) != 0 || len(one.Narrower) == 0 {
		t.Errorf("one of two links: %+v", one)
	}
	if both := getJSON[preview](s, "/api/v1/what-if?fail-link=leaf1:spine1"); !slices.Equal(both.CutOff, []string{"leaf1"}) {
		t.Errorf("both links: %+v", both)
	}
}

// Only its subnets tell which tier of this fabric is the bottom.
func TestTiersAreThoseOfTheCommands(t *testing.T) {
	sketched := new(sketch).join(numbered("a", 2), numbered("b", 3))
	for i, name := range numbered("a", 2) {
		sketched.Prefixes = append(sketched.Prefixes, topology.Prefix{Prefix: netip.MustParsePrefix(fmt.Sprintf("10.%d.0.0/24", i)), Node: sketched.node(name)})
	}
	want := explain.Draw(&sketched.Model)
	s := serve(t, sketched)
	testenv.Eventually(t, func() error {
		if got := getJSON[explain.Drawing](s, "/api/v1/fabric"); !reflect.DeepEqual(&got, want) || got.Nodes[0].Name != "a1" {
			return fmt.Errorf("got %v, want %v", got, want)
		}
		return nil
	})
}

func (s *site) waitChecks(n int64) {
	until := s.checks.Load() + n
	testenv.Eventually(s.t, func() error {
		if s.checks.Load() < until {
			return fmt.Errorf("%d checks of the revision, want %d", s.checks.Load(), until)
		}
		return nil
	})
}

func waitFull(t *testing.T, s slots) {
	testenv.Eventually(t, func() error {
		if len(s) < cap(s) {
			return fmt.Errorf("%d of %d slots are taken", len(s), cap(s))
		}
		return nil
	})
}

func TestViewersShareOneReading(t *testing.T) {
	s := serve(t, clos(2, 4))
	s.waitChecks(2)
	if n := s.wholeReads.Load(); n != 0 {
		t.Errorf("prefixes were read %d times with no viewer", n)
	}
	s.get("/api/v1/fabric")
	s.waitChecks(2)
	version, readings := s.get("/api/v1/fabric").header.Get("Fabric-Version"), s.topologyReads.Load()

	var viewers sync.WaitGroup
	for range maxViewers {
		viewers.Go(func() {
			got, err := response{status: http.StatusNoContent}, error(nil)
			for got.status == http.StatusNoContent || got.status == http.StatusTooManyRequests {
				got, err = s.request(t.Context(), http.MethodGet, "/api/v1/fabric?after="+version)
			}
			if err != nil || !strings.Contains(got.body, `"drained"`) {
				t.Errorf("a viewer got %v, %v", got, err)
			}
		})
	}
	waitFull(t, s.page.viewers)
	if got := s.get("/api/v1/fabric"); got.status != http.StatusTooManyRequests {
		t.Errorf("one viewer too many gets status %d", got.status)
	}
	s.change(func(s *sketch) { s.drainLink("leaf1", "spine1") })
	viewers.Wait()
	if topology, whole := s.topologyReads.Load()-readings, s.wholeReads.Load(); topology != 1 || whole != 1 {
		t.Errorf("the change took %d readings, and prefixes were read %d times in all; want 1 and 1", topology, whole)
	}
}

func TestQuestionsTakeTurns(t *testing.T) {
	s := serveSource(t, &source{sketch: clos(2, 4), hold: make(chan struct{})})
	const question = "/api/v1/what-if?fail-node=spine1"
	ctx, leave := context.WithCancel(t.Context())
	var askers sync.WaitGroup
	for range maxAskers {
		askers.Go(func() { _, _ = s.request(ctx, http.MethodGet, question) })
	}
	waitFull(t, s.page.askers)
	if got := s.get(question); got.status != http.StatusTooManyRequests || s.wholeReads.Load() > 1 {
		t.Errorf("one question too many gets status %d, with %d readings under way", got.status, s.wholeReads.Load())
	}
	leave()
	askers.Wait()
	testenv.Eventually(t, func() error {
		if n := len(s.page.askers); n > 0 {
			return fmt.Errorf("%d questions outlive their clients", n)
		}
		return nil
	})
}

func TestWhatLeavesIsRemembered(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*sketch)
		later  time.Duration
		want   string
	}{
		"link":         {func(s *sketch) { s.withdrawLink("leaf1", "spine1") }, time.Hour, "leaf1-spine1 down"},
		"old link":     {func(s *sketch) { s.withdrawLink("leaf1", "spine1") }, rememberFor + time.Minute, ""},
		"half":         {func(s *sketch) { s.withdrawHalf("leaf1", "spine1") }, 0, "spine1-leaf1 one-way"},
		"node":         {(*sketch).withdrawLast, time.Hour, "leaf2 down in tier 0, leaf2-spine1 down, leaf2-spine2 down"},
		"old node":     {(*sketch).withdrawLast, rememberFor + time.Minute, ""},
		"Node NLRI":    {func(s *sketch) { s.Nodes[3].Name, s.Nodes[3].Announced = "", false }, 0, "leaf2 down in tier 0, leaf2-spine1 down, leaf2-spine2 down"},
		"new identity": {func(s *sketch) { s.Nodes[3].ID.AS++ }, 0, ""},
		"recabled":     {func(s *sketch) { s.Links[0].To, s.Links[1].From = 2, 2 }, 0, ""},
	} {
		var mem memory
		s, now := clos(2, 2), time.Unix(1e9, 0)
		mem.recall(now, &s.Model)
		c.change(s)
		mem.recall(now, &s.Model)
		drawn := draw(mem.recall(now.Add(c.later), &s.Model), nil)
		var trouble []string
		for _, n := range drawn.Nodes {
			if n.State != "up" {
				trouble = append(trouble, fmt.Sprint(n.Name, " ", n.State, " in tier ", n.Tier))
			}
		}
		for _, l := range drawn.Links {
			if l.State != "up" {
				trouble = append(trouble, l.From+"-"+l.To+" "+l.State)
			}
		}
		if got := strings.Join(trouble, ", "); got != c.want {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}
