package text

import "strings"

// Closest returns the choice that word most likely misspells, if any is close.
// Of equally close ones the first wins.
func Closest(word string, choices []string) (string, bool) {
	const longestWord = 256
	if len(word) > longestWord {
		return "", false
	}
	folded := fold(word)
	best, bestDistance, found := "", 1+(len(folded)+1)/4, false
	for _, choice := range choices {
		if d := distance(folded, fold(choice)); d < bestDistance {
			best, bestDistance, found = choice, d, true
		}
	}
	return best, found
}

// DidYouMean returns `; did you mean "x"?` to end a message with, or nothing.
func DidYouMean(word string, choices []string) string {
	if choice, ok := Closest(word, choices); ok {
		return "; did you mean " + Quote(choice) + "?"
	}
	return ""
}

var separators = strings.NewReplacer("-", "", "_", "", " ", "", "\u00a0", "")

func fold(s string) []rune { return []rune(separators.Replace(strings.ToLower(s))) }

// distance counts insertions, deletions, substitutions and swaps of neighbours.
func distance(a, b []rune) int {
	older, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		older, previous, row = previous, row, older
		row[0] = i
		for j := 1; j <= len(b); j++ {
			substitution := previous[j-1]
			if a[i-1] != b[j-1] {
				substitution++
			}
			row[j] = min(substitution, previous[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}
	return row[len(b)]
}
