package topology

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/bgpspf/bgpspf/internal/text"
)

// MaxFileSize leaves room for a snapshot of five million NLRI.
const MaxFileSize = 1 << 30

// Load reads a topology file or a snapshot.
func Load(path string) (*Model, error) {
	data, err := text.ReadUserFile(path, MaxFileSize)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is Load for the contents of a file. Errors start with name and a line.
func Parse(name string, data []byte) (*Model, error) {
	data, err := text.Decode(name, data)
	if err != nil {
		return nil, err
	}
	r := newReader(name, data)
	switch start := len(data) - len(bytes.TrimLeft(data, " \t\n")); {
	case start == len(data):
		return nil, r.errorAt(0, "the file is empty")
	case data[start] != '{':
		return nil, r.errorAt(start, "not a topology file or a snapshot: both are JSON, and start with {%s", syntaxFix(data, start))
	}

	// Keys come in any order, so a first pass finds out what the file is.
	var header struct{ Format, Version json.RawMessage }
	if err := json.Unmarshal(data, &header); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			offset := min(int(syntax.Offset)-1, len(bytes.TrimRight(data, " \t\n"))-1)
			return nil, r.errorAt(offset, "not valid JSON: %v%s", syntax, syntaxFix(data, offset))
		}
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if string(header.Format) == `"`+snapshotFormat+`"` {
		return readSnapshot(r, string(bytes.Trim(header.Version, `"`)))
	}
	return readTopologyFile(r)
}

func syntaxFix(data []byte, offset int) string {
	before, after := bytes.TrimSpace(data[:offset]), data[offset:]
	startsWith := func(characters string) bool { return bytes.IndexAny(after[:min(3, len(after))], characters) == 0 }
	switch {
	case startsWith("]}") && bytes.HasSuffix(before, []byte(",")):
		return "; remove the comma after the last item"
	case startsWith("'“”‘’"):
		return `; use plain double quotes (")`
	case startsWith("`"):
		return "; remove the ``` lines around it"
	case startsWith("/#"):
		return `; JSON has no comments, but a "comment" key is ignored`
	case startsWith("\u00a0\u202f\u200b\ufeff"):
		return "; that is a non-breaking or invisible space"
	case len(bytes.TrimSpace(after)) <= 1:
		return "; is the file cut short?"
	}
	return ""
}
