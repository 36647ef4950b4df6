package explain

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

const namesPerLine = 6

// shorten joins the first few of a list, which is part of total if that is more.
func shorten(names []string, total int) string {
	shown := names[:min(len(names), namesPerLine)]
	if more := max(total, len(names)) - len(shown); more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), more)
	}
	return strings.Join(shown, ", ")
}

// printEach prints at most limit items, or all if it is 0, and counts the rest of total.
func printEach[T any](out io.Writer, items []T, total, limit int, indent string, printItem func(T)) {
	shown := atMost(items, limit)
	for _, item := range shown {
		printItem(item)
	}
	if more := total - len(shown); more > 0 {
		fmt.Fprintf(out, "%s... and %d more (--limit 0 shows all)\n", indent, more)
	}
}

// columns aligns what write separates by tabs.
func columns(w io.Writer, write func(io.Writer)) error {
	buffered := bufio.NewWriter(w)
	aligned := tabwriter.NewWriter(buffered, 0, 0, 2, ' ', 0)
	write(aligned)
	return cmp.Or(aligned.Flush(), buffered.Flush())
}

// Print writes the routes as a table.
func (t *RouteTable) Print(w io.Writer) error {
	cell := func(names []string) string { return cmp.Or(strings.Join(names, ","), "-") }
	return columns(w, func(out io.Writer) {
		fmt.Fprintln(out, "PREFIX\tMETRIC\tVIA\tALTERNATES\tBACKUP")
		for _, r := range t.Routes {
			backup := r.Backup
			if r.ParallelBackup {
				backup = append([]string{r.Via[0] + "(other link)"}, backup...)
			}
			via, backupCell := cell(r.Via), cell(backup)
			if len(r.NextHops) > 0 {
				via = joinHops(r.NextHops)
			}
			if len(r.BackupHops) > 0 {
				backupCell = joinHops(r.BackupHops)
			}
			fmt.Fprintf(out, "%v\t%d\t%s\t%s\t%s%s\n", r.Prefix, r.Metric, via, cell(r.Alternates), backupCell, notesCell(r.Notes))
		}
		t.printEngineering(out)
	})
}

// Print writes the trace for a person.
func (t *Trace) Print(w io.Writer) error {
	return columns(w, func(out io.Writer) {
		fmt.Fprintln(out, t.headline())
		if len(t.Hops[0].Next) > 0 {
			t.printPaths(out)
			t.printHops(out)
		}
		if t.Reachable && len(t.Reasons) > 0 {
			fmt.Fprintln(out, "\nA longer match is not used:")
		} else if len(t.Hops[0].Next) > 0 && len(t.Reasons) > 0 {
			fmt.Fprintln(out)
		}
		for _, reason := range t.Reasons {
			fmt.Fprintln(out, "  "+reason)
		}
	})
}

func (t *Trace) headline() string {
	first := t.Hops[0]
	switch {
	case first.Delivered && first.Prefix.IsValid():
		return fmt.Sprintf("%s is at %s itself, in %v", t.To, t.From, first.Prefix)
	case first.Delivered:
		return t.To + " is the node itself"
	case len(first.Next) == 0:
		return fmt.Sprintf("%s is unreachable from %s:", t.To, t.From)
	}
	paths := fmt.Sprintf("%d paths", t.PathCount)
	switch t.PathCount {
	case 1:
		paths = "1 path"
	case maxPathCount:
		paths = "at least " + paths
	}
	return fmt.Sprintf("%s to %s: %s, metric %d", t.From, t.To, paths, first.Metric)
}

func (t *Trace) printPaths(out io.Writer) {
	for i, path := range t.Paths {
		line := "  " + t.From
		for _, step := range path {
			line += fmt.Sprintf(" [%s > %s] %s", step.FromPort, step.ToPort, step.To)
		}
		if t.Stacks != nil {
			line += "  labels " + joinLabels(t.Stacks[i])
		}
		fmt.Fprintln(out, line)
	}
	if more := t.PathCount - uint64(len(t.Paths)); more > 0 {
		fmt.Fprintf(out, "  ... and %d more; the table has every link that they use\n", more)
	}
}

func (t *Trace) printHops(out io.Writer) {
	fmt.Fprintln(out, "\nNODE\tMATCH\tMETRIC\tNEXT HOPS")
	for _, hop := range t.Hops {
		match, metric := "-", fmt.Sprint(hop.Metric)
		if hop.Label != 0 {
			match, metric = fmt.Sprint("label ", hop.Label), "-"
		}
		if hop.Prefix.IsValid() {
			match = hop.Prefix.String()
		}
		next := make([]string, len(hop.Next))
		for i, step := range hop.Next {
			next[i] = step.FromPort + " > " + step.farEnd() + text.HopMarks(uint32(step.Weight), step.Labels)
		}
		if hop.Delivered {
			fmt.Fprintf(out, "%s\t%s\t-\tdelivered%s\n", hop.Node, match, notesCell(hop.Notes))
		} else {
			fmt.Fprintf(out, "%s\t%s\t%s\t%s%s\n", hop.Node, match, metric, strings.Join(next, ", "), notesCell(hop.Notes))
		}
	}
}

