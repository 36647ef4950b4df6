package render

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
	"time"
	"unicode"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/bgpspf/bgpspf/api"
)

var noon = time.Date(2030, 1, 2, 12, 0, 0, 0, time.UTC)

func printed(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestJSON(t *testing.T) {
	for _, c := range []struct {
		message proto.Message
		want    string
	}{
		{&api.ListRoutesResponse{}, `{"routes":[]}`},
		{
			&api.Route{Prefix: "::/0", Metric: math.MaxUint64, NextHops: []*api.NextHop{{Port: "a\"\n"}}},
			`{"prefix":"::/0","metric":18446744073709551615,"originators":[],"next_hops":[{"neighbor":null,"port":"a\"\n","gateway":"","weight":0,"labels":[]}],"backups":[],"error":"","tags":[],"notes":[]}`,
		},
		{
			&api.Event{Time: timestamppb.New(noon), TimeToFib: durationpb.New(1500 * time.Microsecond)},
			`{"time":"2030-01-02T12:00:00Z","kind":"","text":"","cause":"","time_to_fib":0.0015,"trouble":false}`,
		},
		{
			&api.LsdbEntry{Nlri: []byte{0, 0xab}, Type: 77, State: &api.LsdbEntry_Node{Node: &api.NodeState{Status: api.SpfStatus_SPF_STATUS_NO_TRANSIT}}},
			`{"nlri":"00ab","attribute":"","type":"77","node":{"node":null,"status":"no-transit"},"sequence":0,"local":false,"stale":false,"learned_from":null,"copies":0,"as_path":[],"problem":""}`,
		},
	} {
		got := printed(t, func(w io.Writer) error { return JSON(w, c.message) })
		if got != c.want+"\n" || !json.Valid([]byte(got)) {
			t.Errorf("got  %swant %s", got, c.want)
		}
	}
}

func TestRoutesAreAligned(t *testing.T) {
	hop := func(name, port string) []*api.NextHop {
		return []*api.NextHop{{Neighbor: &api.Node{Name: name}, Port: port}}
	}
	routes := []*api.Route{
		{Prefix: "0.0.0.0/0", Metric: 2, Originators: []string{"zürich"}, NextHops: hop("s1", "eth1"), Backups: hop("s2", "eth2")},
		{Prefix: "2001:db8::/32", Metric: 10, Originators: []string{"1/1.1.1.1"}, NextHops: hop("s1", "eth1"), Error: "network is down"},
	}
	want := `PREFIX         METRIC  FROM       VIA       BACKUP    NOTES
0.0.0.0/0      2       zürich     s1(eth1)  s2(eth2)
2001:db8::/32  10      1/1.1.1.1  s1(eth1)  -         FAILED: network is down
`
	if got := printed(t, func(w io.Writer) error { return Routes(w, routes) }); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestWideECMPIsCutShortOnlyInLists(t *testing.T) {
	route := &api.Route{Prefix: "10.0.0.0/8"}
	for i := range 256 {
		route.NextHops = append(route.NextHops, &api.NextHop{Port: fmt.Sprint("eth", i)})
	}
	if got := printed(t, func(w io.Writer) error { return Routes(w, []*api.Route{route, route}) }); !strings.Contains(got, "(eth7),+248") {
		t.Errorf("list:\n%s", got)
	}
	if got := printed(t, func(w io.Writer) error { return Routes(w, []*api.Route{route}) }); !strings.Contains(got, "(eth255)") {
		t.Errorf("single route:\n%s", got)
	}
}

func TestNamesCannotSteerTheTerminal(t *testing.T) {
	const evil = "\x1b[2J\nforged\u202e"
	node := &api.Node{Name: evil}
	link := &api.Link{Port: evil, Neighbor: node, NeighborPort: evil, Problem: evil}
	route := &api.Route{Originators: []string{evil}, NextHops: []*api.NextHop{{Neighbor: node, Port: evil}}, Error: evil}
	entry := &api.LsdbEntry{State: &api.LsdbEntry_Link{Link: &api.LinkState{Local: node, Remote: node, Port: evil}}}
	changes := []*api.Change{{Entry: &api.Change_Link{Link: link}}, {Entry: &api.Change_Route{Route: route}}, {Entry: &api.Change_LsdbEntry{LsdbEntry: entry}}}
	for view, write := range map[string]func(io.Writer) error{
		"status":    func(w io.Writer) error { return Status(w, &api.Status{Node: node, Warnings: []string{evil}}, noon) },
		"neighbors": func(w io.Writer) error { return Neighbors(w, []*api.Neighbor{{Node: node, Problem: evil}}, noon) },
		"links":     func(w io.Writer) error { return Links(w, []*api.Link{link}, noon) },
		"routes":    func(w io.Writer) error { return Routes(w, []*api.Route{route}) },
		"lsdb":      func(w io.Writer) error { return LSDB(w, []*api.LsdbEntry{entry, {}}) },
		"spf":       func(w io.Writer) error { return SPF(w, &api.Spf{Log: []*api.SpfRun{{Trigger: evil}}}) },
		"events":    func(w io.Writer) error { return Events(w, []*api.Event{{Text: evil, Cause: evil}}) },
		"watch":     func(w io.Writer) error { return Watch(w, &api.WatchResponse{Changes: changes}, noon) },
		"doctor": func(w io.Writer) error {
			return Findings(w, &api.DoctorResponse{Findings: []*api.Finding{{Problem: evil, Fix: evil}}})
		},
	} {
		got := printed(t, write)
		unsafe := strings.ContainsFunc(got, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) })
		if unsafe || strings.Contains(got, "\nforged") || !strings.Contains(got, "forged") {
			t.Errorf("%s prints %q", view, got)
		}
	}
}

func TestCoverageNeverRoundsUpToAll(t *testing.T) {
	summary := &api.ProtectionSummary{Routes: 100000, Ecmp: 99999, Unprotected: 1}
	got := printed(t, func(w io.Writer) error { return Protection(w, &api.ListProtectionResponse{Summary: summary}) })
	if !strings.Contains(got, "(99.9%)") {
		t.Error(got)
	}
}

func TestUnits(t *testing.T) {
	for got, want := range map[string]string{
		bandwidth(2_500_000_000):                             "2.5G",
		bandwidth(99_999_997_952):                            "100G", // 100G after a trip through a float32
		bandwidth(999_999_990):                               "1G",
		age(timestamppb.New(noon), noon.Add(50*time.Hour)):   "2d2h",
		age(timestamppb.New(noon), noon.Add(-time.Hour)):     "0s",
		age(timestamppb.New(noon), noon.Add(61*time.Second)): "1m1s",
		sequence(3<<32 | 7):                                  "3.7",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
