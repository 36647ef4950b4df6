package text

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// FuzzText takes its input as a file, and as each kind of value that people write.
func FuzzText(f *testing.F) {
	for _, seed := range []string{"\xff\xfea\x00\r\x00\n\x00", "\xef\xbb\xbfa\r\n\x1b", "AS64512.1", "FE80::1%eth0", "10.0.0.0/8", "2.5 Gbit/s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		testenv.LimitAllocation(t, len(input))
		if got := Clean(input); !utf8.ValidString(got) || strings.ContainsFunc(got, hidden) {
			t.Fatalf("Clean gave %q", got)
		}
		if got, err := Decode("f", []byte(input)); err == nil {
			checkDecoded(t, string(got))
		}
		roundTrip(t, input, ParseAS)
		roundTrip(t, input, ParseAddress)
		roundTrip(t, input, ParsePrefix)
		if bits, err := ParseBandwidth(input); err == nil && (bits < 1e3 || bits > 1e15) {
			t.Fatalf("a bandwidth of %d", bits)
		}
	})
}

func checkDecoded(t *testing.T, decoded string) {
	if !utf8.ValidString(decoded) || strings.ContainsAny(decoded, "\r\x00") {
		t.Fatalf("Decode gave %q", decoded)
	}
	saved := []byte{0xfe, 0xff}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(decoded, "\n", "\r\n"))) {
		saved = append(saved, byte(unit>>8), byte(unit))
	}
	if again, err := Decode("f", saved); err != nil || string(again) != decoded {
		t.Fatalf("%q, saved on Windows, gives %q, %v", decoded, again, err)
	}
}

func roundTrip[T comparable](t *testing.T, input string, parse func(string) (T, error)) {
	value, err := parse(input)
	if err != nil {
		if strings.ContainsFunc(err.Error(), hidden) {
			t.Fatalf("control characters in %q", err)
		}
		return
	}
	if again, err := parse(fmt.Sprint(value)); err != nil || again != value {
		t.Fatalf("%v comes back as %v, %v", value, again, err)
	}
}
