package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheEnvironmentSetsTheLimitOnFiles(t *testing.T) {
	dir, padding := t.TempDir(), strings.Repeat("\n", 100)
	for name, content := range map[string]string{
		"large.toml": padding,
		"small.toml": "bgp.gobgp-config = 'gobgp.toml'",
		"gobgp.toml": "[global.config]\nas = 65001\nrouter-id = '192.0.2.1'" + padding,
		"large.json": "{}" + padding,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(dir)
	const tooLarge = ": larger than the limit of 99 bytes; set BGPSPF_FILE_BYTES"
	for _, c := range []struct{ limit, command, want string }{
		{"100", "check -f large.toml", ""},
		{"99", "check -f large.toml", "large.toml" + tooLarge},
		{"99", "check -f small.toml", "gobgp.toml" + tooLarge},
		{"99", "what-if --any --topology large.json", "large.json" + tooLarge},
		{"64M", "check -f small.toml", "must be a number of bytes"},
		{"0", "check -f small.toml", "must be a number of bytes"},
	} {
		t.Setenv("BGPSPF_FILE_BYTES", c.limit)
		root := rootCommand()
		root.SetOut(io.Discard)
		root.SetArgs(strings.Fields(c.command))
		if err := root.Execute(); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s with %s: got %v, want %q", c.command, c.limit, err, c.want)
		}
	}
}
