package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/bench/internal/kernel"
)

// The targets.
const (
	failureLead, largeFailureLead = 5, 10 // times faster than the fastest peer
	largeFabric                   = 100_000

	// The requirements draft for BGP-SPF allows a second for a million routes, and pro rata.
	draftTimePerRoute = time.Microsecond
	draftDivisor      = 20
	kernelFactor      = 3
	mostGrowth        = 1.5
	mostBytesPerNLRI  = 300
	mostIdleShare     = 0.01
	// dumpShare is what the periodic dump adds, too rarely to be caught while idling.
	dumpShare = 0.001

	reflectorTime      = 50 * time.Millisecond
	mostBytesPerClient = 1_000_000
	// Memory that grew with a stalled client's backlog would grow by all that it missed.
	stalledDivisor = 10

	mostRepeats = 4
)

// groupBy splits a list into runs with equal keys.
func groupBy[T any](list []T, key func(T) int) (groups [][]T) {
	for i, item := range list {
		if i == 0 || key(item) != key(list[i-1]) {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], item)
	}
	return groups
}

func byPrefixes(results []ContenderResult) [][]ContenderResult {
	return groupBy(results, func(r ContenderResult) int { return r.Prefixes })
}

// contest is one thing at which the contenders are timed.
type contest struct {
	name string
	of   func(ContenderResult) Timing
	lead func(prefixes int) float64
}

var contests = []contest{
	{"uplink goes down", func(r ContenderResult) Timing { return r.LinkDown }, func(prefixes int) float64 {
		if prefixes >= largeFabric {
			return largeFailureLead
		}
		return failureLead
	}},
	{"uplink comes back", func(r ContenderResult) Timing { return r.LinkUp }, func(int) float64 { return 1 }},
	{"cold start", func(r ContenderResult) Timing { return r.ColdStart }, func(int) float64 { return 1 }},
}

func (p *page) sideBySide(results []ContenderResult) {
	for _, group := range byPrefixes(results) {
		p.heading("Beside FRR and BIRD: %s prefixes", formatCount(group[0].Prefixes))
		cells := func(first string, cell func(ContenderResult) string) []string {
			all := []string{first}
			for _, r := range group {
				all = append(all, cell(r))
			}
			return all
		}
		p.table(append(cells("", func(r ContenderResult) string { return r.Name }), "Target", "Result")...)
		for _, c := range contests {
			target := "faster than the fastest"
			if lead := c.lead(group[0].Prefixes); lead > 1 {
				target = fmt.Sprintf("%.0f times %s", lead, target)
			}
			timing := func(r ContenderResult) string {
				if runs, most := len(c.of(r)), len(c.of(group[0])); runs > 0 && runs < most {
					return fmt.Sprintf("%v, %d of %d runs", c.of(r), runs, most)
				}
				return c.of(r).String()
			}
			p.row(append(cells(c.name, timing), target, p.judgeContest(c, group))...)
		}
		p.row(append(cells("memory of one leaf", func(r ContenderResult) string { return r.LeafSizes.String() }), "below FRR", p.judgeMemory(group))...)
	}
}

func (p *page) judgeContest(c contest, group []ContenderResult) string {
	var peers []time.Duration
	for _, r := range group[1:] {
		if len(c.of(r)) > 0 {
			peers = append(peers, c.of(r).median().Took)
		}
	}
	if group[0].Name != ourName || len(peers) == 0 {
		return "not compared"
	}
	ours := c.of(group[0])
	if !ours.finished() {
		return p.verdict(false)
	}
	lead := float64(slices.Min(peers)) / float64(ours.median().Took)
	return fmt.Sprintf("%s: %.1f times", p.verdict(lead > c.lead(group[0].Prefixes)), lead)
}

func (p *page) judgeMemory(group []ContenderResult) string {
	var frr []int64
	for _, r := range group {
		if strings.HasPrefix(r.Name, "FRR") && len(r.LeafSizes) > 0 {
			frr = append(frr, r.LeafSizes.median())
		}
	}
	if group[0].Name != ourName || len(frr) == 0 {
		return "not compared"
	}
	return p.verdict(len(group[0].LeafSizes) > 0 && group[0].LeafSizes.median() < slices.Min(frr))
}

// series is the failures of one daemon in one mode.
type series struct {
	name   string
	events []EventResult
	target time.Duration
	kernel kernel.Baseline
}

func (r ScaleResult) series() series {
	s := series{string(r.Family), r.Events, time.Duration(r.Routes) * draftTimePerRoute, r.Kernel}
	if r.Compat {
		s.name += ", compat mode 1"
	} else if r.Family == kernel.IPv4 {
		s.target /= draftDivisor
	}
	return s
}