// Print writes at most limit lines under each heading, or all if it is 0.
func (o *Outcome) Print(w io.Writer, limit int) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, "What if:", strings.Join(o.Changes, ", "))
	switch {
	case len(o.Unreachable)+len(o.Gone)+len(o.Longer)+len(o.Narrower)+len(o.Engineered) == 0:
		fmt.Fprintln(out, "\nNo route changes.")
	case len(o.Unreachable)+len(o.Gone) == 0:
		fmt.Fprintln(out, "\nNothing becomes unreachable.")
	}
	for _, section := range []struct {
		heading string
		impacts []Impact
	}{
		{"Unreachable:", o.Unreachable},
		{"Unreachable, as every node that announces it has failed:", o.Gone},
		{"Longer paths:", o.Longer},
		{"Fewer equal-cost next hops:", o.Narrower},
	} {
		if len(section.impacts) > 0 {
			fmt.Fprintln(out, "\n"+section.heading)
			printImpacts(out, section.impacts, limit)
		}
	}
	if len(o.Engineered) > 0 {
		fmt.Fprintln(out, "\nEngineered routes:")
		printEach(out, o.Engineered, o.EngineeredCount, limit, "  ", func(s Shift) { fmt.Fprintln(out, " ", s) })
	}
	return out.Flush()
}

func printImpacts(out io.Writer, impacts []Impact, limit int) {
	printEach(out, impacts, len(impacts), limit, "  ", func(i Impact) { fmt.Fprintln(out, " ", i) })
}

// Print writes at most limit points, or all if it is 0.
func (k *Weaknesses) Print(w io.Writer, limit int) error {
	out := bufio.NewWriter(w)
	switch len(k.Points) {
	case 0:
		fmt.Fprintln(out, "No single point of failure: no one node, link or shared-risk group cuts anything off.")
	case 1:
		fmt.Fprintln(out, "1 single point of failure:")
	default:
		fmt.Fprintf(out, "%d single points of failure, the worst first:\n", len(k.Points))
	}
	printEach(out, k.Points, len(k.Points), limit, "\n", func(p SinglePoint) {
		name := p.Name
		if p.Link != nil {
			name += " - " + p.Link.farEnd()
		}
		fmt.Fprintf(out, "\n%s %s: %s lost\n", p.Kind, name, text.Count(p.RoutesLost, "route"))
		printImpacts(out, p.Unreachable, limit)
	})
	return out.Flush()
}

// Print writes the placement as a table.
func (p *Placement) Print(w io.Writer) error {
	return columns(w, func(out io.Writer) {
		fmt.Fprintln(out, "NODE\tTIER\tPOD\tSOURCE")
		for _, n := range p.Nodes {
			tier, pod := "-", "-"
			if n.Tier != tiers.Unknown {
				tier = strconv.Itoa(n.Tier)
			}
			if n.Pod != 0 {
				pod = strconv.Itoa(int(n.Pod))
			}
			fmt.Fprintf(out, "%s\t%s\t%s\t%s\n", text.Clean(n.Name), tier, pod, n.Source)
		}
		for _, cable := range p.Miscabled {
			fmt.Fprintln(out, "miscabled:", text.Clean(cable.Problem))
		}
	})
}

func (t *RouteTable) printEngineering(out io.Writer) {
	if len(t.Labels) > 0 {
		fmt.Fprintln(out, "\nLABEL\tFOR\tVIA\tBACKUP")
	}
	for _, r := range t.Labels {
		what := "link"
		if r.Prefix.IsValid() {
			what = r.Prefix.String()
		}
		fmt.Fprintf(out, "%d\t%s\t%s\t%s\n", r.Label, what, joinHops(r.NextHops), joinHops(r.Backup))
	}
	if len(t.Problems) > 0 {
		fmt.Fprintln(out, "\n"+strings.Join(t.Problems, "\n"))
	}
}

func notesCell(notes []string) string {
	if len(notes) == 0 {
		return ""
	}
	return "  (" + strings.Join(notes, "; ") + ")"
}

func joinHops(hops []NextHop) string {
	words := make([]string, len(hops))
	for i, h := range hops {
		words[i] = h.String()
	}
	if len(words) == 0 {
		return "-"
	}
	return strings.Join(words, ",")
}

func joinLabels(labels []uint32) string {
	words := make([]string, len(labels))
	for i, label := range labels {
		words[i] = strconv.Itoa(int(label))
	}
	return strings.Join(words, "/")
}
