package config

import (
	"regexp"
	"strings"
	"testing"
)

var locatedLines = regexp.MustCompile(`^((f:\d+: [^\x00-\x1f]+|f: and \d+ more)\n?)+$`)

const twoNeighbors = "[[neighbor]]\naddress = '192.0.2.1'\n[[neighbor]]\naddress = '192.0.2.2'\n"

// Each source has one fault, and must give one message.
var refusals = []struct{ source, line, words string }{
	// Views.
	{"view = 'default'\nbgp.peering = 'sparse'", "2", "needs the whole topology"},
	{"aggregates = ['::/0']", "1", "offered anyway"},
	{"role = 'leaf'\naggregates = ['10.0.0.0/8']", "2", "carries transit"},

	// Syntax.
	{"\nname = leaf1", "2", `go in "quotes"`},
	{"router-id = 192.0.2.1", "1", `go in "quotes"`},
	{"name = “leaf1”", "1", "curly quotes"},
	{"name\u00a0= 'a'", "1", "non-breaking"},
	{"\n\nname = \"leaf1\nas = 1", "3", "a quote is missing"},
	{"name: leaf1", "1", "key = value"},
	{"fib.enabled = False", "1", "true or false"},
	{"```toml\nas = 1\n```", "1", "remove the ``` lines"},
	{"// hello", "1", "comments start with #"},
	{"as = 1\nname =\n\n", "2", "give a value"},
	{"[bgp", "1", "not valid TOML"},
	{"as = 1\nas = 2", "2", `"as" is already set on line 1`},
	{"[bgp]\n[spf]\n[bgp]", "3", "already set on line 1"},
	{"as = 1\n# caf\xe9", "2", "not UTF-8"},

	// Keys.
	{twoNeighbors + "[[neighbor]]\naddress = '192.0.2.3'\npasive = true", "7", `unknown key "pasive" in [[neighbor]]; did you mean "passive"?`},
	{twoNeighbors + "remote-as = 5", "5", `did you mean "as"?`},
	{"neighbor = [\n{address = '::1'},\n{address = '::2', pord = 1},\n]", "3", `did you mean "port"?`},
	{"router_id = '1.1.1.1'", "1", `did you mean "router-id"?`},
	{"[[neighbours]]", "1", `did you mean "neighbor"?`},
	{"[bgp]\nas = 1", "2", "at the top of the file"},
	{"listen-port = 1", "1", "belongs under [bgp]"},
	{"[log]\ncolour = 1", "2", "the keys there are level, format"},
	{"[[link]]\ninterfaces = 'a'", "2", `did you mean "interface"?`},
	{"\n[link]\ninterface = 'a'", "2", "[[link]], in double brackets"},
	{"[[fib]]", "1", "write [fib]"},
	{"\n[[link]]\nmetric = 1", "2", "needs interface"},
	{twoNeighbors + "[[neighbor]]", "5", "needs address"},
	{"[[prefix]]", "1", "needs cidr"},

	// Values.
	{twoNeighbors + "port = '179'", "5", "without quotes, not a string"},
	{twoNeighbors + "passive = 'yes'", "5", "true or false"},
	{"name = 5", "1", `a string in "quotes"`},
	{`name = "a\u001b"`, "1", "control or invisible"},
	{"as = 0", "1", "reserved"},
	{"as = 23456", "1", "reserved"},
	{"as = 4294967296", "1", "out of range"},
	{"as = 65.001", "1", "ambiguous"},
	{"router-id = '2001:db8::1'", "1", `in the form "192.0.2.1"`},
	{"role = 'laef'", "1", `did you mean "leaf"?`},
	{"role = 'spine'", "1", `use "leaf", or remove the line`},
	{"state-dir = '~/x'", "1", "not expanded"},
	{"bgp.listen-port = 65536", "1", "use 1 to 65535"},
	{"bgp.hold-time = 9", "1", `write "9s" or "9ms"`},
	{"bgp.hold-time = '3500ms'", "1", "whole seconds"},
	{"spf.short-delay = '-1s'", "1", "out of range"},
	{"fib.protocol = 4", "1", "use 5 to 255"},
	{"fib.source-ipv4 = '2001:db8::1'", "1", "IPv4"},
	{"api.listen = '50051'", "1", "HOST:PORT"},
	{"link = [{interface = 'a', metric = 0}]", "1", "use 1 to 16777215"},
	{"link = [{interface = 'a', bandwidth = 100}]", "1", `"100G"`},
	{"link = [{interface = 'a', bandwidth = '100GB'}]", "1", "bits per second"},
	{"link = [{interface = 'eth[1'}]", "1", "not a name or a glob"},
	{"link = [{interface = 'eth1,eth2'}]", "1", "an entry for each"},
	{"neighbor = [{address = 'fe80::2'}]", "1", `"fe80::2%eth1"`},
	{"neighbor = [{address = '2001:db8::2%eth1'}]", "1", "only a link-local"},
	{"neighbor = [{address = '192.0.2.1/24'}]", "1", "host bits"},
	{twoNeighbors + "families = ['ls-spf',\n'ipv4-unicst']", "6", `did you mean "ipv4-unicast"?`},
	{"[[prefix]]\ncidr = [\n'10.0.0.0/8',\n'10.1.0.1/24',\n]", "4", `write "10.1.0.0/24" for the network`},
	{"prefix = [{cidr = 'fe80::/64'}]", "1", "cannot be routed"},
	{"prefix = [{import-protocol = 'statik'}]", "1", `did you mean "static"?`},

	// Contradictions.
	{twoNeighbors + "[[neighbor]]\naddress = '192.0.2.1'", "6", "already has the [[neighbor]] on line 2"},
	{"[[link]]\ninterface = 'a'\n[[link]]\ninterface = 'a'", "4", "on line 2"},
	{"[[prefix]]\ncidr = '::/0'\n[[prefix]]\ncidr = ['0::/0']", "4", "::/0 is already announced on line 2"},
	{"[[prefix]]\ninterface = 'lo'\n[[prefix]]\ninterface = 'lo'", "4", "already announced on line 2"},
	{"prefix = [{cidr = '::/0', interface = 'lo'}]", "1", "only one of"},
	{"prefix = [{cidr = '::/0', filter = '::/0'}]", "1", "not a cidr"},
	{"[[prefix]]\nimport-protocol = 99\n[[prefix]]\nimport-protocol = 80", "4", "our own [fib] protocol"},
	{"as = 1\n" + twoNeighbors + "as = 2\nroute-reflector-client = true", "7", "AS 2 is not our AS 1"},
	{twoNeighbors + "route-reflector-client = true", "5", "set as at the top"},
	{"as = 1\n" + twoNeighbors + "reflector = true\nroute-reflector-client = true", "7", "both our reflector and our client"},
	{twoNeighbors + "reflector = true\nfamilies = ['ls']", "6", `needs the family "ls-spf"`},
	{twoNeighbors + "local-address = '::1'", "5", "both be IPv4"},
	{twoNeighbors + "bfd = true", "5", "add a [[link]]"},
	{"[bgp]\npeering = 'reflector'", "2", "reflector = true"},
	{"[spf]\ntime-to-learn = '2s'", "2", "must be longer"},
	{"[api]\nlisten = '0.0.0.0:50051'", "2", "insecure = true"},
	{"[api]\nlisten = ':50051'\ntls-cert = 'c'\ntls-key = 'k'", "2", "client-ca"},
	{"[api]\ntls-cert = 'c'", "2", "go together"},
	{"[api]\nclient-ca = 'c'", "2", "needs TLS"},
	{"[api]\nlisten = '127.0.0.1:179'", "2", "both listen on port 179"},
	{"[http]\nweb = true", "2", "needs an address"},
	{"[http]\nlisten = ':50051'", "2", "another port"},
	{"link = [{interface = 'a', bfd-interval = '10ms'}]\n[limits]\npacket-rate = 100", "3", "at least 134"},
}

