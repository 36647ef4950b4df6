package text

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Clean escapes whatever could move a terminal's cursor, forge a log line or
// reorder the text around it. The result is valid UTF-8, and cleaning it again
// changes nothing.
func Clean(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, hidden) {
		return s
	}
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if hidden(r) || r == utf8.RuneError && size == 1 {
			quoted := strconv.QuoteToASCII(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		} else {
			out.WriteString(s[:size])
		}
		s = s[size:]
	}
	return out.String()
}

func hidden(r rune) bool { return !unicode.IsPrint(r) }

// Quote puts a value from outside into a message: quoted, escaped and cut short.
func Quote(s string) string {
	const longest = 80
	if len(s) > longest {
		return strconv.Quote(strings.ToValidUTF8(s[:longest], "")) + "..."
	}
	return strconv.Quote(s)
}

// Count writes a number with its noun: "1 link", "2 links", "3 prefixes".
func Count(n int, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "x"):
		noun += "es"
	default:
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
