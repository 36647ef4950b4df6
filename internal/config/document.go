package config

import (
	"bytes"
	"errors"
	"regexp"
	"strings"

	toml "github.com/pelletier/go-toml/v2/unstable"

	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	maxValues       = 8_000_000
	maxKeysPerTable = 256
)

// A value is a TOML value that knows its line. Decoders forget which entry of
// an array of tables a key came from, so the tree is built here from the
// library's parser.
type value struct {
	// kind is Table for inline tables too, and ArrayTable for [[name]].
	kind     toml.Kind
	key      string // within the parent table
	text     string // a string's contents, or any other scalar as written
	children []*value
	line     int
	defined  bool // a table that had its header or was written inline
	refused  bool // reported already: rules say no more about it
}

// child returns a table's value for a key, or nil. A nil table is empty.
func (v *value) child(key string) *value {
	if v == nil || v.kind != toml.Table {
		return nil
	}
	for _, child := range v.children {
		if child.key == key {
			return child
		}
	}
	return nil
}

func (v *value) has(key string) bool { return v.child(key) != nil }

// lineOf returns the line of the first of these keys that a table has, or else
// the table's own.
func (v *value) lineOf(keys ...string) int {
	for _, key := range keys {
		if child := v.child(key); child != nil {
			return child.line
		}
	}
	if v == nil {
		return 1
	}
	return v.line
}

// sound reports whether none of these keys was refused.
func (v *value) sound(keys ...string) bool {
	for _, key := range keys {
		if child := v.child(key); child != nil && child.refused {
			return false
		}
	}
	return true
}

type documentParser struct {
	toml.Parser
	problems *report
	// line is the line of offset, the last position that was asked for.
	offset, line int
}

// parseDocument returns the top-level table, unless the syntax is wrong.
func parseDocument(data []byte, problems *report) (*value, bool) {
	separators := 0
	for _, separator := range []string{",", "=", "[", "."} {
		separators += bytes.Count(data, []byte(separator))
	}
	if separators > maxValues {
		problems.add(1, "the file has too many values; import that many prefixes from a kernel table instead")
		return nil, false
	}

	p := &documentParser{problems: problems, line: 1}
	p.Reset(data)
	root := &value{kind: toml.Table, line: 1}
	current := root
	for p.NextExpression() {
		if node := p.Expression(); node.Kind == toml.KeyValue {
			p.assign(current, node)
		} else {
			current = p.openTable(root, node)
		}
	}
	if err := p.Error(); err != nil {
		p.explainSyntax(err)
		return nil, false
	}
	return root, true
}

func (p *documentParser) lineAt(offset int) int {
	if offset < p.offset {
		p.offset, p.line = 0, 1
	}
	p.line += bytes.Count(p.Data()[p.offset:offset], []byte("\n"))
	p.offset = offset
	return p.line
}

// descend follows a dotted key to the table that holds its last part.
func (p *documentParser) descend(table *value, node *toml.Node) (parent *value, key string, line int) {
	for parts := node.Key(); parts.Next(); {
		key, line = string(parts.Node().Data), p.lineAt(int(parts.Node().Raw.Offset))
		if parts.IsLast() {
			break
		}
		next := table.child(key)
		switch {
		case next != nil && next.kind == toml.ArrayTable:
			next = next.children[len(next.children)-1]
		case next == nil || next.kind != toml.Table:
			next = p.insert(table, &value{kind: toml.Table, key: key, line: line})
		}
		table = next
	}
	return table, key, line
}

// insert returns child, even if the table could not take it.
func (p *documentParser) insert(table, child *value) *value {
	switch first := table.child(child.key); {
	case first != nil:
		p.problems.add(child.line, "%s is already set on line %d; remove one, or start a new entry with its [[header]]", text.Quote(child.key), first.line)
	case len(table.children) == maxKeysPerTable:
		p.problems.add(child.line, "more than %d keys in one table", maxKeysPerTable)
	default:
		table.children = append(table.children, child)
	}
	return child
}

