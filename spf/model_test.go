package spf_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/slowmodel"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/spf"
)

var policies = map[spf.Policy]slowmodel.Policy{
	spf.NoAlternates: slowmodel.NoAlternates,
	spf.LoopFree:     slowmodel.LoopFree,
	spf.Downstream:   slowmodel.Downstream,
}

// loaded is a model network and the graph made from it.
type loaded struct {
	spf.Graph
	network  *slowmodel.Network
	links    []spf.Link // by place in network.Links
	prefixes []spf.Prefix
}

func load(network *slowmodel.Network) *loaded {
	g := &loaded{network: network}
	for _, l := range network.Links {
		g.links = append(g.links, g.AddLink(g.half(l)))
	}
	for _, n := range network.Nodes {
		g.SetStatus(g.Node(n.ID), n.Status)
	}
	var announcements []spf.Announcement
	for _, p := range network.Prefixes {
		announcements = append(announcements, spf.Announcement{Prefix: p.Prefix, Origin: spf.Origin{Node: g.Node(p.Node), Metric: p.Metric}})
	}
	g.prefixes = spf.Group(announcements)
	return g
}

func (g *loaded) half(l slowmodel.Link) spf.HalfLink {
	return spf.HalfLink{
		From: g.Node(l.From), To: g.Node(l.To), Descriptor: l.Descriptor,
		Metric: l.Metric, Down: l.Down, SRLGs: l.SRLGs, Barred: l.Barred,
	}
}

// routes gives the graph's answer in the model's terms.
func (g *loaded) routes(root bgpls.NodeID, policy spf.Policy) map[netip.Prefix]*slowmodel.Route {
	places := map[spf.Link]int{}
	for i, l := range g.links {
		places[l] = i
	}
	routes := map[netip.Prefix]*slowmodel.Route{}
	for _, r := range g.Routes(g.Node(root), g.prefixes, policy) {
		route := &slowmodel.Route{Metric: r.Metric}
		for _, exit := range r.Via {
			route.Via = append(route.Via, places[exit.Link])
		}
		for _, a := range r.Alternates {
			route.Alternates = append(route.Alternates, places[a.Link])
		}
		for _, a := range r.Backups {
			route.Backups = append(route.Backups, places[a.Link])
		}
		slices.Sort(route.Via)
		slices.Sort(route.Alternates)
		slices.Sort(route.Backups)
		routes[r.Prefix] = route
	}
	return routes
}

// agree returns how many of the routes have backups.
func (g *loaded) agree(t *testing.T, label string, root bgpls.NodeID, policy spf.Policy) (protected int) {
	t.Helper()
	got, want := g.routes(root, policy), g.network.Routes(root, policies[policy])
	for prefix, route := range want {
		if !reflect.DeepEqual(got[prefix], route) {
			t.Fatalf("%s: from %v to %v, policy %d:\n got %+v\nwant %+v", label, root, prefix, policy, got[prefix], route)
		}
		protected += min(len(route.Backups), 1)
	}
	if len(got) != len(want) {
		t.Fatalf("%s: %d routes from %v, want %d", label, len(got), root, len(want))
	}
	return protected
}

func TestRandomGraphsAgreeWithTheModel(t *testing.T) {
	protected := 0
	for seed := range uint64(1500) {
		r := rand.New(rand.NewPCG(seed, 1))
		nodes := 2 + r.IntN(14)
		g := load(slowmodel.Random(r, nodes))
		for policy := spf.NoAlternates; policy <= spf.Downstream; policy++ {
			protected += g.agree(t, fmt.Sprint("seed ", seed), slowmodel.ID(r.IntN(nodes)), policy)
		}
	}
	if protected < 1000 {
		t.Fatalf("only %d routes had backups: the graphs test too little", protected)
	}
}

func TestChangedGraphsAgreeWithTheModel(t *testing.T) {
	for seed := range uint64(150) {
		r := rand.New(rand.NewPCG(seed, 2))
		nodes := 2 + r.IntN(8)
		g, spare := load(slowmodel.Random(r, nodes)), []slowmodel.Link{}
		root := slowmodel.ID(0)
		for step := range 40 {
			label := fmt.Sprintf("seed %d, step %d", seed, step)
			before, version := g.primaries(root), g.Version()
			spare = g.changeRandomly(r, nodes, spare)
			g.agree(t, label, root, spf.LoopFree)
			if g.Version() == version && before != g.primaries(root) {
				t.Fatalf("%s: the routes changed and the version did not", label)
			}
			g.checkUsable(t, label)
		}
	}
}

func (g *loaded) primaries(root bgpls.NodeID) string {
	return fmt.Sprint(g.Routes(g.Node(root), g.prefixes, spf.NoAlternates))
}

func (g *loaded) changeRandomly(r *rand.Rand, nodes int, spare []slowmodel.Link) []slowmodel.Link {
	n := g.network
	switch kind, i := r.IntN(5), r.IntN(len(n.Links)+1); {
	case kind == 0:
		node := slowmodel.Node{ID: slowmodel.ID(r.IntN(nodes)), Status: slowmodel.RandomStatus(r)}
		n.Nodes = slices.DeleteFunc(n.Nodes, func(o slowmodel.Node) bool { return o.ID == node.ID })
		if r.IntN(5) == 0 {
			g.Withdraw(g.Node(node.ID))
			break
		}
		n.Nodes = append(n.Nodes, node)
		g.SetStatus(g.Node(node.ID), node.Status)
	case kind == 1 && len(spare) > 0:
		n.Links, g.links = append(n.Links, spare[0]), append(g.links, g.AddLink(g.half(spare[0])))
		return spare[1:]
	case i == len(n.Links):
	case kind == 2:
		spare = append(spare, n.Links[i])
		g.RemoveLink(g.links[i])
		n.Links, g.links = slices.Delete(n.Links, i, i+1), slices.Delete(g.links, i, i+1)
	default:
		l := &n.Links[i]
		l.Metric, l.Down, l.SRLGs = slowmodel.RandomMetric(r), r.IntN(4) == 0, slowmodel.RandomSRLGs(r)
		l.Barred, l.Descriptor.Families = bgpls.Families(r.IntN(4)*r.IntN(2)), bgpls.Families(min(r.IntN(8), 3))
		g.SetLink(g.links[i], g.half(*l))
	}
	return spare
}