func TestProblemsNameLineAndFix(t *testing.T) {
	for _, c := range refusals {
		_, _, err := Parse("f", []byte(c.source))
		if err == nil {
			t.Errorf("accepted:\n%s", c.source)
		} else if got := err.Error(); !strings.HasPrefix(got, "f:"+c.line+": ") || !strings.Contains(got, c.words) || strings.Contains(got, "\n") {
			t.Errorf("%s\n got %s\nwant one message on line %s with %s", c.source, got, c.line, c.words)
		}
	}
}

func TestOpenAPINeedsAChoice(t *testing.T) {
	for _, keys := range []string{
		"listen = '[::1]:1'", "listen = 'localhost:1'", "listen = 'unix:///run/a'", "listen = ':1'\ninsecure = true",
		"listen = ':1'\ntls-cert = 'c'\ntls-key = 'k'\nclient-ca = 'a'",
	} {
		mustParse(t, "[api]\n"+keys)
	}
}

func TestAllProblemsComeInOrderAndBounded(t *testing.T) {
	_, _, err := Parse("f", []byte("[http]\nweb = true\n[log]\nlevel = 1\nx = 2\n[[prefix]]\ncidr = ['a',\n'b']"))
	equal(t, "lines", regexp.MustCompile(`(?m)^f:\d+`).FindAllString(err.Error(), -1), []string{"f:2", "f:4", "f:5", "f:7", "f:8"})

	_, _, err = Parse("f", []byte(strings.Repeat("[[prefix]]\ncidr = 'x'\n", maxFindings+7)))
	if lines := strings.Split(err.Error(), "\n"); len(lines) != maxFindings+1 || lines[maxFindings] != "f: and 7 more" {
		t.Errorf("got %v", err)
	}
}

func TestWarnings(t *testing.T) {
	for source, want := range map[string]string{
		"link = [{interface = 'e*'},\n{interface = 'eth1'}]": "f:2: this [[link]] never applies",
		"link = [{interface = '*'}]":                         "management port",
		"as = 65001.0":                                       "f:1: 65001.0 is taken as a dotted AS number",
		"fib.protocol = 186":                                 `known as "bgp"`,
		"bgp.gobgp-config = 'absent.toml'":                   "absent.toml: no such file",
	} {
		_, warnings, err := Parse("f", []byte(source))
		if err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("%s: got %q, %v; want %s", source, warnings, err, want)
		}
	}
}

func TestNoMessageHoldsAPassword(t *testing.T) {
	for _, line := range []string{
		"password = ZZZ", "password = 7777", "password = ['ZZZ']", "password = 'ZZZ", `password = "a"ZZZ"`, `password = "a\ZZZ"`,
		"password ZZZ", "pasword = 'ZZZ'", "password = 'ZZZ'\npassword = 'ZZZ'", "password = '" + strings.Repeat("Z", 81) + "'",
	} {
		for _, table := range []string{"[bgp]\n", twoNeighbors} {
			_, _, err := Parse("f", []byte(table+line))
			if err == nil || strings.ContainsAny(err.Error(), "Z7") || strings.Contains(err.Error(), "005A") {
				t.Errorf("%s: %v", line, err)
			}
		}
	}
}
