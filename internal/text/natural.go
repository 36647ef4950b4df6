package text

import (
	"cmp"
	"strings"
)

// Natural compares names as people order them: "eth2" comes before "eth10".
// Only equal strings compare as equal.
func Natural(a, b string) int {
	x, y := a, b
	for x != "" && y != "" {
		xDigits, yDigits := leadingDigits(x), leadingDigits(y)
		if xDigits == 0 || yDigits == 0 {
			if x[0] != y[0] {
				return cmp.Compare(x[0], y[0])
			}
			x, y = x[1:], y[1:]
			continue
		}
		m, n := strings.TrimLeft(x[:xDigits], "0"), strings.TrimLeft(y[:yDigits], "0")
		if order := cmp.Or(cmp.Compare(len(m), len(n)), strings.Compare(m, n)); order != 0 {
			return order
		}
		x, y = x[xDigits:], y[yDigits:]
	}
	return cmp.Or(cmp.Compare(len(x), len(y)), strings.Compare(a, b))
}

func leadingDigits(s string) int {
	n := 0
	for n < len(s) && '0' <= s[n] && s[n] <= '9' {
		n++
	}
	return n
}
