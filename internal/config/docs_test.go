package config

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var keyRow = regexp.MustCompile("(?m)^\\| `([a-z0-9-]+)` \\| (`[^`]+`)?")

// The reference must list exactly the keys that exist, and spelling out the
// default that it gives must change nothing.
func TestReferenceHasEveryKeyAndItsDefault(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	chapters := map[string]string{}
	for _, chapter := range strings.Split(string(page), "\n## ") {
		title, body, _ := strings.Cut(chapter, "\n")
		chapters[strings.ToLower(title)] = body
	}
	required := map[string]string{"[[link]]": "interface = 'a'\n", "[[neighbor]]": "address = '::1'\n", "[[prefix]]": "interface = 'a'\n"}

	for _, section := range sections() {
		plain := section.header + "\n" + required[section.header]
		if section.header == topLevel {
			plain = ""
		}
		var documented []string
		for _, row := range keyRow.FindAllStringSubmatch(chapters[section.header], -1) {
			documented = append(documented, row[1])
			if row[2] != "" {
				spelled := plain + row[1] + " = " + strings.Trim(row[2], "`")
				equal(t, spelled, mustParse(t, spelled), mustParse(t, plain))
			}
		}
		keys := slices.DeleteFunc(section.keys, func(key string) bool {
			return section.header == topLevel && chapters["["+key+"]"]+chapters["[["+key+"]]"] != ""
		})
		equal(t, "keys of "+section.header, slices.Sorted(slices.Values(documented)), slices.Sorted(slices.Values(keys)))
	}
	for name := range protocolNames {
		if !strings.Contains(chapters["[[prefix]]"], `"`+name+`"`) {
			t.Errorf("the protocol name %q is not documented", name)
		}
	}
}

func TestExamplesAreValid(t *testing.T) {
	examples, err := filepath.Glob("../../configs/*.toml")
	if err != nil || len(examples) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	for _, path := range examples {
		if _, warnings, err := Load(path); err != nil || len(warnings) > 0 {
			t.Errorf("%s: %v %q", path, err, warnings)
		}
	}
}
