package render

import (
	"fmt"
	"io"
	"strconv"

	"github.com/bgpspf/bgpspf/internal/explain"
)

// Topology prints the nodes of a fabric, and then each link once.
func Topology(w io.Writer, drawing *explain.Drawing) error {
	links := map[string]int{}
	for _, l := range drawing.Links {
		links[l.From]++
		links[l.To]++
	}
	err := table(w, "NODE|ID|TIER|LINKS|STATE", drawing.Nodes, func(n explain.DrawnNode) []string {
		return []string{n.Name, n.ID, strconv.Itoa(n.Tier), strconv.Itoa(links[n.Name]), n.State}
	})
	if err != nil {
		return err
	}
	fmt.Fprintln(w)
	return table(w, "NODE|PORT|NEIGHBOR|ITS-PORT|METRIC|BACK|STATE", drawing.Links, func(l explain.DrawnLink) []string {
		return []string{l.From, l.FromPort, l.To, l.ToPort, number(l.Metric), when(l.ToPort != "", number(l.ReverseMetric)), l.State}
	})
}
