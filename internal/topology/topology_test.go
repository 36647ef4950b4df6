package topology

import (
	"bytes"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/spf"
)

func mustParse(t testing.TB, source string) *Model {
	t.Helper()
	m, err := Parse("f", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

const sampleFile = `{"links": [
  {"a": "a", "b": "b", "metric_ab": 10, "metric_ba": 20, "port_a": "eth1", "srlg": [7]},
  {"a": "b", "b": "a"}],
 "root": "b", "source": {"any": ["thing"]},
 "nodes": [
  {"name": "a", "prefixes": [{"prefix": "2001:db8::/32", "metric": 5}]},
  {"name": "b", "transit": false, "prefixes": null, "comment": "a leaf"}]}`

func TestTopologyFile(t *testing.T) {
	m := mustParse(t, sampleFile)
	ids := func(local, remote uint32) bgpls.LinkDescriptor {
		return bgpls.LinkDescriptor{HasIDs: true, LocalID: local, RemoteID: remote, Families: bgpls.IPv4 | bgpls.IPv6}
	}
	equal(t, "links", m.Links, []Link{
		{From: 0, To: 1, Port: "eth1", Descriptor: ids(1, 1), Metric: 10, SRLGs: []uint32{7}},
		{From: 1, To: 0, Descriptor: ids(1, 1), Metric: 20, SRLGs: []uint32{7}},
		{From: 1, To: 0, Descriptor: ids(2, 2), Metric: 1},
		{From: 0, To: 1, Descriptor: ids(2, 2), Metric: 1},
	})
	equal(t, "prefixes", m.Prefixes, []Prefix{{Prefix: netip.MustParsePrefix("2001:db8::/32"), Metric: 5}})
	equal(t, "root", m.Nodes[1], Node{ID: m.Self, Name: "b", Status: bgpls.StatusNoTransit, Announced: true})
	equal(t, "cables", m.Cables(), []Cable{{0, 1}, {2, 3}})

	g := m.Graph()
	for i, l := range m.Links {
		if half := g.Link(spf.Link(i + 1)); half.Metric != l.Metric || g.ID(half.From) != m.Nodes[l.From].ID || half.To != spf.Node(l.To+1) {
			t.Errorf("link %d is %+v in the graph", i, half)
		}
	}

	saved := "\ufeff" + strings.NewReplacer("\n", "\r\n", "db8", "DB8", "10", "10.0", "20,", `"20",`).Replace(sampleFile)
	equal(t, "as another program saves it", mustParse(t, saved), m)
}

func TestParallelLinksWithUnknownRemoteIDsPairOneToOne(t *testing.T) {
	m := mustParse(t, `{"nodes": [{"name": "a"}, {"name": "b"}], "links": [
		{"a": "a", "b": "b"}, {"a": "a", "b": "b"}, {"a": "a", "b": "b"}]}`)
	for i := range 5 {
		m.Links[i].Descriptor.RemoteID = 0
	}
	equal(t, "cables", m.Cables(), []Cable{{0, 1}, {2, 3}, {4, 5}})
}

const twoNodes = "{\"nodes\": [{\"name\": \"leaf1\"},\n{\"name\": \"b\"}],\n"

var refusals = map[string]string{
	"":                                     "f:1: the file is empty",
	"\n// a\n{}":                           "f:2: not a topology file or a snapshot: both are JSON, and start with {; JSON has no comments",
	"name = 1":                             "f:1: not a topology file",
	"{}":                                   "f:1: no nodes",
	twoNodes:                               "f:2: not valid JSON: unexpected end of JSON input; is the file cut short?",
	twoNodes + "}":                         "f:3: not valid JSON: invalid character '}' looking for beginning of object key string; remove the comma",
	twoNodes + `"link": []}`:               `f:3: unknown key "link" in the file; did you mean "links"?`,
	twoNodes + `"nodes": []}`:              `f:3: the file has "nodes" twice`,
	twoNodes + `"links": {}}`:              `f:3: "links" must be a list`,
	twoNodes + `"root": "lef1"}`:           `f:3: "lef1" is not in "nodes"; did you mean "leaf1"?`,
	twoNodes + `"links": [{"a": "b"}]}`:    `f:3: a link needs "a" and "b"`,
	twoNodes + `"links": [{"cost": 1}]}`:   `f:3: unknown key "cost" in a link; the keys are a, b, metric`,
	twoNodes + `"links":[{"metric":1.5}]}`: `f:3: metric: "1.5" is not a whole number`,

	twoNodes + `"links": [{"metric": 4294967296}]}`:                                                 "f:3: metric: ",
	twoNodes + `"links": [{"metric": "NaN"}]}`:                                                      "f:3: metric: ",
	twoNodes + "\"links\": [{\"a\": \"b\",\n\"b\": \"c\"}]}":                                        `f:4: "c" is not in "nodes"`,
	twoNodes + `"links": [{"a": "b", "b": "b"}]}`:                                                   `f:3: a link joins "b" to itself`,
	twoNodes + `"links": [{"a": "b", "b": "leaf1", "metric_ab": 1}]}`:                               `f:3: give a link both`,
	twoNodes + `"links": [{"a":"b","b":"leaf1","port_a":"p"}, {"a":"leaf1","b":"b","port_b":"p"}]}`: `f:3: "b" has a second link on port "p"`,

	"{\"nodes\": [{\"name\": \"a\"},\n{\"name\": \"a\"}]}":                        `f:2: a second node is named "a"`,
	"{\"nodes\": [{\"prefixes\": [\n{\"prefix\": \"10.0.0.1/8\"}]}]}":             `f:2: prefix: "10.0.0.1/8" has host bits set`,
	`{"nodes": [{"prefixes": [{"prefix":"::/0"},{"prefix":"::/0","metric":1}]}]}`: "f:1: this node has ::/0 twice",

	`{"version": 2, "format": "bgpspf-snapshot"}`:                                   "f:1: the snapshot has version 2",
	`{"format": "bgpspf-snapshot"}`:                                                 `f:1: the snapshot's "version" is missing`,
	`{"format":"bgpspf-snapshot","version":1,"records":[` + "\n" + `{"nlri":"z"}]}`: "f:2: a record must hold",
	`{"format":"bgpspf-snapshot","version":1,"records":[{"nlri":"0001"}]}`:          "f:1: malformed NLRI",
}

func TestProblemsNameTheLine(t *testing.T) {
	for source, want := range refusals {
		if _, err := Parse("f", []byte(source)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", source, err, want)
		}
	}
}

func version1(t testing.TB) string {
	data, err := os.ReadFile("testdata/snapshot-version1.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// The fixture stands for snapshots that operators have kept. Never regenerate it.
func TestVersion1SnapshotStillOpens(t *testing.T) {
	m := mustParse(t, version1(t))
	leaf, spine := bgpls.NodeID{AS: 65001, RouterID: 0xc0000201}, bgpls.NodeID{AS: 65002, RouterID: 0xc0000202}
	equal(t, "self", m.Self, leaf)
	equal(t, "taken", m.Taken, time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC))
	equal(t, "nodes", m.Nodes, []Node{{leaf, "leaf1", bgpls.StatusNoTransit, true, nil, tiers.Place{}, nil}, {spine, "spine1", bgpls.StatusUp, true, nil, tiers.Place{}, nil}})
	equal(t, "links", m.Links, []Link{
		{From: 0, To: 1, Port: "swp1", Metric: 10, SRLGs: []uint32{7}, Descriptor: bgpls.LinkDescriptor{HasIDs: true, LocalID: 1, RemoteID: 2, Families: bgpls.IPv4}},
		{From: 1, To: 0, Port: "swp2", Metric: 20, Descriptor: bgpls.LinkDescriptor{HasIDs: true, LocalID: 2, RemoteID: 1, Families: bgpls.IPv4}},
	})
	equal(t, "prefixes", m.Prefixes, []Prefix{
		{Prefix: netip.MustParsePrefix("10.1.0.0/24"), Node: 1, Metric: 5},
		{Prefix: netip.MustParsePrefix("10.2.0.0/24"), Node: 1, Down: true},
	})

	rewritten := strings.NewReplacer(`"version":1`, `"version":1.0`, "02T03:04:05Z", "02 04:04:05+0100").Replace(version1(t))
	equal(t, "rewritten by another tool", mustParse(t, rewritten), m)

	// That includes an unknown type, an unknown TLV and prefixes that SPF cannot use.
	var again bytes.Buffer
	if err := m.Write(&again); err != nil {
		t.Fatal(err)
	}
	equal(t, "written again", again.String(), version1(t))
}

func TestNodesAreFoundByNameOrIdentity(t *testing.T) {
	m := &Model{}
	for i, name := range []string{"twin", "twin", "", "Leaf\x1b", "Spine"} {
		n := m.node(bgpls.NodeID{AS: 1, RouterID: bgpls.RouterID(i + 1)})
		m.Nodes[n].Name = name
	}
	equal(t, "names", m.Names(), []string{"twin(1/0.0.0.1)", "twin(1/0.0.0.2)", "1/0.0.0.3", `Leaf\x1b`, "Spine"})
	for name, want := range map[string]int{"twin(1/0.0.0.2)": 1, "1/0.0.0.2": 1, "0.0.0.3": 2, `Leaf\x1b`: 3, "spine": 4} {
		if got, err := m.Find(name); err != nil || got != want {
			t.Errorf("Find(%q) = %d, %v", name, got, err)
		}
	}
	for name, want := range map[string]string{"twin": "2 nodes go by", "spin": `did you mean "Spine"`, "": "which node to start from"} {
		if _, err := m.Find(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Find(%q): %v", name, err)
		}
	}
}

func fuzzParse(t *testing.T, data []byte) {
	testenv.LimitAllocation(t, len(data))
	m, err := Parse("f", data)
	if err != nil {
		if !strings.HasPrefix(err.Error(), "f:") {
			t.Fatalf("no place in %q", err)
		}
		return
	}
	m.Names()
	m.Cables()
	var written bytes.Buffer
	if m.Write(&written) == nil {
		again := mustParse(t, written.String())
		equal(t, "records", again.records, m.records)
	}
}

func FuzzTopologyFile(f *testing.F) {
	f.Add([]byte(sampleFile))
	for source := range refusals {
		f.Add([]byte(source))
	}
	f.Fuzz(fuzzParse)
}

func FuzzSnapshot(f *testing.F) {
	f.Add([]byte(version1(f)))
	f.Fuzz(fuzzParse)
}
