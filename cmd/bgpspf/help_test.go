package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// invocations finds the words after "bgpspf", up to a pipe, a comment or a quote.
var invocations = regexp.MustCompile("(?m)(?:^ *|^\\$ |`)bgpspf ([a-z][^|#>`'\"\\\\\n]*)")

// checkInvocations fails on a command or a flag that does not exist.
func checkInvocations(t *testing.T, where, text string) {
	t.Helper()
	for _, match := range invocations.FindAllStringSubmatch(text, -1) {
		root := rootCommand()
		root.InitDefaultCompletionCmd()
		cmd, rest, err := root.Find(strings.Fields(match[1]))
		if err == nil && !cmd.DisableFlagParsing {
			err = cmd.ParseFlags(rest)
		}
		if err == nil && cmd.HasSubCommands() && cmd.Flags().NArg() > 0 {
			err = errors.New("no such subcommand")
		}
		if err != nil {
			t.Errorf("%s: bgpspf %s: %v", where, match[1], err)
		}
	}
}

func TestEveryCommandHasExamplesThatParse(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Example == "" && !cmd.Hidden {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		checkInvocations(t, cmd.CommandPath(), cmd.Example)
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(rootCommand())
}

func TestTheReferenceNamesRealCommands(t *testing.T) {
	for _, page := range []string{"docs/cli.md", "docs/monitoring.md", "configs/alerts.yml"} {
		content, err := os.ReadFile(filepath.Join(testenv.Root(), page))
		if err != nil {
			t.Fatal(err)
		}
		checkInvocations(t, page, strings.ReplaceAll(string(content), "Run: ", "`"))
	}
}

func TestAFailedSnapshotKeepsTheOldFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "fabric.json")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	err := replaceFile(path, func(w io.Writer) error {
		_, err := io.WriteString(w, "half")
		return errors.Join(err, io.ErrShortWrite)
	})
	content, _ := os.ReadFile(path)
	files, _ := os.ReadDir(dir)
	if err == nil || string(content) != "old" || len(files) != 1 {
		t.Errorf("error %v, content %q, files %v", err, content, files)
	}
}
