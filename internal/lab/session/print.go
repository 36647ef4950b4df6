package session

import (
	"fmt"
	"io"
	"net/netip"
	"strings"
	"text/tabwriter"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Print writes the nodes as a table, the links that are not up, and a summary.
func (s Status) Print(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NODE\tSTATE\tAS\tIPV4\tIPV6\tMANAGEMENT\tROUTES")
	for _, n := range s.Nodes {
		fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%s\t%s\t%d\n",
			text.Clean(n.Name), n.State, n.AS, orDash(n.IPv4), orDash(n.IPv6), orDash(n.Management), n.Routes)
	}
	fmt.Fprintln(table)
	for _, l := range s.Links {
		if l.State != lab.LinkUp {
			fmt.Fprintf(table, "The link from %s (port %s) to %s is cut: %s.\n", text.Clean(l.A), l.APort, text.Clean(l.B), l.State)
		}
	}
	fmt.Fprintf(table, "The lab %q has %s and %s. ", s.Name, text.Count(len(s.Nodes), "node"), text.Count(len(s.Links), "link"))
	if s.Converged {
		fmt.Fprintln(table, "Every kernel holds the shortest paths.")
	} else {
		fmt.Fprintln(table, "It has not converged:", firstLine(s.Problem))
	}
	if s.WebURL != "" {
		fmt.Fprintf(table, "The web page of %s: %s\n", text.Clean(s.WebNode), s.WebURL)
	}
	return table.Flush()
}

// Print writes what was done, with a verb such as "Restored", and its effect.
func (o Outcome) Print(w io.Writer, verb string) {
	for _, target := range o.Targets {
		fmt.Fprintf(w, "%s %s.\n", verb, text.Clean(target))
	}
	switch {
	case o.Problem != "":
		fmt.Fprintln(w, "Stopped waiting:", firstLine(o.Problem))
	case o.Took > 0:
		fmt.Fprintf(w, "Every kernel held the new shortest paths after %s.\n", FormatDuration(o.Took))
	}
}

func firstLine(message string) string {
	line, _, _ := strings.Cut(message, "\n")
	return text.Clean(line)
}

func orDash(address netip.Addr) string {
	if !address.IsValid() {
		return "-"
	}
	return address.String()
}
