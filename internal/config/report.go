package config

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bgpspf/bgpspf/internal/text"
)

// maxFindings keeps the report on a generated file readable.
const maxFindings = 50

// A report collects messages about lines of one file.
type report struct {
	findings []finding
	leftOut  int
}

type finding struct {
	line    int
	message string
}

func (r *report) add(line int, format string, args ...any) {
	if len(r.findings) == maxFindings {
		r.leftOut++
		return
	}
	r.findings = append(r.findings, finding{line, text.Clean(fmt.Sprintf(format, args...))})
}

// lines returns the messages in the order of the file.
func (r *report) lines(file string) []string {
	slices.SortStableFunc(r.findings, func(a, b finding) int { return cmp.Compare(a.line, b.line) })
	var lines []string
	for _, f := range r.findings {
		lines = append(lines, fmt.Sprintf("%s:%d: %s", file, f.line, f.message))
	}
	if r.leftOut > 0 {
		lines = append(lines, fmt.Sprintf("%s: and %d more", file, r.leftOut))
	}
	return lines
}
