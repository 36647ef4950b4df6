package explain

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/bgpspf/bgpspf/internal/topology"
)

var (
	dotStyles = map[string]string{
		"no-transit": ", style=filled, fillcolor=lightgrey",
		"drained":    ", color=grey, style=dotted",
		"one-way":    ", color=orange, style=dashed",
		"down":       ", color=red, style=dashed",
	}
	dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")
)

func dotString(s string) string { return `"` + dotEscapes.Replace(s) + `"` }

// DOT writes a fabric for Graphviz, with the leaves at the bottom.
func DOT(w io.Writer, m *topology.Model) error {
	drawing := Draw(m)
	out := bufio.NewWriter(w)
	fmt.Fprint(out, "graph fabric {\n  rankdir=BT; ranksep=1.5;\n  node [shape=box];\n  edge [fontsize=8];\n")
	tiers := map[string]int{}
	for i, n := range drawing.Nodes {
		tiers[n.Name] = n.Tier
		if i == 0 || n.Tier != drawing.Nodes[i-1].Tier {
			fmt.Fprint(out, "  { rank=same;\n")
		}
		fmt.Fprintf(out, "    %s [tooltip=%s%s];\n", dotString(n.Name), dotString(n.ID+" "+n.State), dotStyles[n.State])
		if i == len(drawing.Nodes)-1 || n.Tier != drawing.Nodes[i+1].Tier {
			fmt.Fprint(out, "  }\n")
		}
	}
	for _, l := range drawing.Links {
		tooltip := fmt.Sprintf("%v, %s, metric %d, back %d", l.Step, l.State, l.Metric, l.ReverseMetric)
		if tiers[l.From] > tiers[l.To] { // Graphviz ranks by the order of an edge's ends
			l.From, l.FromPort, l.To, l.ToPort = l.To, l.ToPort, l.From, l.FromPort
		}
		fmt.Fprintf(out, "  %s -- %s [taillabel=%s, headlabel=%s, tooltip=%s%s];\n",
			dotString(l.From), dotString(l.To), dotString(l.FromPort), dotString(l.ToPort), dotString(tooltip), dotStyles[l.State])
	}
	fmt.Fprint(out, "}\n")
	return out.Flush()
}
