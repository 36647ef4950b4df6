package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/bgpspf/bgpspf/internal/text"
)

// MaxFileSize leaves room for a million [[prefix]] entries.
const MaxFileSize = 64 << 20

// Load reads and checks a file. It returns the warnings even with an error.
func Load(path string) (*Config, []string, error) {
	data, err := text.ReadUserFile(path, MaxFileSize)
	if err != nil {
		return nil, nil, err
	}
	return Parse(path, data)
}

// Parse is Load for the contents of a file. Messages start with name, and
// relative paths are taken from its directory.
func Parse(name string, data []byte) (*Config, []string, error) {
	data, err := text.Decode(name, data)
	if err != nil {
		return nil, nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(name))
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", name, err)
	}

	r := &reader{config: Default(), dir: dir}
	if root, ok := parseDocument(data, &r.problems); ok {
		r.readTable(root, topLevel, r.topKeys())
		r.checkNode(root)
	}
	warnings := r.warnings.lines(name)
	if problems := r.problems.lines(name); len(problems) > 0 {
		errs := make([]error, len(problems))
		for i, problem := range problems {
			errs[i] = errors.New(problem)
		}
		return nil, warnings, errors.Join(errs...)
	}
	r.config.Prefixes = slices.Clone(r.config.Prefixes) // sheds the spare capacity of a long list
	return r.config, warnings, nil
}
