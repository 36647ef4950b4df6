package e2e

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

const askForView = "view = 'default'\n"

// viewSpec joins each node that is named first to those after it. Nodes whose
// names start with "l" are leaves with the given TOML.
func viewSpec(leafTOML string, rows ...string) lab.Spec {
	var spec lab.Spec
	for _, row := range rows {
		names := strings.Fields(row)
		for i, name := range names {
			if !slices.ContainsFunc(spec.Nodes, func(n lab.NodeSpec) bool { return n.Name == name }) {
				node := lab.NodeSpec{Name: name}
				if name[0] == 'l' {
					node.NoTransit, node.TOML = true, leafTOML
				}
				spec.Nodes = append(spec.Nodes, node)
			}
			if i > 0 {
				spec.Links = append(spec.Links, lab.LinkSpec{A: names[0], B: name})
			}
		}
	}
	return spec
}

// startViews starts a fabric whose leaves the lab's model of full tables does not judge.
func startViews(t *testing.T, spec lab.Spec) fabric {
	t.Helper()
	f := built(t, spec)
	for _, n := range f.Switches() {
		if n.Name[0] == 'l' {
			n.Assume(lab.Forwarding)
		}
	}
	f.start()
	f.converge()
	return f
}

// waitView waits until a leaf's IPv4 routes are the given ones and no others,
// the loopbacks of the switches above it aside.
func (f fabric) waitView(leaf string, want map[string]string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		routes, err := f.Node(leaf).Routes()
		got := map[string]string{}
		for _, r := range routes {
			name := r.Prefix.String()
			for _, n := range f.Switches() {
				if r.Prefix == n.Loopbacks()[0].Prefix {
					name = n.Name
				}
			}
			if _, known := got[name]; !known && r.Prefix.Addr().Is4() && (name[0] == 'l' || strings.Contains(name, "/")) {
				got[name] = strings.Join(slices.Sorted(slices.Values(r.Via())), " ")
			}
		}
		if err == nil && !maps.Equal(got, want) {
			err = fmt.Errorf("%s routes %v, want %v", leaf, got, want)
		}
		return err
	})
}

func (f fabric) pingLeaves() {
	f.t.Helper()
	_, err := lab.PingAll(patient(f.t), slices.DeleteFunc(slices.Clone(f.Switches()), func(n *lab.Node) bool { return n.Name[0] != 'l' })...)
	must(f.t, err)
}

// setCables cuts or restores the links between pairs of nodes.
func (f fabric) setCables(change func(*lab.Port) error, ends ...string) {
	f.t.Helper()
	for pair := range slices.Chunk(ends, 2) {
		must(f.t, change(f.Port(pair[0], pair[1])))
	}
	f.converge()
}

const anyIPv4 = "0.0.0.0/0"

// The fabric of draft-przygienda-rift-03, figure 2.
func TestViewsOnTheExamplesOfRIFT(t *testing.T) {
	t.Parallel()
	f := startViews(t, viewSpec(askForView,
		"spine21 node111 node112 node121 node122", "spine22 node111 node112 node121 node122",
		"leaf111 node111 node112", "leaf112 node111 node112", "leaf121 node121 node122", "leaf122 node121 node122"))
	healthy := map[string]string{anyIPv4: "node111 node112"}
	f.waitView("leaf111", healthy)

	// Section 5.2: the default would take the long way round, over the spines.
	f.setCables((*lab.Port).Cut, "node112", "leaf112")
	f.waitView("leaf111", map[string]string{anyIPv4: "node111 node112", "leaf112": "node111"})
	f.waitView("leaf121", map[string]string{anyIPv4: "node121 node122"})
	f.pingLeaves()
	f.setCables((*lab.Port).Restore, "node112", "leaf112")
	f.waitView("leaf111", healthy)

	// Section 5.3: the tier above the leaves routes around it, and they need not know.
	f.setCables((*lab.Port).Cut, "spine21", "node121", "spine21", "node122")
	f.waitVia("node111", f.Node("leaf121").Loopbacks()[0].Prefix.String(), "spine22")
	f.waitView("leaf111", healthy)
	f.pingLeaves()
}

