package web

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sirupsen/logrus"
	"go.uber.org/goleak"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/topology"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// sketch is a fabric that a test builds and changes.
type sketch struct{ topology.Model }

// node returns a node's index, and adds it with a loopback address if it is new.
func (s *sketch) node(name string) int {
	i := slices.IndexFunc(s.Nodes, func(n topology.Node) bool { return n.Name == name })
	if i < 0 {
		i = len(s.Nodes)
		id := bgpls.NodeID{AS: 65000, RouterID: bgpls.RouterID(0x0aff0001 + i)}
		s.Nodes = append(s.Nodes, topology.Node{ID: id, Name: name, Announced: true})
		s.Prefixes = append(s.Prefixes, topology.Prefix{Prefix: netip.PrefixFrom(id.RouterID.Addr(), 32), Node: i})
		s.Self = s.Nodes[0].ID
	}
	return i
}

// join cables each of some nodes to each of others.
func (s *sketch) join(some, others []string) *sketch {
	for _, a := range some {
		for _, b := range others {
			from, to, id := s.node(a), s.node(b), uint32(len(s.Links)+1)
			for _, half := range []struct {
				from, to      int
				local, remote uint32
			}{{from, to, id, id + 1}, {to, from, id + 1, id}} {
				s.Links = append(s.Links, topology.Link{
					From: half.from, To: half.to, Port: fmt.Sprint("swp", half.local), Metric: 1,
					Descriptor: bgpls.LinkDescriptor{HasIDs: true, LocalID: half.local, RemoteID: half.remote, Families: bgpls.IPv4 | bgpls.IPv6},
				})
			}
		}
	}
	return s
}

func (s *sketch) half(from, to string) int {
	a, b := s.node(from), s.node(to)
	return slices.IndexFunc(s.Links, func(l topology.Link) bool { return l.From == a && l.To == b })
}

func (s *sketch) withdrawHalf(from, to string) {
	i := s.half(from, to)
	s.Links = slices.Delete(s.Links, i, i+1)
}

func (s *sketch) withdrawLink(a, b string) {
	s.withdrawHalf(a, b)
	s.withdrawHalf(b, a)
}

// withdrawLast removes the node that was added last.
func (s *sketch) withdrawLast() {
	last := len(s.Nodes) - 1
	s.Nodes = s.Nodes[:last]
	s.Links = slices.DeleteFunc(s.Links, func(l topology.Link) bool { return l.From == last || l.To == last })
	s.Prefixes = slices.DeleteFunc(s.Prefixes, func(p topology.Prefix) bool { return p.Node == last })
}

func (s *sketch) drainLink(from, to string) { s.Links[s.half(from, to)].Metric += 1 << 24 }

func numbered(prefix string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i+1)
	}
	return names
}

func clos(spines, leaves int) *sketch {
	return new(sketch).join(numbered("leaf", leaves), numbered("spine", spines))
}

func fiveStage(pods, spines, leaves, supersPerPlane int) *sketch {
	s := new(sketch)
	for _, pod := range numbered("p", pods) {
		podSpines := numbered(pod+"-spine", spines)
		s.join(numbered(pod+"-leaf", leaves), podSpines)
		for plane, spine := range podSpines {
			s.join([]string{spine}, numbered(fmt.Sprint("super", plane+1, "-"), supersPerPlane))
		}
	}
	return s
}

// thousand has 1,000 nodes and 4,320 links.
func thousand() *sketch { return fiveStage(20, 4, 44, 10) }

// source serves a sketch and counts how often it is read.
type source struct {
	mu       sync.Mutex
	sketch   *sketch
	revision Revision

	checks, topologyReads, wholeReads atomic.Int64
	hold                              chan struct{} // if set, Whole waits for it
}

func (s *source) change(edit func(*sketch)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	prefixes := len(s.sketch.Prefixes)
	edit(s.sketch)
	s.revision.Topology++
	if prefixes != len(s.sketch.Prefixes) {
		s.revision.Prefixes++
	}
}

func (s *source) Revision() Revision {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.checks.Add(1)
	return s.revision
}

func (s *source) copy() *topology.Model {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.sketch
	return &topology.Model{Self: m.Self, Nodes: slices.Clone(m.Nodes), Links: slices.Clone(m.Links), Prefixes: slices.Clone(m.Prefixes)}
}

func (s *source) Topology(context.Context) (*topology.Model, error) {
	s.topologyReads.Add(1)
	m := s.copy()
	m.Prefixes = nil
	return m, nil
}

func (s *source) Whole(ctx context.Context) (*topology.Model, error) {
	s.wholeReads.Add(1)
	if s.hold != nil {
		select {
		case <-s.hold:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return s.copy(), nil
}

// site is a page that runs on a loopback port.
type site struct {
	*source
	*httptest.Server
	t    testing.TB
	page *Page
	dead atomic.Bool // every request loses its connection
}

func serve(t testing.TB, s *sketch) *site { return serveSource(t, &source{sketch: s}) }

func serveSource(t testing.TB, from *source) *site {
	s := &site{source: from, t: t, page: New(from, logrus.New())}
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.dead.Load() {
			panic(http.ErrAbortHandler)
		}
		s.page.ServeHTTP(w, r)
	}))
	var running sync.WaitGroup
	running.Go(func() { s.page.Run(t.Context()) })
	t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
		running.Wait()
	})
	return s
}

type response struct {
	status int
	header http.Header
	body   string
}

// request takes headers as names and values in turn.
func (s *site) request(ctx context.Context, method, path string, headers ...string) (response, error) {
	r, err := http.NewRequestWithContext(ctx, method, s.URL+path, nil)
	if err != nil {
		return response{}, err
	}
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	r.Host = r.Header.Get("Host")
	got, err := s.Client().Do(r)
	if err != nil {
		return response{}, err
	}
	defer got.Body.Close()
	body, err := io.ReadAll(got.Body)
	return response{got.StatusCode, got.Header, string(body)}, err
}

func (s *site) get(path string, headers ...string) response {
	s.t.Helper()
	r, err := s.request(s.t.Context(), http.MethodGet, path, headers...)
	if err != nil {
		s.t.Fatal(err)
	}
	return r
}

func getJSON[T any](s *site, path string) (value T) {
	s.t.Helper()
	r := s.get(path)
	if err := json.Unmarshal([]byte(r.body), &value); err != nil || r.status != http.StatusOK {
		s.t.Fatalf("%s: status %d, %v: %s", path, r.status, err, r.body)
	}
	return value
}
