package render

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

// table writes aligned columns under a header whose titles are separated by
// "|". An empty cell shows as "-", so that awk can count columns, except at the
// end of a line. Rows are made twice, to measure and to print, and never held.
func table[Entry any](w io.Writer, header string, entries []Entry, row func(Entry) []string) error {
	titles := strings.Split(header, "|")
	widths := make([]int, len(titles))
	rows := func(yield func([]string) bool) {
		if !yield(titles) {
			return
		}
		for _, entry := range entries {
			if !yield(cleanCells(row(entry))) {
				return
			}
		}
	}
	for cells := range rows {
		for i, cell := range cells {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	const gap = 2
	out, blanks := bufio.NewWriter(w), strings.Repeat(" ", slices.Max(widths)+gap)
	for cells := range rows {
		last := len(cells) - 1
		for i, cell := range cells[:last] {
			_, _ = out.WriteString(cell) // a later write reports any error
			_, _ = out.WriteString(blanks[:widths[i]-utf8.RuneCountInString(cell)+gap])
		}
		if _, err := fmt.Fprintln(out, cells[last]); err != nil {
			return err
		}
	}
	return out.Flush()
}

func cleanCells(cells []string) []string {
	if len(cells) > 1 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	for i, cell := range cells {
		cells[i] = cmp.Or(text.Clean(cell), "-")
	}
	return cells
}

// facts is a list of labelled lines.
type facts [][2]string

func (f *facts) add(label, format string, values ...any) {
	*f = append(*f, [2]string{label, fmt.Sprintf(format, values...)})
}

func (f facts) write(w io.Writer) error {
	width := 0
	for _, fact := range f {
		width = max(width, len(fact[0]))
	}
	out := bufio.NewWriter(w)
	for _, fact := range f {
		fmt.Fprintf(out, "%-*s  %s\n", width, fact[0], cmp.Or(text.Clean(fact[1]), "-"))
	}
	return out.Flush()
}

// name is a node's name, or its identity if it has none.
func name(node *api.Node) string {
	switch {
	case node.GetName() != "":
		return node.Name
	case node.GetRouterId() != "":
		return fmt.Sprintf("%d/%s", node.Asn, node.RouterId)
	}
	return ""
}

func join[Item any](items []Item, separator string, word func(Item) string) string {
	words := make([]string, len(items))
	for i, item := range items {
		words[i] = word(item)
	}
	return strings.Join(words, separator)
}

// remarks joins the parts that are not empty.
func remarks(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "; ")
}

func when(condition bool, words string) string {
	if condition {
		return words
	}
	return ""
}

func number[N uint32 | uint64](n N) string { return strconv.FormatUint(uint64(n), 10) }

func nonZero[N uint32 | uint64](n N) string { return when(n != 0, number(n)) }

func age(since *timestamppb.Timestamp, now time.Time) string {
	if since == nil {
		return ""
	}
	const day = 24 * time.Hour
	elapsed := max(now.Sub(since.AsTime()), 0).Truncate(time.Second)
	if elapsed >= day {
		return fmt.Sprintf("%dd%dh", elapsed/day, elapsed%day/time.Hour)
	}
	return elapsed.String()
}

func clock(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Local().Format("2006-01-02T15:04:05.000")
}

func milliseconds(d *durationpb.Duration) string {
	if d == nil {
		return ""
	}
	return fmt.Sprintf("%.2fms", d.AsDuration().Seconds()*1000)
}

func bandwidth(bitsPerSecond uint64) string {
	if bitsPerSecond == 0 {
		return ""
	}
	value, unit := float64(bitsPerSecond), ""
	for _, larger := range []string{"k", "M", "G", "T"} {
		if value < 999.95 {
			break
		}
		value, unit = value/1000, larger
	}
	return strconv.FormatFloat(value, 'g', 4, 64) + unit
}
