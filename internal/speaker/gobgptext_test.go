package speaker

import (
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/sirupsen/logrus/hooks/test"
)

const cleanGoBGPFile = `[[neighbors]]
config = {neighbor-address = "2001:db8::2", peer-as = 65546, description = "as = 1.2"}
[[neighbors]]
  [neighbors.config]
    neighbor-address = "10.0.0.2"
    peer-as = 65002
[[peer-groups]]
config.peer-group-name = "hosts"
config.peer-as = 65546
[[dynamic-neighbors]]
config = {prefix = "10.1.0.0/24", peer-group = "hosts"}
`

func TestGoBGPFilesAsPeopleSaveThem(t *testing.T) {
	log, logged := test.NewNullLogger()
	read := func(name, content string) (*gobgpFile, error) {
		var settings Settings
		settings.BGP.GoBGPConfig = writeFile(t, name, content)
		logged.Reset()
		return readGoBGPFile(settings, log)
	}
	changed := func(old, replacement string) string { return strings.ReplaceAll(cleanGoBGPFile, old, replacement) }
	clean, err := read("f.toml", cleanGoBGPFile)
	must(t, err)

	windows := "\ufeff" + changed("\n", "\r\n")
	var wide []byte
	for _, unit := range utf16.Encode([]rune(windows)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, c := range []struct{ content, warning string }{
		{windows, ""},
		{string(wide), ""},
		{changed("db8", "DB8"), ""},
		{changed("65546", "1.10"), ""},
		{changed("65546", `"1.10"`), ""},
		{changed("65002", "65002.0"), "f.toml:6: 65002.0 is taken as AS 65002"},
		{changed("10.1.0.0/24", "10.1.0.1/24"), "f.toml:11: 10.1.0.1/24 has host bits set"},
	} {
		got, err := read("f.toml", c.content)
		must(t, err)
		if !reflect.DeepEqual(got.peers, clean.peers) || !reflect.DeepEqual(got.rest.PeerGroups, clean.rest.PeerGroups) || len(got.neighbors) != 2 {
			t.Errorf("%q gave %+v", c.content, got.peers)
		}
		if last := logged.LastEntry(); (last == nil) != (c.warning == "") || last != nil && !strings.Contains(last.Message, c.warning) {
			t.Errorf("%q: want the warning %q, got %v", c.content, c.warning, last)
		}
	}

	for name, content := range map[string]string{
		"f.yaml": "\ufeffneighbors:\r\n- config:\r\n    peer-as: 1.10\r\n    neighbor-address: 10.0.0.2\r\n",
		"f.json": `{"neighbors": [{"config": {"peer-as": 1.10, "neighbor-address": "10.0.0.2"}}]}`,
	} {
		if got, err := read(name, content); err != nil || got.peers[0].AS != 65546 {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
	for content, want := range map[string]string{
		changed("hosts", "h\xf6sts"): "f.toml:8: the encoding is not UTF-8",
		changed("65002", "1.010"):    `f.toml:6: "1.010" is ambiguous`,
		changed("65002", "= 1"):      "f.toml:6: ",
	} {
		if _, err := read("f.toml", content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
