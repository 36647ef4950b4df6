package topology

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

// A daemon of that release wrote the fixture. Never regenerate it.
func releasedSnapshot(t *testing.T) string {
	data, err := os.ReadFile("testdata/snapshot-release-505bf42.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestSnapshotOfRelease505bf42OpensWhole(t *testing.T) {
	m := mustParse(t, releasedSnapshot(t))
	var facts []string
	for _, l := range m.Links {
		facts = append(facts, fmt.Sprint(m.Nodes[l.From].Name, " ", l.Port, " to ", m.Nodes[l.To].Name, " ", l.Metric, l.SRLGs))
	}
	for _, p := range m.Prefixes {
		facts = append(facts, fmt.Sprint(m.Nodes[p.Node].Name, " ", p.Prefix, " ", p.Metric))
	}
	slices.Sort(facts)
	equal(t, "links and prefixes", facts, []string{
		"leaf1 10.1.0.0/24 5", "leaf1 10.255.0.160/32 0", "leaf1 2001:db8:1::/48 5", "leaf1 fd00:255::5fe6:16f4:726e:3bde/128 0",
		"leaf1 swp1 to spine1 10 [7]", "leaf1 swp2 to spine1 10 [7]",
		"spine1 0.0.0.0/0 0", "spine1 swp1 to leaf1 20 []", "spine1 swp2 to leaf1 20 []",
	})

	// That covers what the model has no field for, such as the two key-value NLRI.
	var again bytes.Buffer
	if err := m.Write(&again); err != nil {
		t.Fatal(err)
	}
	equal(t, "saved again", again.String(), releasedSnapshot(t))
}

func TestFilesAsPeopleAndToolsSaveThem(t *testing.T) {
	wide := func(s string) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + s)) {
			b = append(b, byte(unit), byte(unit>>8))
		}
		return string(b)
	}
	// With a point, the AS would also read as a dotted one.
	snapshot := strings.Replace(releasedSnapshot(t), "4225256090", "65001", 1)
	for _, clean := range []string{sampleFile, snapshot} {
		for name, saved := range map[string]string{
			"with a mark and CRLF": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
			"in UTF-16":            wide(clean),
			"in upper case":        strings.NewReplacer("db8", "DB8", "fbd84a9a", "FBD84A9A").Replace(clean),
			"with a point":         strings.Replace(clean, `"as":65001`, `"as":65001.0`, 1),
			"with a dotted AS":     strings.Replace(clean, `"as":65001`, `"as":"0.65001"`, 1),
		} {
			equal(t, name, mustParse(t, saved), mustParse(t, clean))
		}
	}
}
