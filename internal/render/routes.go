package render

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Wide ECMP would make lines unreadable; a single route is shown in full.
const maxListed = 8

// Routes prints routes, one a line.
func Routes(w io.Writer, routes []*api.Route) error {
	limit := maxListed
	if len(routes) == 1 {
		limit = max(len(routes[0].NextHops), len(routes[0].Backups), len(routes[0].Originators))
	}
	via, backup := hopLister(limit), hopLister(limit)
	return table(w, "PREFIX|METRIC|FROM|VIA|BACKUP|NOTES", routes, func(r *api.Route) []string {
		return []string{
			r.Prefix, number(r.Metric), listed(r.Originators, limit, func(name string) string { return name }),
			via(r.NextHops), backup(r.Backups), routeNotes(r),
		}
	})
}

// hopLister remembers its last answer, since most routes share their next hops with the one before.
func hopLister(limit int) func([]*api.NextHop) string {
	var last []*api.NextHop
	var words string
	return func(hops []*api.NextHop) string {
		if !slices.Equal(hops, last) {
			last, words = hops, listed(hops, limit, nextHop)
		}
		return words
	}
}

func routeNotes(r *api.Route) string {
	return remarks(strings.Join(r.Notes, "; "), when(len(r.Tags) > 0, "tag "+join(r.Tags, ",", number)), when(r.Error != "", "FAILED: "+r.Error))
}

func nextHop(hop *api.NextHop) string {
	return name(hop.Neighbor) + "(" + hop.Port + ")" + text.HopMarks(hop.Weight, hop.Labels)
}

func listed[Item any](items []Item, limit int, word func(Item) string) string {
	if len(items) <= limit {
		return join(items, ",", word)
	}
	return fmt.Sprintf("%s,+%d", join(items[:limit], ",", word), len(items)-limit)
}

// Protection prints the coverage, and each unprotected prefix with its reason.
func Protection(w io.Writer, p *api.ListProtectionResponse) error {
	s := p.GetSummary()
	protected := s.GetEcmp() + s.GetBackup()
	var f facts
	if s.GetRoutes() == 0 {
		f.add("Protected", "there are no routes")
		return f.write(w)
	}
	// Rounded down, so that 100% means every route.
	f.add("Protected", "%d of %s (%.1f%%)", protected, count(s.Routes, "route"), float64(protected*1000/s.Routes)/10)
	f.add("By ECMP", "%d", s.Ecmp)
	f.add("By a backup", "%d", s.Backup)
	f.add("Unprotected", "%d", s.Unprotected)
	if err := f.write(w); err != nil || len(p.Unprotected) == 0 {
		return err
	}
	fmt.Fprintln(w)
	return table(w, "PREFIX|REASON", p.Unprotected, func(u *api.UnprotectedPrefix) []string { return []string{u.Prefix, u.Reason} })
}

// SPF prints the back-off state and the SPF log.
func SPF(w io.Writer, s *api.Spf) error {
	var f facts
	f.add("Back-off", "%s", Word(s.State))
	f.add("Learn timer", "%s", milliseconds(s.LearnRemaining))
	f.add("Hold-down timer", "%s", milliseconds(s.HoldDownRemaining))
	f.add("Runs", "%d, for %s", s.Runs, count(s.Triggers, "trigger"))
	f.add("Last trigger", "%s", clock(s.LastTrigger))
	f.add("Last run", "%s", clock(s.LastRun))
	f.add("Next run", "%s", clock(s.NextRun))
	if err := f.write(w); err != nil || len(s.Log) == 0 {
		return err
	}
	fmt.Fprintln(w)
	return table(w, "SCHEDULED|STARTED|TOOK|TRIGGERS|FIRST-TRIGGER", s.Log, func(run *api.SpfRun) []string {
		return []string{clock(run.Scheduled), clock(run.Started), milliseconds(run.Duration), number(run.Triggers), run.Trigger}
	})
}
