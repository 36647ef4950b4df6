package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestReplaceFileKeepsModesAndOldContent(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	path := filepath.Join(t.TempDir(), "snapshot")
	replace := func(content string, failure error, wantContent string, wantMode os.FileMode) {
		t.Helper()
		err := replaceFile(path, func(w io.Writer) error {
			_, err := io.WriteString(w, content)
			return errors.Join(err, failure)
		})
		if !errors.Is(err, failure) {
			t.Fatal(err)
		}
		entries, _ := os.ReadDir(filepath.Dir(path))
		got, _ := os.ReadFile(path)
		if info, err := os.Stat(path); err != nil || info.Mode() != wantMode || string(got) != wantContent || len(entries) != 1 {
			t.Fatalf("got %q in %v among %v (%v), want %q with mode %v", got, info, entries, err, wantContent, wantMode)
		}
	}
	replace("first", nil, "first", 0o600)
	if err := os.Chmod(path, 0o640); err != nil {
		t.Fatal(err)
	}
	replace("second", nil, "second", 0o640)
	replace("half", io.ErrShortWrite, "second", 0o640)
}
