package render

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Status prints a daemon's summary.
func Status(w io.Writer, s *api.Status, now time.Time) error {
	var f facts
	counters := s.GetCounters()
	f.add("Node", "%s", s.GetNode().GetName())
	f.add("Identity", "AS %d, router ID %s", s.GetNode().GetAsn(), s.GetNode().GetRouterId())
	if s.Role != "" {
		f.add("Role", "%s", s.Role)
	}
	if s.View != "" {
		f.add("View", "%s%s", s.View, when(s.Feeder != nil, ", from "+s.GetFeeder().GetName()))
	}
	if len(s.Keys) > 0 {
		f.add("Keys", "%s", Keys(s.Keys))
	}
	f.add("Version", "%s", s.Version)
	f.add("Uptime", "%s", age(s.Started, now))
	f.add("Stage", "%s%s", s.Stage, when(!s.Ready, " (not ready)"))
	f.add("Drain", "%s", remarks(Word(s.Drain), when(len(s.DrainedPorts) > 0, "drained ports: "+strings.Join(s.DrainedPorts, ", "))))
	f.add("Sessions", "%d of %d established; peering: %s", counters.GetNeighborsEstablished(), counters.GetNeighbors(), s.Peering)
	f.add("Links", "%d of %d up", counters.GetLinksUp(), counters.GetLinks())
	f.add("LSDB", "%d NLRI: %d node, %d link, %d prefix", counters.GetNlri(), counters.GetNodeNlri(), counters.GetLinkNlri(), counters.GetPrefixNlri())
	f.add("Routes", "%d, after %s", counters.GetRoutes(), count(counters.GetSpfRuns(), "SPF run"))
	if fib := s.Fib; fib == nil {
		f.add("Kernel", "no routes are installed here")
	} else {
		f.add("Kernel", "%s on %s in table %d; %d failed, %s", count(fib.Routes, "route"), count(fib.NexthopGroups, when(fib.Resilient, "resilient ")+"group"), fib.Table, fib.Failed, count(fib.Repairs, "repair"))
		if fib.Failed > 0 {
			f.add("Kernel error", "%s", fib.LastError)
		}
	}
	for _, warning := range s.Warnings {
		f.add("Warning", "%s", warning)
	}
	return f.write(w)
}

// Keys describes a list of key IDs that is not empty.
func Keys(ids []string) string {
	return "signing with " + ids[0] + when(len(ids) > 1, ", also accepting "+strings.Join(ids[1:], ", "))
}

func count(n uint64, noun string) string { return text.Count(int(n), noun) }

// Events prints the history.
func Events(w io.Writer, events []*api.Event) error {
	return table(w, "TIME|KIND|TO-FIB|EVENT", events, func(e *api.Event) []string {
		return []string{clock(e.Time), e.Kind, milliseconds(e.TimeToFib), e.Text + when(e.Cause != "", ": "+e.Cause)}
	})
}

// Findings prints what the doctor found, each with its fix.
func Findings(w io.Writer, report *api.DoctorResponse) error {
	out := bufio.NewWriter(w)
	errors := 0
	for _, finding := range report.Findings {
		fmt.Fprintf(out, "%s [%s] %s\n  fix: %s\n", Word(finding.Severity), text.Clean(finding.Check), text.Clean(finding.Problem), text.Clean(finding.Fix))
		if finding.Severity == api.Severity_SEVERITY_ERROR {
			errors++
		}
	}
	if len(report.Findings) == 0 {
		fmt.Fprintf(out, "No problems found. Checked: %s.\n", text.Clean(strings.Join(report.Checks, ", ")))
	} else {
		fmt.Fprintf(out, "\n%s and %s in %s.\n", text.Count(errors, "error"), text.Count(len(report.Findings)-errors, "warning"), text.Count(len(report.Checks), "check"))
	}
	return out.Flush()
}
