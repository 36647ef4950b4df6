package fabrickey

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const secret, other = "correct-horse-battery-staple", "another-key-of-enough-length"

func mustParse(t *testing.T, file string) Ring {
	t.Helper()
	ring, err := Parse("keys", []byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return ring
}

// Nodes of all releases must derive the same. The values are from Python's hmac module.
func TestDerivedKeys(t *testing.T) {
	key := mustParse(t, secret).Signer()
	bfd := key.BFD(End{1, 2}, End{3, 4})
	for use, c := range map[string][2]string{
		"ID":    {key.String(), "5908d844"},
		"hello": {hex.EncodeToString(key.HelloTag([]byte("a"), []byte("b"))), "c12f53e6228ded8cb372c2720787a220"},
		"BFD":   {hex.EncodeToString(bfd[:]), "572ca5eb2055d92d8c9023244b315c24681f0550"},
		"TCP":   {key.TCP(), "7d4ed97574377dc682aee2aadb035c740c207166ea8a9b4cdb3e246b16988923"},
	} {
		if c[0] != c[1] {
			t.Errorf("%s: got %s, want %s", use, c[0], c[1])
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := mustParse(t, secret+"\nnone\n"+other)
	if want.Signer().ID() == None || !want.Accepts(None) || len(want.Names()) != 3 || want.Equal(mustParse(t, other+"\nnone\n"+secret)) {
		t.Fatalf("got %v", want.Names())
	}
	plain := "# since May\r\n  " + secret + " \r\n\r\nNONE\r\n" + other + "\r\n"
	for _, file := range []string{plain, "\ufeff" + plain, "\xff\xfe" + strings.Join(strings.Split(plain, ""), "\x00") + "\x00"} {
		if got := mustParse(t, file); !got.Equal(want) {
			t.Errorf("%q gives %v, want %v", file, got.Names(), want.Names())
		}
	}
}

func TestBadFilesAreNamedAndNotQuoted(t *testing.T) {
	for file, want := range map[string]string{
		"":                       "holds no key",
		"# " + secret:            "holds no key",
		"\nhorse":                "keys:2: a key needs at least 20",
		secret + " # new":        "keys:1: a key is one word",
		secret + "\xff":          "keys:1: the encoding",
		secret + "\n\n" + secret: "keys:3: this key is on an earlier line",
		strings.ReplaceAll("@1\n@2\n@3\n@4\n@5", "@", secret): "keys:5: more than 4 keys",
	} {
		if _, err := Parse("keys", []byte(file)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "horse") {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}

func TestPrintingShowsOnlyIDs(t *testing.T) {
	ring := mustParse(t, secret)
	if got, want := fmt.Sprintf("%#v", ring), fmt.Sprintf("{id:%#x, derive:(func", uint32(ring.Signer().ID())); !strings.Contains(got, want) || strings.Contains(got, "[]byte{") {
		t.Errorf("printed as %s", got)
	}
}

func TestLoadWarnsOfAFileThatAllCanRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys")
	if _, _, err := Load(path); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("a missing file gives %v", err)
	}
	if err := os.WriteFile(path, []byte(secret), 0o600); err != nil {
		t.Fatal(err)
	}
	for mode, want := range map[os.FileMode]int{0o640: 0, 0o644: 1} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if ring, warnings, err := Load(path); err != nil || len(warnings) != want || ring.Accepts(None) {
			t.Errorf("mode %o: %v, %q, %v", mode, ring.Names(), warnings, err)
		}
	}
}
