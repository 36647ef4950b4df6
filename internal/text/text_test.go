package text

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestClean(t *testing.T) {
	for in, want := range map[string]string{
		"leaf-1 Zürich <b>": "leaf-1 Zürich <b>",
		"a\nb\x1b[2J":       `a\nb\x1b[2J`,
		"a\u202eb\u009b":    `a\u202eb\u009b`,
		"a\xffb\ufffd":      `a\xffb` + "\ufffd",
	} {
		if got := Clean(in); got != want || Clean(got) != got {
			t.Errorf("Clean(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestDecode(t *testing.T) {
	for in, want := range map[string]string{
		"":                                   "",
		"\xef\xbb\xbfa\r\né\rc":              "a\né\nc",
		"\xff\xfea\x00\r\x00\n\x00\xe9\x00":  "a\né",
		"\xfe\xff\x00a\xd8\x3d\xde\x00":      "a😀",
		"a\x00b\x00":                         "ab",
		"a\nb\n\xe9":                         "f:3: the encoding is not UTF-8",
		"ab\n\x00":                           "f:2: a NUL byte",
		"\xff\xfe\x00\x00a\x00\x00\x00":      "f:1: the file is UTF-32",
		"\xff\xfea\x00\n\x00b":               "f:2: the UTF-16 text is damaged",
		"\xff\xfea\x00\x3d\xd8a\x00\x00\x00": "f:1: the UTF-16 text is damaged",
	} {
		got, err := Decode("f", []byte(in))
		if err == nil && string(got) != want || err != nil && (want == "" || !strings.HasPrefix(err.Error(), want)) {
			t.Errorf("Decode(%q) = %q, %v; want %q", in, got, err, want)
		}
	}
}

func TestReadFileLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := ReadFile(path, 5); err != nil || string(data) != "12345" {
		t.Errorf("at the limit: %q, %v", data, err)
	}
	for _, path := range []string{path, "/dev/zero"} {
		if _, err := ReadFile(path, 4); err == nil || !strings.Contains(err.Error(), "limit of 4 bytes") {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestClosest(t *testing.T) {
	choices := []string{"as", "router-id", "metric", "neighbor"}
	for word, want := range map[string]string{
		"Router_ID": "router-id", "metirc": "metric", "neighbours": "neighbor", "asn": "as", "colour": "", "id": "",
	} {
		if got, _ := Closest(word, choices); got != want {
			t.Errorf("Closest(%q) = %q, want %q", word, got, want)
		}
	}
}

func TestParseAS(t *testing.T) {
	for in, want := range map[string]uint32{"65001": 65001, "AS65001": 65001, "1.10": 65546, "1.0": 65536, "65535.65535": 1<<32 - 1} {
		if got, err := ParseAS(in); err != nil || got != want {
			t.Errorf("ParseAS(%q) = %d, %v", in, got, err)
		}
	}
	for _, in := range []string{"", "-1", "4294967296", "1.65536", "1.2.3", "65.001"} {
		if got, err := ParseAS(in); err == nil {
			t.Errorf("ParseAS(%q) = %d", in, got)
		}
	}
}

func TestParsePrefix(t *testing.T) {
	for in, want := range map[string]string{
		"2001:DB8::/32":       "2001:db8::/32",
		"0.0.0.0/0":           "0.0.0.0/0",
		"10.0.0.1/24":         `host bits set; write "10.0.0.0/24" for the network or "10.0.0.1/32"`,
		"10.0.0.1":            "has no length",
		"10.0.0.0/33":         "0 to 32",
		"010.0.0.0/8":         "octal",
		"fe80::%a/64":         "cannot name an interface",
		"::ffff:10.0.0.0/104": "IPv4-mapped",
	} {
		prefix, err := ParsePrefix(in)
		if err == nil && prefix.String() != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("ParsePrefix(%q) = %v, %v; want %q", in, prefix, err, want)
		}
	}
}