// allowance is the extra time for routes that appear or vanish.
func (s series) allowance(e EventResult) time.Duration {
	return kernelFactor * (time.Duration(e.Added)*s.kernel.Add + time.Duration(e.Removed)*s.kernel.Delete)
}

func (p *page) scale(results []ScaleResult) {
	aborted := func(r ScaleResult) bool { return r.Aborted }
	if slices.ContainsFunc(results, aborted) {
		p.heading("Ended by an error")
		p.table("Routes", "As a", "Result")
	}
	for _, r := range results {
		if r.Aborted {
			p.row(formatCount(r.Routes)+" "+r.series().name, r.Role, p.verdict(false))
		}
	}
	results = slices.DeleteFunc(slices.Clone(results), aborted)
	whole := slices.DeleteFunc(slices.Clone(results), func(r ScaleResult) bool { return r.Tenth })
	for _, group := range groupBy(whole, func(r ScaleResult) int { return r.Routes }) {
		p.heading("Failures: %s routes, %s nodes", formatCount(group[0].Routes), formatCount(group[0].Nodes))
		for _, role := range []string{leafRole, spineRole} {
			p.failures(role, group)
		}
	}
	if len(whole) == 0 {
		return
	}
	p.heading("Cold load")
	p.table("Routes", "As a", "Load", "Kernel alone", "Target", "BFD sessions", "Links lost (target: none)")
	for _, r := range whole {
		ratio, verdict := float64(r.ColdLoad.median().Took)/float64(max(r.KernelLoad.median().Took, 1)), "none"
		if r.Routes == whole[len(whole)-1].Routes {
			verdict = fmt.Sprintf("%d times: %s", kernelFactor, p.verdict(r.ColdLoad.finished() && ratio <= kernelFactor))
		}
		p.row(formatCount(r.Routes)+" "+r.series().name, r.Role, fmt.Sprintf("%v, %.1f times", r.ColdLoad, ratio), r.KernelLoad.String(),
			verdict, formatCount(r.BFDSessions), fmt.Sprintf("%d: %s", r.Flaps, p.verdict(r.Flaps == 0 && r.BFDSessions == r.Ports)))
	}
	p.memory(whole)
	for _, tenth := range results {
		i := slices.IndexFunc(whole, func(r ScaleResult) bool { return r.Role == tenth.Role && len(r.OnePrefix) > 0 })
		if tenth.Tenth && i >= 0 {
			p.growth(tenth, whole[i])
		}
	}
}

func (p *page) memory(results []ScaleResult) {
	results = slices.DeleteFunc(slices.Clone(results), func(r ScaleResult) bool { return r.Resident == 0 })
	if len(results) == 0 {
		return
	}
	p.heading("Resident bytes for each NLRI, fed by two reflectors")
	p.table("Routes", "As a", "NLRI", "After the load", "After all events", fmt.Sprintf("Target: at most %d", mostBytesPerNLRI), "At the peak")
	for _, r := range results {
		each := func(size int64) string { return formatCount(int(size) / r.NLRI) }
		met := r.ResidentAfter > 0 && max(r.Resident, r.ResidentAfter) <= int64(mostBytesPerNLRI*r.NLRI)
		p.row(formatCount(r.Routes)+" "+r.series().name, r.Role, formatCount(r.NLRI), each(r.Resident), each(r.ResidentAfter), p.verdict(met), each(r.PeakResident))
	}
}

func (p *page) failures(role string, group []ScaleResult) {
	var all []series
	columns := []string{"As a " + role, "Routes altered"}
	for _, r := range group {
		if s := r.series(); r.Role == role && len(s.events) > 0 {
			all, columns = append(all, s), append(columns, fmt.Sprintf("%s: within %s", s.name, formatDuration(s.target)))
		}
	}
	if len(all) == 0 {
		return
	}
	p.table(columns...)
	for i, first := range all[0].events {
		cells := []string{first.Name, formatCount(first.Added + first.Removed + first.Changed)}
		for _, s := range all {
			e := s.events[i]
			cell := fmt.Sprintf("%v, %s", e.Timing, p.verdict(e.Timing.finished() && e.Timing.worst().Took <= s.target+s.allowance(e)))
			if s.allowance(e) >= time.Millisecond {
				cell += fmt.Sprintf(" (%s allowed on top)", formatDuration(s.allowance(e)))
			}
			cells = append(cells, cell)
		}
		p.row(cells...)
	}
}