func (p *documentParser) openTable(root *value, header *toml.Node) *value {
	parent, key, line := p.descend(root, header)
	table := &value{kind: toml.Table, key: key, line: line, defined: true}
	existing := parent.child(key)
	switch {
	case header.Kind == toml.ArrayTable:
		if existing == nil || existing.kind != toml.ArrayTable {
			existing = p.insert(parent, &value{kind: toml.ArrayTable, key: key, line: line})
		}
		existing.children = append(existing.children, table)
	case existing != nil && existing.kind == toml.Table && !existing.defined:
		existing.defined = true
		return existing
	default:
		p.insert(parent, table)
	}
	return table
}

func (p *documentParser) assign(table *value, keyValue *toml.Node) {
	parent, key, line := p.descend(table, keyValue)
	v := p.convert(keyValue.Value(), line)
	v.key = key
	p.insert(parent, v)
}

func (p *documentParser) convert(node *toml.Node, line int) *value {
	if node.Raw.Length > 0 {
		line = p.lineAt(int(node.Raw.Offset))
	}
	v := &value{kind: node.Kind, line: line}
	switch node.Kind {
	case toml.Array:
		for items := node.Children(); items.Next(); {
			v.children = append(v.children, p.convert(items.Node(), line))
		}
	case toml.InlineTable:
		v.kind, v.defined = toml.Table, true
		for items := node.Children(); items.Next(); {
			p.assign(v, items.Node())
		}
	default:
		v.text = string(node.Data)
	}
	return v
}

var (
	// quotedCharacter is how the parser cites the file, perhaps from a password.
	quotedCharacter = regexp.MustCompile(`( but got|:)? U\+[0-9A-F]+( '.')?`)
	bareValue       = regexp.MustCompile(`^\s*[\w-]+\s*=\s*\[?\s*[^\s"'\[{#]`)
	wrongBoolean    = regexp.MustCompile(`=\s*(True|TRUE|False|FALSE|(?i:yes|no|on|off))\s*(#.*)?$`)
	leadingZero     = regexp.MustCompile(`=\s*0\d+\s*(#.*)?$`)
	missingValue    = regexp.MustCompile(`=\s*(#.*)?$`)
	missingEquals   = regexp.MustCompile(`^\s*[\w-]+(:|\s+[^=\s])`)
)

// explainSyntax reports a syntax error, citing nothing of the line.
func (p *documentParser) explainSyntax(err error) {
	data := p.Data()
	offset := len(data)
	if syntax, ok := errors.AsType[*toml.ParserError](err); ok && len(syntax.Highlight) > 0 {
		offset = int(p.Range(syntax.Highlight).Offset)
	}
	offset = min(offset, len(bytes.TrimRight(data, " \t\n")))
	line, _, _ := bytes.Cut(data[bytes.LastIndexByte(data[:offset], '\n')+1:], []byte("\n"))
	p.problems.add(p.lineAt(offset), "not valid TOML: %s%s", quotedCharacter.ReplaceAllString(err.Error(), ""), syntaxFix(string(line)))
}

func syntaxFix(line string) string {
	trimmed := strings.TrimSpace(line)
	switch {
	case strings.ContainsAny(line, "“”‘’„"):
		return `; replace the curly quotes with plain ones (")`
	case strings.ContainsAny(line, "\u00a0\u202f\u200b\ufeff"):
		return "; the line holds a non-breaking or invisible space: type it again"
	case strings.HasPrefix(trimmed, "//"), strings.HasPrefix(trimmed, ";"), strings.HasPrefix(trimmed, "!"):
		return "; comments start with #"
	case strings.HasPrefix(trimmed, "```"):
		return "; remove the ``` lines around the configuration"
	case strings.Count(line, `"`)%2 == 1:
		return "; a quote is missing"
	case strings.Contains(line, `\`):
		return "; write a string that holds a backslash in 'single quotes'"
	case missingEquals.MatchString(line):
		return "; write key = value"
	case wrongBoolean.MatchString(line):
		return `; write true or false, or put a word in "quotes"`
	case leadingZero.MatchString(line):
		return "; leave out the leading zeros"
	case missingValue.MatchString(line):
		return "; give a value, or remove the line"
	case bareValue.MatchString(line):
		return `; names, addresses and durations go in "quotes", and numbers have no separators`
	}
	return ""
}
