package e2e

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/state"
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
	leaves := slices.DeleteFunc(slices.Clone(f.Switches()), func(n *lab.Node) bool { return n.Name[0] != 'l' })
	// Their views follow the spines' routes, and converge does not wait for that.
	testenv.Eventually(f.t, func() error {
		_, err := lab.PingAll(patient(f.t), leaves...)
		return err
	})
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

	// Section 6.3: an aggregate of the top tier is offered to the leaves, and discarded above them.
	const aggregate = "198.51.100.0/24"
	must(t, f.Node("spine22").Configure("aggregates = ['"+aggregate+"']"))
	f.waitView("leaf111", map[string]string{anyIPv4: "node111 node112", aggregate: "node111 node112"})
	for _, node := range []string{"spine22", "node111", "node112"} {
		f.waitDiscard(node, aggregate, true)
	}
	must(t, f.Node("spine22").Configure(""))
	f.waitDiscard("node111", aggregate, false)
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
			case "asked":
				spec.Node("leaf1").TOML += "[http]\nweb = true\nlisten = '" + viewPage + "'\n"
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
			// Several links fail at once, and each leaf is left behind another spine.
			f.setCables((*lab.Port).Cut, "spine2", "leaf2")
			f.waitView("leaf1", map[string]string{anyIPv4: "spine1 spine2", "leaf2": "spine1", "leaf3": "spine2"})
			f.awaitPing("leaf1", f.Node("leaf2").IPv4)
			f.awaitPing("leaf1", f.Node("leaf3").IPv6)
			if model == "asked" {
				f.expectCLI("leaf1", "drain --link spine2", 1, "nothing was drained", f.Node("leaf3").IPv4.String())
			}
			f.setCables((*lab.Port).Restore, "spine1", "leaf3", "spine2", "leaf2")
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
	f.expectCLI("leaf1", "what-if --fail-node spine1", 1, `default view.*ask its feeder, spine\d`)
	f.expectCLI("spine1", "what-if --fail-link leaf1:spine1", 0, "leaf1")
	f.expectPageRefuses("leaf1", "path?to=spine1", "what-if?drain=spine1")
	f.expectCLI("spine1", "path leaf2 --from leaf1", 0, "spine1", "spine2")

	port := f.Port("leaf1", "spine1").Name
	f.cli("leaf1", "drain", "--link", port)
	f.waitBackup("leaf1", netip.MustParsePrefix(anyIPv4), "spine2", "spine1")
	f.expectCLI("leaf1", "drain --link spine2", 1, "nothing was drained", anyIPv4)
	f.cli("leaf1", "undrain", "--link", port)

	// Section 3.5.4: a spine turns one leaf's default away with a reverse metric.
	f.cli("spine2", "drain", "--link", "leaf1", "--reverse-metric", "10")
	f.waitBackup("leaf1", netip.MustParsePrefix(anyIPv4), "spine1", "spine2")
	f.cli("spine2", "undrain", "--link", "leaf1")

	f.cli("spine2", "drain")
	f.waitView("leaf1", map[string]string{anyIPv4: "spine1"})
	f.cli("spine2", "undrain")

	const aggregate = "198.51.100.0/24"
	must(f.t, f.Node("spine1").Configure("default-metric = 5\naggregates = ['"+aggregate+"']"))
	f.waitView("leaf1", map[string]string{anyIPv4: "spine2", aggregate: "spine1"})
	f.waitDiscard("spine1", aggregate, true)
	f.waitPhrase("spine1", "path 198.51.100.9", "spine1 discards it")
}

func (f fabric) waitDiscard(node, prefix string, want bool) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		routes, err := f.Node(node).RoutesTo(netip.MustParsePrefix(prefix))
		if err == nil && (len(routes) == 1 && routes[0].Type != unix.RTN_UNICAST) != want {
			err = fmt.Errorf("%s has routes %v; a discard route is wanted: %t", node, routes, want)
		}
		return err
	})
}

const viewPage = "127.0.0.1:8080"

func (f fabric) expectPageRefuses(leaf string, questions ...string) {
	f.t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: f.Node(leaf).Dial}}
	for _, question := range questions {
		answer, err := client.Get("http://" + viewPage + "/api/v1/" + question)
		must(f.t, err)
		body, err := io.ReadAll(answer.Body)
		must(f.t, errors.Join(err, answer.Body.Close()))
		if answer.StatusCode != http.StatusConflict || !strings.Contains(string(body), "default view") {
			f.t.Errorf("%s: %s: %s", question, answer.Status, body)
		}
	}
}

func TestLeavesWithViewsNeedNoFile(t *testing.T) {
	t.Parallel()
	f := built(t, lab.Line("leaf1", "spine1", "top", "spine2", "leaf2"))
	pool := netip.MustParsePrefix("192.0.2.0/29")
	const shared = 4_200_000_001
	storeState(t, f.Node("leaf1"), state.State{AS: shared})
	storeState(t, f.Node("leaf2"), state.State{AS: shared})
	for _, n := range f.Nodes {
		flags := []string{"--loopback-pool", pool.String()}
		if n.Name[0] == 'l' {
			flags = append(flags, "--view", "default")
		}
		f.boot(n, flags...)
		f.status(n.Name) // each is younger than the last
	}
	var held []netip.Addr
	testenv.Eventually(t, func() error {
		held = nil
		for _, n := range f.Nodes {
			held = append(held, addressesOnLo(t, n, pool)...)
		}
		if distinct := slices.Compact(slices.SortedFunc(slices.Values(held), netip.Addr.Compare)); len(distinct) != len(f.Nodes) {
			return fmt.Errorf("the nodes hold %v", held)
		}
		answer, err := f.Node("leaf2").API().GetStatus(patient(t), new(api.GetStatusRequest))
		if s := answer.GetStatus(); err == nil && (s.GetNode().GetAsn() == shared || !s.GetReady() || s.GetView() == "") {
			err = fmt.Errorf("the younger leaf says %v", s)
		}
		return err
	})
	f.awaitPing("leaf1", held[len(held)-1])
	if as := f.status("leaf1").GetNode().GetAsn(); as != shared {
		t.Errorf("the older leaf has changed its AS to %d", as)
	}
}
