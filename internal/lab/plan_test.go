package lab

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/topology"
)

func planned(t *testing.T, spec Spec) *Fabric {
	t.Helper()
	f, err := plan(spec, Options{Dir: "/lab"})
	must(t, err)
	for _, n := range f.Nodes {
		n.Assume(Routing)
	}
	return f
}

func neighborsOf(ports []*Port) []string {
	var names []string
	for _, p := range ports {
		names = append(names, p.Peer.Node.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestModelAgreesWithFRR(t *testing.T) {
	for _, file := range testenv.Data(t, "spf/*.json") {
		var want struct {
			Root   string
			Routes []struct {
				Prefix netip.Prefix
				Via    []string
			}
		}
		data, err := os.ReadFile(file)
		must(t, err)
		must(t, json.Unmarshal(data, &want))
		model, err := topology.Load(file)
		must(t, err)
		spec, _ := FromTopology(model)
		got := planned(t, spec).Node(want.Root).Expected()
		for _, route := range want.Routes {
			slices.Sort(route.Via)
			if via := neighborsOf(got[route.Prefix]); !slices.Equal(via, route.Via) {
				t.Errorf("%s: %s via %v, want %v", filepath.Base(file), route.Prefix, via, route.Via)
			}
		}
	}
}

func TestModelFollowsAssumptions(t *testing.T) {
	f := planned(t, Ring("a", "b", "c", "d"))
	expect := func(to string, want ...string) {
		t.Helper()
		if got := neighborsOf(f.Node("a").Expected()[hostPrefix(f.Node(to).IPv6)]); !slices.Equal(got, want) {
			t.Errorf("%s via %v, want %v", to, got, want)
		}
	}
	expect("a")
	expect("c", "b", "d")
	f.Port("a", "b").AssumeMetric(4)
	expect("b", "d")
	f.Node("d").AssumeNoTransit(true)
	expect("c", "b")
	expect("d", "d")
	f.Port("c", "b").AssumeMetric(Unusable)
	expect("c")
	f.Node("b").Assume(Absent)
	expect("b")
}

func TestAnyNodeNameGetsSafePortsAndDirectories(t *testing.T) {
	spec := Spec{Nodes: []NodeSpec{{Name: "hub"}}}
	for _, name := range []string{"spine1", "spine1", "spine1-2", "port5", "lo", "mgmt0", "../../etc", "<script>", "a-very-long-node-name", "eth*"} {
		if len(spec.Links) != 1 {
			spec.Nodes = append(spec.Nodes, NodeSpec{Name: name})
		}
		spec.Links = append(spec.Links, LinkSpec{A: "hub", B: name})
	}
	f := planned(t, spec)
	var got []string
	for _, p := range f.Node("hub").Ports {
		got = append(got, p.Name)
	}
	if want := strings.Fields("spine1 spine1-2 port3 port5 port6 port7 port8 port9 port10 port11"); !slices.Equal(got, want) {
		t.Errorf("ports %v, want %v", got, want)
	}
	for _, n := range f.Nodes {
		if filepath.Dir(n.Dir) != "/lab" {
			t.Errorf("%q has the directory %s", n.Name, n.Dir)
		}
	}
}

func TestLoopbacksAvoidAnnouncedPrefixes(t *testing.T) {
	spec := Line("a", "b")
	spec.Node("b").Prefixes = []Prefix{{Prefix: netip.MustParsePrefix("10.255.0.1/32")}}
	if a := planned(t, spec).Node("a"); a.IPv4.String() != "10.255.0.2" || a.IPv6.String() != "fd00:255::2" {
		t.Errorf("a has %s and %s", a.IPv4, a.IPv6)
	}
}

func TestBadSpecs(t *testing.T) {
	for want, spec := range map[string]Spec{
		"at least one node":   {},
		"two nodes are named": Line("a", "b", "a"),
		"to itself":           Ring("a"),
		"does not exist":      {Nodes: Line("a").Nodes, Links: Line("a", "b").Links},
		"unknown peering":     {Nodes: Line("a").Nodes, Peering: "mesh"},
		"for a reflector":     {Nodes: Line("rr2").Nodes, Peering: config.PeerReflectors},
		"at most 1000":        Clos(1, MaxNodes),
	} {
		if err := spec.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestConfigurationsAreValidAndMerged(t *testing.T) {
	for _, oneAS := range []bool{false, true} {
		spec := FiveStageClos(2, 2, 2, 1).Parallel(2)
		spec.Peering, spec.OneAS = config.PeerReflectors, oneAS
		spec.TOML, spec.LinkTOML = "[fib]\ntable = 7\nmetric = 8", "metric = 5"
		spec.Node("super1").TOML = "role = 'leaf'\n[fib]\nmetric = 9\n[[link]]\ninterface = 'pod1-spine1'\nbfd = false"
		for _, n := range planned(t, spec).Nodes {
			document, err := n.renderConfig()
			must(t, err)
			c, warnings, err := config.Parse(n.Name, document)
			if err != nil || len(warnings) > 0 {
				t.Fatalf("%v %v in:\n%s", err, warnings, document)
			}
			if n.Name != "super1" {
				continue
			}
			link, _ := c.LinkFor("pod1-spine1")
			if c.Role != config.RoleLeaf || c.FIB.Table != 7 || c.FIB.Metric != 9 || len(c.Links) != 4 || link.BFD || link.Metric != 5 {
				t.Errorf("not merged:\n%s", document)
			}
		}
	}
}
