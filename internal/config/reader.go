package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	toml "github.com/pelletier/go-toml/v2/unstable"

	"github.com/bgpspf/bgpspf/internal/text"
)

// A reader fills one Config from one document.
type reader struct {
	config             *Config
	dir                string
	problems, warnings report

	// The tables that config.Links and config.Neighbors came from, in step.
	linkTables, neighborTables []*value

	prefixLines map[prefixIdentity]int
	imports     []importOnLine
	sids        []sidOnLine
}

// prefixIdentity is what two [[prefix]] entries may not share.
type prefixIdentity struct {
	cidr   netip.Prefix
	source string
}

// A key binds a name in the file to a field.
type key struct {
	name string
	set  setter
}

// A setter stores a value, or says what is wrong with it.
type setter func(*value) error

// lineError blames one item of a list that spans lines.
type lineError struct {
	error
	line int
}

const topLevel = "the top level"

func (r *reader) readTable(table *value, header string, keys []key) {
	for _, v := range table.children {
		i := slices.IndexFunc(keys, func(k key) bool { return k.name == v.key })
		if i < 0 {
			table.refused = true
			r.unknownKey(v, header, keys)
			continue
		}
		err := keys[i].set(v)
		if err == nil {
			continue
		}
		v.refused = true
		for _, err := range split(err) {
			line := v.line
			if item, ok := err.(lineError); ok { //nolint:errorlint // each is made by list, unwrapped
				line = item.line
			}
			r.problems.add(line, "%s: %v", v.key, err)
		}
	}
}

func split(err error) []error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return joined.Unwrap()
	}
	return []error{err}
}

// table reads a [name] table.
func (r *reader) table(keys []key) setter {
	return func(v *value) error {
		if v.kind != toml.Table {
			return fmt.Errorf("must be one table: write [%s] on a line of its own, with its keys below", v.key)
		}
		r.readTable(v, "["+v.key+"]", keys)
		return nil
	}
}

// entries calls read for each [[name]] table.
func entries(read func(*value)) setter {
	return func(v *value) error {
		isList := v.kind == toml.ArrayTable || v.kind == toml.Array
		if !isList || slices.ContainsFunc(v.children, func(item *value) bool { return item.kind != toml.Table }) {
			return fmt.Errorf("must be a list of tables: start each entry with [[%s]], in double brackets", v.key)
		}
		for _, entry := range v.children {
			read(entry)
		}
		return nil
	}
}

// synonyms are the words of other routing daemons for our keys.
var synonyms = map[string]string{
	"hostname": "name", "local-as": "as", "remote-as": "as", "peer-as": "as",
	"peer": "neighbor", "peers": "neighbor", "neighbor-address": "address", "ip": "address", "range": "address",
	"update-source": "local-address", "auth-password": "password", "rr-client": "route-reflector-client",
	"family": "families", "cost": "metric", "speed": "bandwidth", "name": "interface", "port": "listen-port",
	"network": "cidr", "prefix": "cidr", "address": "cidr", "redistribute": "import-protocol",
	"protocol": "import-protocol", "table": "import-table",
}

func (r *reader) unknownKey(v *value, header string, keys []key) {
	if len(r.problems.findings) == maxFindings {
		r.problems.leftOut++
		return
	}
	names := keyNames(keys)
	var homes []string
	for _, section := range sections() {
		if slices.Contains(section.keys, v.key) {
			homes = append(homes, section.header)
		}
	}

	fix := text.DidYouMean(v.key, names)
	switch synonym := synonyms[v.key]; {
	case slices.Contains(names, synonym) && !slices.Contains(homes, topLevel):
		fix = fmt.Sprintf("; did you mean %q?", synonym)
	case slices.Contains(homes, topLevel):
		fix = "; it belongs at the top of the file, above the first [header]"
		if slices.Contains(names, synonym) {
			fix += fmt.Sprintf(", or did you mean %q?", synonym)
		}
	case len(homes) > 0:
		fix = "; it belongs under " + strings.Join(homes, " or ")
	case fix == "":
		fix = "; the keys there are " + strings.Join(names, ", ")
	}
	r.problems.add(v.line, "unknown key %s in %s%s", text.Quote(v.key), header, fix)
}

func keyNames(keys []key) []string {
	names := make([]string, len(keys))
	for i, k := range keys {
		names[i] = k.name
	}
	return names
}
