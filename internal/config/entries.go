package config

import (
	"fmt"
	"net/netip"

	"github.com/bgpspf/bgpspf/internal/routable"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	maxLinks     = 4096
	maxNeighbors = 65536
)

// require reports a missing key, unless an unknown one may be its misspelling.
func (r *reader) require(table *value, header, key, example string) bool {
	if !table.has(key) && !table.refused {
		r.problems.add(table.line, "%s needs %s, as in %[2]s = %q", header, key, example)
	}
	return table.has(key) && table.sound(key)
}

func (r *reader) readLink(table *value) {
	if len(r.linkTables) == maxLinks {
		r.problems.add(table.line, "more than %d [[link]] entries; use globs", maxLinks)
		return
	}
	link := DefaultLink("")
	r.readTable(table, "[[link]]", linkKeys(&link))
	if !r.require(table, "[[link]]", "interface", "eth*") {
		return
	}

	line := table.lineOf("interface")
	for i, earlier := range r.config.Links {
		earlierLine := r.linkTables[i].lineOf("interface")
		if earlier.Interface == link.Interface {
			r.problems.add(line, "interface %q already has the [[link]] on line %d; merge the two", link.Interface, earlierLine)
			return
		}
		if !isGlob(link.Interface) && MatchInterface(earlier.Interface, link.Interface) {
			r.warnings.add(line, "this [[link]] never applies, since %q on line %d matches %q first; move it above that one", earlier.Interface, earlierLine, link.Interface)
			break
		}
	}
	if link.Interface == "*" {
		r.warnings.add(line, `"*" makes every interface a fabric port, the management port too; name the ports more narrowly`)
	}
	r.config.Links = append(r.config.Links, link)
	r.linkTables = append(r.linkTables, table)
}

func (r *reader) readNeighbor(table *value) {
	if len(r.neighborTables) == maxNeighbors {
		r.problems.add(table.line, "more than %d [[neighbor]] entries; accept sessions from a prefix", maxNeighbors)
		return
	}
	neighbor := Neighbor{Port: bgpPort, Families: []string{FamilyLSSPF}}
	r.readTable(table, "[[neighbor]]", neighborKeys(&neighbor))
	table.refused = !r.require(table, "[[neighbor]]", "address", "192.0.2.100")
	r.checkFabricKey(&neighbor, table)
	neighbor.Passive = neighbor.Passive || neighbor.Range.IsValid()
	r.config.Neighbors = append(r.config.Neighbors, neighbor)
	r.neighborTables = append(r.neighborTables, table)
}

// prefixEntry is a [[prefix]] as written: it may stand for many.
type prefixEntry struct {
	Prefix
	cidrs  []prefixOnLine
	kernel Import
	intent te.Intent
}

type prefixOnLine struct {
	prefix netip.Prefix
	line   int
}

func locatedPrefix(field *prefixOnLine) setter {
	return func(v *value) error {
		field.line = v.line
		return parsed(&field.prefix, parseRoutablePrefix)(v)
	}
}

func parseRoutablePrefix(s string) (netip.Prefix, error) {
	prefix, err := text.ParsePrefix(s)
	if err != nil {
		return prefix, err
	}
	if err := routable.Check(prefix); err != nil {
		return prefix, fmt.Errorf("%w; remove it", err)
	}
	return prefix, nil
}

func (r *reader) readPrefix(table *value) {
	entry := prefixEntry{kernel: Import{Table: mainTable}}
	r.readTable(table, "[[prefix]]", prefixKeys(&entry))
	r.checkIntent(table, &entry)

	imports := table.has("import-protocol") || table.has("import-table")
	switch {
	case table.has("cidr") && table.has("interface"), imports && (table.has("cidr") || table.has("interface")):
		r.problems.add(table.line, "a [[prefix]] takes only one of cidr, interface and the import keys; give each its own entry")
	case table.has("cidr"):
		if len(entry.Filter) > 0 {
			r.problems.add(table.lineOf("filter"), "filter narrows an interface or an import, not a cidr; remove it")
		}
		for _, cidr := range entry.cidrs {
			entry.CIDR = cidr.prefix
			r.addPrefix(entry.Prefix, prefixIdentity{cidr: cidr.prefix}, cidr.line)
		}
	case !table.sound("interface", "import-protocol", "import-table", "filter"):
	case table.has("interface"):
		r.addPrefix(entry.Prefix, prefixIdentity{source: fmt.Sprint(entry.Interface, entry.Filter)}, table.lineOf("interface"))
	case imports:
		entry.Import = new(entry.kernel)
		r.addPrefix(entry.Prefix, prefixIdentity{source: fmt.Sprint(entry.kernel, entry.Filter)}, table.lineOf("import-protocol", "import-table"))
	case !table.refused:
		r.problems.add(table.line, `[[prefix]] needs cidr, interface, import-protocol or import-table, as in cidr = "10.1.0.0/24"`)
	}
}

func (r *reader) addPrefix(prefix Prefix, identity prefixIdentity, line int) {
	if first, seen := r.prefixLines[identity]; seen {
		what := "the same source"
		if identity.cidr.IsValid() {
			what = identity.cidr.String()
		}
		r.problems.add(line, "%s is already announced on line %d; remove one", what, first)
		return
	}
	if r.prefixLines == nil {
		r.prefixLines = map[prefixIdentity]int{}
	}
	r.prefixLines[identity] = line
	r.config.Prefixes = append(r.config.Prefixes, prefix)
	if prefix.Import != nil {
		r.imports = append(r.imports, importOnLine{*prefix.Import, line})
	}
}

type importOnLine struct {
	Import
	line int
}
