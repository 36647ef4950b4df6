package config

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func mustParse(t testing.TB, source string) *Config {
	t.Helper()
	c, _, err := Parse("/etc/bgpspf/f.toml", []byte(source))
	if err != nil {
		t.Fatalf("%v\nin:\n%.2000s", err, source)
	}
	return c
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

const everyKind = `
name = "leaf1"
as = 65001
router-id = "192.0.2.1"
state-dir = "state"
role = "leaf"
view = "default"

[bgp]
gobgp-config = "../gobgpd.toml"
hold-time = "30s"

[api]
listen = "unix://api.sock"

[fib]
weights = "equal"
discard = ["2001:db8::/32", "10.0.0.0/8"]
nexthop-compat-mode = false

[[link]]
interface = "eth[!0]"
bandwidth = "2.5G"
srlg = [9, 7, 9]
hello = false

[[neighbor]]
address = "fe80::a%eth1"
as = 65001
password = "pässword"
reflector = true
bfd = true

[[neighbor]]
address = "192.0.2.0/24"
hold-time = "3s"
route-reflector-client = true
families = ["ls-spf", "l2vpn-evpn"]

[[prefix]]
cidr = ["10.1.0.0/24", "::/0"]
metric = 5

[[prefix]]
interface = "lo"

[[prefix]]
import-protocol = "bird"
filter = "172.16.0.0/12"
tag = 7

[[prefix]]
import-table = 100
`

func TestValuesReachTheirFields(t *testing.T) {
	prefix, address := netip.MustParsePrefix, netip.MustParseAddr
	want := Default()
	want.Name, want.AS, want.RouterID, want.Role = "leaf1", 65001, address("192.0.2.1"), RoleLeaf
	want.StateDir, want.BGP.GoBGPConfig, want.API.Listen = "/etc/bgpspf/state", "/etc/gobgpd.toml", "unix:///etc/bgpspf/api.sock"
	want.BGP.HoldTime, want.BGP.Peering = 30*time.Second, PeerReflectors
	want.FIB.Discard, want.FIB.NexthopCompatMode = []netip.Prefix{prefix("10.0.0.0/8"), prefix("2001:db8::/32")}, new(false)
	link := DefaultLink("eth[^0]")
	link.Bandwidth, link.SRLG, link.Hello = 2_500_000_000, []uint32{7, 9}, new(false)
	want.Links = []Link{link}
	want.Neighbors = []Neighbor{
		{Address: address("fe80::a%eth1"), AS: 65001, Port: 179, Password: "pässword", HoldTime: 30 * time.Second, Families: []string{"ls-spf"}, Reflector: true, BFD: true},
		{Range: prefix("192.0.2.0/24"), Port: 179, Passive: true, HoldTime: 3 * time.Second, Families: []string{"l2vpn-evpn", "ls-spf"}, RouteReflectorClient: true},
	}
	want.Prefixes = []Prefix{
		{CIDR: prefix("10.1.0.0/24"), Metric: 5},
		{CIDR: prefix("::/0"), Metric: 5},
		{Interface: "lo"},
		{Import: &Import{Protocol: 12, Table: 254}, Filter: []netip.Prefix{prefix("172.16.0.0/12")}, Tag: 7},
		{Import: &Import{Table: 100}},
	}
	want.View = ViewDefault
	equal(t, "config", mustParse(t, everyKind), want)
}

func TestEmptyFileIsTheDefault(t *testing.T) {
	for _, source := range []string{"", "\ufeff", "# nothing\n", "link = []\n[bgp]\n"} {
		equal(t, fmt.Sprintf("%q", source), mustParse(t, source), Default())
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	windows := "\ufeff" + strings.ReplaceAll(everyKind, "\n", "\r\n")
	var wide []byte
	for _, unit := range utf16.Encode([]rune(windows)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	typed := strings.NewReplacer("fe80::a", "FE80:0::A", "db8", "DB8", `"leaf"`, `"Leaf"`, "65001", `"0.65001"`, `"30s"`, `"30 s"`, "2.5G", "2500 Mbps")
	for name, source := range map[string]string{"windows": windows, "UTF-16": string(wide), "typed": typed.Replace(everyKind)} {
		equal(t, name, mustParse(t, source), mustParse(t, everyKind))
	}
	for source, want := range map[string]uint32{"as = 1.10": 65546, "as = 1.1": 65537, `as = "AS65001"`: 65001, "as = 4_200_000_000": 4200000000} {
		equal(t, source, mustParse(t, source).AS, want)
	}
}

func TestOtherSpellingsOfTheSameSettings(t *testing.T) {
	for _, pair := range [][2]string{
		{"bgp.listen-port = 1179", "[bgp]\nlisten-port = 1179"},
		{`link = [{interface = "a"}, {interface = "b"}]`, "[[link]]\ninterface = 'a'\n[[link]]\ninterface = 'b'"},
		{"router-id = '1.1.1.1'\nbgp.cluster-id = '1.1.1.1'", "router-id = '1.1.1.1'"},
		{"bgp.peering = 'link'\nlog.level = 'warning'", "log.level = 'warn'"},
		{"neighbor = [{address = '::1', hold-time = '9s'}]", "neighbor = [{address = '::1'}]"},
		{"prefix = [{import-protocol = 4, import-table = 'main'}]", "prefix = [{import-protocol = 'static'}]"},
	} {
		equal(t, pair[0], mustParse(t, pair[0]), mustParse(t, pair[1]))
	}
}

func TestFirstMatchingLinkApplies(t *testing.T) {
	c := mustParse(t, `link = [{interface = "eth1", metric = 5}, {interface = "eth*"}]`)
	for name, want := range map[string]uint32{"eth1": 5, "eth10": 1, "veth1": 0} {
		if link, found := c.LinkFor(name); link.Metric != want || found != (want != 0) {
			t.Errorf("%s: metric %d, found %t", name, link.Metric, found)
		}
	}
}

func manyPrefixes(n int) string {
	var source strings.Builder
	source.WriteString("name = 'big'\n")
	for i := range n {
		fmt.Fprintf(&source, "[[prefix]]\ncidr = \"10.%d.%d.%d/32\"\nmetric = 1\n", i>>16, i>>8&255, i&255)
	}
	return source.String()
}

func TestLargeFileLeavesOnlyItsPrefixes(t *testing.T) {
	const n = 100_000
	path := filepath.Join(t.TempDir(), "big.toml")
	if err := os.WriteFile(path, []byte(manyPrefixes(n)), 0o600); err != nil {
		t.Fatal(err)
	}
	liveBytes := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := liveBytes()
	c, _, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	held, size := liveBytes()-before, int64(reflect.TypeFor[Prefix]().Size())
	if len(c.Prefixes) != n || held > n*size*11/10 {
		t.Errorf("%d prefixes hold %d bytes; each needs %d", len(c.Prefixes), held, size)
	}
}

func BenchmarkParse100000Prefixes(b *testing.B) {
	source := manyPrefixes(100_000)
	for b.Loop() {
		mustParse(b, source)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everyKind))
	for _, c := range refusals {
		f.Add([]byte(c.source))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		testenv.LimitAllocation(t, len(data))
		c, _, err := Parse("f", data)
		if (c == nil) == (err == nil) {
			t.Fatalf("config %v with error %v", c, err)
		}
		if err != nil && !locatedLines.MatchString(err.Error()) {
			t.Fatalf("a message has no line, or has a control character: %q", err)
		}
	})
}