// Section 5.4 of the same draft.
func TestASwitchCutOffFromTheNorthStopsOfferingTheDefault(t *testing.T) {
	t.Parallel()
	spec := viewSpec(askForView, "a01 n1 a02", "a02 n2", "a03 n3", "top n1 n2 n3", "leaf1 a01 a02 a03")
	spec.Node("top").Prefixes = announce(anyIPv4)
	f := startViews(t, spec)
	f.waitView("leaf1", map[string]string{anyIPv4: "a01 a02 a03"})

	// The east-west link still leads north, but by a longer way than the others.
	f.setCables((*lab.Port).Cut, "a01", "n1")
	f.waitVia("a01", anyIPv4, "a02")
	f.waitView("leaf1", map[string]string{anyIPv4: "a02 a03"})
	f.setCables((*lab.Port).Cut, "a03", "n3")
	f.waitView("leaf1", map[string]string{anyIPv4: "a02"})
	f.waitBackup("leaf1", netip.MustParsePrefix(anyIPv4), "a02", "a01")

	f.setCables((*lab.Port).Restore, "a03", "n3")
	f.setCables((*lab.Port).Cut, "a02", "n2")
	f.waitView("leaf1", map[string]string{anyIPv4: "a03"})
	f.awaitPing("leaf1", f.Node("top").IPv4)
}

// Section 3.4.1 of draft-ietf-lsr-isis-spine-leaf-ext-00. Only leaves join the spines.
func TestViewsOnThePureClosOfTheSpineLeafDraft(t *testing.T) {
	for _, model := range []string{"asked", "imposed", "reflectors"} {
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			rows := []string{"spine1 leaf1 leaf2 leaf3", "spine2 leaf1 leaf2 leaf3"}
			spec := viewSpec(askForView, rows...)
			switch model {
			case "imposed":
				spec = viewSpec("", rows...)
				for _, spine := range []string{"spine1", "spine2"} {
					spec.Node(spine).TOML = "[[link]]\ninterface = 'leaf*'\n" + askForView
				}
			case "reflectors":
				spec.Peering, spec.Reflectors = config.PeerReflectors, 1
			}
			f := startViews(t, spec)
			healthy := map[string]string{anyIPv4: "spine1 spine2"}
			f.waitView("leaf1", healthy)
			f.waitVia("leaf1", "::/0", "spine1", "spine2")

			f.setCables((*lab.Port).Cut, "spine1", "leaf3")
			f.waitView("leaf1", map[string]string{anyIPv4: "spine1 spine2", "leaf3": "spine2"})
			f.waitView("leaf3", map[string]string{anyIPv4: "spine2"})
			f.pingLeaves()
			f.setCables((*lab.Port).Restore, "spine1", "leaf3")
			f.waitView("leaf1", healthy)
			if model == "asked" {
				operateAViewLeaf(f)
			}
		})
	}
}

func operateAViewLeaf(f fabric) {
	f.awaitCLI("leaf1", "doctor", 0, "No problems found")
	f.expectCLI("leaf1", "show status", 0, `View +default, from spine\d`)
	f.expectCLI("leaf1", "path leaf2", 1, `default view.*ask its feeder, spine\d`)
	f.expectCLI("spine1", "path leaf2 --from leaf1", 0, "spine1", "spine2")

	port := f.Port("leaf1", "spine1").Name
	f.cli("leaf1", "drain", "--link", port, "--force")
	f.waitBackup("leaf1", netip.MustParsePrefix(anyIPv4), "spine2", "spine1")
	f.cli("leaf1", "undrain", "--link", port)

	const aggregate = "198.51.100.0/24"
	must(f.t, f.Node("spine1").Configure("default-metric = 5\naggregates = ['"+aggregate+"']"))
	f.waitView("leaf1", map[string]string{anyIPv4: "spine2", aggregate: "spine1"})
	testenv.Eventually(f.t, func() error {
		routes, err := f.Node("spine1").RoutesTo(netip.MustParsePrefix(aggregate))
		if err == nil && (len(routes) != 1 || routes[0].Type == unix.RTN_UNICAST) {
			err = fmt.Errorf("the aggregate has routes %v, want a discard route", routes)
		}
		return err
	})
}