func (p *page) growth(small, large ScaleResult) {
	p.heading("A %s with %s routes and %d links", large.Role, formatCount(large.Routes), large.Ports)
	p.table("", "Measured", "Target", "Result")
	p.row("idle", fmt.Sprintf("%.2f%% of a core, and %.1f%% for the periodic dump", 100*large.IdleShare, 100*dumpShare), fmt.Sprintf("under %.0f%%", 100*mostIdleShare), p.verdict(large.IdleShare+dumpShare < mostIdleShare))
	p.row("a client lists the table", fmt.Sprintf("%s routes in %s; %d links lost", formatCount(large.Listed), formatDuration(large.Listing), large.Flaps),
		"BFD and hellos hold", p.verdict(large.Listed > 0 && large.Flaps == 0))
	p.row("one prefix changes", fmt.Sprintf("%d runs of Dijkstra", large.PrefixDijkstras), "none", p.verdict(len(large.OnePrefix) > 0 && large.PrefixDijkstras == 0))

	p.table("", formatCount(small.Routes)+" routes", formatCount(large.Routes)+" routes", fmt.Sprintf("Growth: at most %.1f times", mostGrowth))
	compare := func(name string, few, many Timing, judged bool) {
		ratio, verdict := float64(many.median().Took)/float64(max(few.median().Took, 1)), "no target, since more routes come or go"
		if judged {
			verdict = p.verdict(few.finished() && many.finished() && ratio <= mostGrowth)
		}
		p.row(name, few.String(), many.String(), fmt.Sprintf("%.1f times: %s", ratio, verdict))
	}
	compare("one prefix is added", small.OnePrefix, large.OnePrefix, true)
	compare("one prefix is withdrawn", small.OneWithdrawal, large.OneWithdrawal, true)
	for i := range min(len(small.Events), len(large.Events)) {
		few, many := small.Events[i], large.Events[i]
		compare(many.Name, few.Timing, many.Timing, few.Added == many.Added && few.Removed == many.Removed)
	}
}

func (p *page) ecmp(r *ECMPResult) {
	if r == nil {
		return
	}
	p.heading("ECMP")
	p.table("In SPF", "In the kernel", "Links that carry packets", "Packets lost", "Target", "Result")
	p.row(formatCount(r.InSPF), formatCount(r.InKernel), formatCount(r.Carrying), fmt.Sprintf("%d of %s", r.Lost, formatCount(r.Sent)),
		fmt.Sprintf("%d wide", r.Links), p.verdict(min(r.InSPF, r.InKernel, r.Carrying) == r.Links && r.Sent > 0 && r.Lost == 0))
}

func (p *page) reflector(r *ReflectorResult) {
	if r == nil {
		return
	}
	p.heading("A reflector with %s clients and %s routes", formatCount(r.Clients), formatCount(r.Routes))
	p.table("", "Measured", "Target", "Result")
	inTime := func(name string, t Timing) {
		p.row(name, t.String(), "within "+formatDuration(reflectorTime), p.verdict(t.finished() && t.worst().Took <= reflectorTime))
	}
	inTime("a link change reaches all clients", r.LinkChange)
	inTime("the same beside a stalled client", r.WithStalled)
	p.row("memory for a stalled client", fmt.Sprintf("%s more after it missed %s", formatBytes(r.StalledGrowth), formatBytes(r.StalledMissed)),
		"bounded: under a tenth of that", p.verdict(r.StalledMissed > 0 && r.StalledGrowth < r.StalledMissed/stalledDivisor))
	p.row("memory for a further client", formatBytes(r.MemoryPerClient), "under 1 MB", p.verdict(r.Resident > 0 && r.MemoryPerClient < mostBytesPerClient))
	p.row("resident memory in all", formatBytes(r.Resident), "", "")
	p.row("sending one client the table", fmt.Sprintf("%s for %s NLRI, %s", formatDuration(r.FeedPerClient), formatCount(r.NLRI), formatBytes(r.OctetsPerClient)), "", "")
	if r.LinkChange.finished() {
		p.layout(r)
	}
}

func (p *page) flooding(results []FloodingResult) {
	if len(results) == 0 {
		return
	}
	p.heading("Flooding")
	p.table("What fails", "Sessions", "UPDATEs a session", "NLRI sent", "Most copies of one NLRI on a session, both ways together", fmt.Sprintf("Target: at most %d", mostRepeats))
	for _, r := range results {
		kind := "EBGP"
		if r.OneAS {
			kind = "IBGP"
		}
		p.row(r.Failure, formatCount(r.Sessions)+" "+kind, fmt.Sprintf("%.1f", float64(r.Updates)/float64(max(r.Sessions, 1))), formatCount(r.NLRI), formatCount(r.MostRepeats), p.verdict(r.MostRepeats <= mostRepeats))
	}
}
