package fabrickey

import (
	"bytes"
	"fmt"
	"os"

	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	// noneWord stands for the zero Key in the file.
	noneWord    = "none"
	minKeySize  = 20
	maxFileSize = 64 << 10
	howToMake   = `"openssl rand -base64 32" makes one`
)

// Load reads a key file, and returns it with warnings. An empty path gives the zero Ring.
func Load(path string) (Ring, []string, error) {
	if path == "" {
		return Ring{}, nil, nil
	}
	data, err := text.ReadFile(path, maxFileSize)
	if err != nil {
		return Ring{}, nil, fmt.Errorf("key-file: %w", err)
	}
	ring, err := Parse(path, data)
	if err != nil {
		return Ring{}, nil, fmt.Errorf("key-file: %w", err)
	}
	const readByOthers = 0o004
	if info, err := os.Stat(path); err == nil && info.Mode()&readByOthers != 0 {
		return ring, []string{fmt.Sprintf("key-file: every user can read %s; run chmod o-r on it", path)}, nil
	}
	return ring, nil, nil
}

// Parse is Load for the contents of a file. Errors start with name.
func Parse(name string, data []byte) (Ring, error) {
	data, err := text.Decode(name, data)
	if err != nil {
		return Ring{}, err
	}
	var keys []Key
	for i, line := range bytes.Split(data, []byte("\n")) {
		if line = bytes.TrimSpace(line); len(line) == 0 || line[0] == '#' {
			continue
		}
		key, problem := parseLine(line)
		switch {
		case problem != "":
		case len(keys) > 0 && Ring{keys}.Accepts(key.id):
			problem = "this key is on an earlier line too; remove one"
		case len(keys) == MaxKeys:
			problem = fmt.Sprintf("more than %d keys; remove those that no node signs with", MaxKeys)
		}
		if problem != "" {
			return Ring{}, fmt.Errorf("%s:%d: %s", name, i+1, problem)
		}
		keys = append(keys, key)
	}
	// A file that is being written, or was cut short, must not open the fabric.
	if len(keys) == 0 {
		return Ring{}, fmt.Errorf("%s holds no key; %s", name, howToMake)
	}
	return Ring{keys}, nil
}

func parseLine(line []byte) (key Key, problem string) {
	switch {
	case bytes.EqualFold(line, []byte(noneWord)):
		return Key{}, ""
	case bytes.ContainsFunc(line, func(r rune) bool { return r <= ' ' || r > '~' }):
		return Key{}, "a key is one word of ASCII; put a comment on a line of its own, after #"
	case len(line) < minKeySize:
		return Key{}, fmt.Sprintf("a key needs at least %d characters; %s", minKeySize, howToMake)
	}
	return newKey(line), ""
}