func (g *loaded) checkUsable(t *testing.T, label string) {
	t.Helper()
	ipv4, ipv6, agree := g.network.TwoWay(bgpls.IPv4), g.network.TwoWay(bgpls.IPv6), true
	for i, l := range g.network.Links {
		want4, want6 := ipv4[i] && l.Barred&bgpls.IPv4 == 0, ipv6[i] && l.Barred&bgpls.IPv6 == 0
		got4, got6 := g.Problem(g.links[i], bgpls.IPv4), g.Problem(g.links[i], bgpls.IPv6)
		if want4 != (got4 == spf.NoProblem) || want6 != (got6 == spf.NoProblem) {
			t.Fatalf("%s: link %+v: IPv4 %q, IPv6 %q; want usable %v, %v", label, l, got4, got6, want4, want6)
		}
		agree = agree && want4 == want6
	}
	if g.FamiliesAgree() != agree {
		t.Fatalf("%s: FamiliesAgree is not %v", label, agree)
	}
}

type outsideRoute struct {
	Prefix netip.Prefix
	Metric uint64
	Via    []string
}

type outsideFile struct {
	Nodes []struct {
		Name     string
		Prefixes []struct {
			Prefix netip.Prefix
			Metric uint32
		}
	}
	Links []struct {
		A, B string
		AB   uint32 `json:"metric_ab"`
		BA   uint32 `json:"metric_ba"`
	}
	Root   string
	Routes []outsideRoute
	LFA    *struct {
		Protected string `json:"protected_neighbor"`
		Backups   []outsideRoute
	}

	ids   map[string]bgpls.NodeID
	names map[bgpls.NodeID]string
}

func readOutside(t *testing.T, path string) (*outsideFile, *loaded) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	file := &outsideFile{ids: map[string]bgpls.NodeID{}, names: map[bgpls.NodeID]string{}}
	if err := json.Unmarshal(data, file); err != nil {
		t.Fatal(err)
	}
	network := &slowmodel.Network{}
	for i, node := range file.Nodes {
		id := slowmodel.ID(i)
		file.ids[node.Name], file.names[id] = id, node.Name
		network.Nodes = append(network.Nodes, slowmodel.Node{ID: id})
		for _, p := range node.Prefixes {
			network.Prefixes = append(network.Prefixes, slowmodel.Prefix{Prefix: p.Prefix, Node: id, Metric: p.Metric})
		}
	}
	for _, l := range file.Links {
		network.Join(file.ids[l.A], file.ids[l.B], l.AB, l.BA)
	}
	return file, load(network)
}

func describe(routes []outsideRoute) (lines []string) {
	for _, r := range routes {
		lines = append(lines, fmt.Sprint(r.Prefix, r.Metric, slices.Compact(slices.Sorted(slices.Values(r.Via)))))
	}
	slices.Sort(lines)
	return lines
}

func TestAnswersEqualFRRs(t *testing.T) {
	for _, path := range testenv.Data(t, "spf/*.json") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			file, g := readOutside(t, path)
			var routes, backups []outsideRoute
			for _, r := range g.Routes(g.Find(file.ids[file.Root]), g.prefixes, spf.LoopFree) {
				route, backup := outsideRoute{Prefix: r.Prefix, Metric: r.Metric}, outsideRoute{Prefix: r.Prefix, Metric: 1 << 63}
				for _, exit := range r.Via {
					route.Via = append(route.Via, file.names[g.ID(exit.Neighbor)])
				}
				for _, a := range r.Alternates {
					backup.Via, backup.Metric = append(backup.Via, file.names[g.ID(a.Neighbor)]), min(backup.Metric, a.Cost)
				}
				routes = append(routes, route)
				if file.LFA != nil && slices.Equal(route.Via, []string{file.LFA.Protected}) && len(backup.Via) > 0 {
					backups = append(backups, backup)
				}
			}
			if got, want := describe(routes), describe(file.Routes); !slices.Equal(got, want) {
				t.Errorf("routes:\n got %q\nwant %q", got, want)
			}
			if file.LFA != nil {
				if got, want := describe(backups), describe(file.LFA.Backups); !slices.Equal(got, want) {
					t.Errorf("backups:\n got %q\nwant %q", got, want)
				}
			}
			g.agree(t, "the model", file.ids[file.Root], spf.LoopFree)
		})
	}
}

func TestRealTopologiesAgreeWithTheModel(t *testing.T) {
	for _, path := range testenv.Data(t, "topologies/*.json") {
		_, g := readOutside(t, path)
		nodes := g.network.Nodes
		for i := 0; i < len(nodes); i += 1 + len(nodes)/100 {
			g.agree(t, filepath.Base(path), nodes[i].ID, spf.LoopFree+spf.Policy(i%2))
		}
		if routes := g.routes(nodes[0].ID, spf.NoAlternates); len(routes) != len(nodes)-1 {
			t.Errorf("%s: %d routes in a connected graph of %d nodes", path, len(routes), len(nodes))
		}
	}
}
