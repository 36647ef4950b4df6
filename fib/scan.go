package fib

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/deadline"
	"github.com/bgpspf/bgpspf/internal/flat"
)

const (
	// scanDelay gathers a burst of hints into one scan.
	scanDelay = 100 * time.Millisecond
	// scanDuty is the pause after a scan as a multiple of the time it took,
	// which keeps scanning at a tenth of a percent of a core.
	scanDuty = 1000
	// pieceTime is the most that one piece counts for. Anything longer was a wait
	// for the processor, and must not put the next scan off by minutes.
	pieceTime = 2 * time.Millisecond
)

var dumpFamilies = [...]uint8{ipv4: unix.AF_INET, ipv6: unix.AF_INET6}

// scan compares the rows with a dump of the kernel's routes. It advances one
// piece at a time, when nothing waits to be written.
type scan struct {
	dump   *dump // nil once both families are read
	family family
	// cursor is the last row checked for absence.
	cursor uint32
	// seen holds the rows whose route was listed, and foreign those for which
	// another program's was.
	seen, foreign [len(roles)]flat.Bitset
	// touched routes changed after the dump began, so its word on them is stale.
	touched [len(roles)]flat.Bitset
	// lastForeign is remembered because ours may be listed next, with no row yet.
	lastForeign placement
	// spoiled means that events were lost after it began.
	spoiled bool
	spent   time.Duration
}

type placement struct {
	key  routeKey
	role role
	set  bool
}

func (s *scan) reading() bool { return s != nil && s.dump != nil }

func (s *scan) touch(id uint32, which role) {
	if s != nil {
		s.touched[which].Add(id)
	}
}

func (s *scan) spoil() {
	if s != nil {
		s.spoiled = true
	}
}

func (a *Agent) requestScan() {
	if !a.scanHinted {
		a.scanHinted = true
		a.scanAt = deadline.Earliest(a.scanAt, time.Now().Add(scanDelay))
	}
}

func (a *Agent) startScan() {
	a.scanAt, a.scanHinted = time.Time{}, false
	a.strays = nil // it finds them again
	a.scan = &scan{dump: a.scanner.startDump(unix.RTM_GETROUTE, dumpFamilies[ipv4], a.settings.Table)}
}

// advanceScan does a bounded part of the scan. An error ends it.
func (a *Agent) advanceScan() error {
	s, began := a.scan, time.Now()
	defer func() { s.spent += min(time.Since(began), pieceTime) }()
	if s.dump == nil {
		a.checkAbsences()
		return nil
	}
	s.dump.read(func(m message) {
		if k, ok := parseRoute(m.body); ok && k.table == a.settings.Table {
			a.scanRoute(&k)
		}
	})
	if !s.dump.done {
		return nil
	}
	if err := routeDumpError(s.dump); err != nil {
		a.scan, a.scanAt = nil, deadline.Earliest(a.scanAt, time.Now().Add(max(time.Second, 10*s.spent)))
		return fmt.Errorf("listing routes: %w", err)
	}
	if s.dump = nil; s.family == ipv4 {
		s.family, s.dump = ipv6, a.scanner.startDump(unix.RTM_GETROUTE, dumpFamilies[ipv6], a.settings.Table)
	}
	return nil
}

// scanNow does a whole scan with nothing in between, to learn what is there.
func (a *Agent) scanNow() (err error) {
	a.abandonScan()
	a.learning = true
	defer func() { a.learning = false }()
	for range dumpAttempts {
		for a.startScan(); a.scan != nil; {
			err = a.advanceScan()
		}
		if err == nil {
			break
		}
	}
	return err
}

func (a *Agent) abandonScan() {
	if a.scan.reading() {
		a.scan.dump.abandon()
	}
	a.scan = nil
}

// place returns the row and role that a kernel route has the key of.
func (a *Agent) place(k *kernelRoute) (key routeKey, which role, ok bool) {
	switch {
	case k.tos != 0 || k.from.IsValid():
	case k.metric == DiscardMetric:
		return keyOf(k.prefix, true), primary, true
	case k.metric-a.settings.Metric < uint32(len(roles)):
		return keyOf(k.prefix, false), role(k.metric - a.settings.Metric), true
	}
	return routeKey{}, 0, false
}

func (a *Agent) scanRoute(k *kernelRoute) {
	s := a.scan
	key, which, placed := a.place(k)
	switch ours := k.protocol == a.settings.Protocol; {
	case !placed && ours:
		a.addStray(k)
		return
	case !placed:
		return
	case !ours:
		s.lastForeign = placement{key, which, true}
		if id := a.table.find(key); id != 0 {
			s.foreign[which].Add(id)
		}
		return
	}
	id := a.table.ensure(key)
	if s.lastForeign == (placement{key, which, true}) {
		s.foreign[which].Add(id)
	}
	switch r := a.table.at(id); {
	case s.touched[which].Has(id):
		if a.groupUsedBy(k, r, which) != r.group[which] {
			a.requestScan() // only a later dump can tell who is right
		}
	case s.seen[which].Add(id):
		a.sight(id, which, k)
	case a.groupUsedBy(k, r, which) != r.group[which]: // else the dump repeats itself
		r.marks[which] |= doubled | outdated
		a.changes.Add(id)
		a.noteRouteRepair(r, "was there twice")
		a.requestScan()
	}
}

// groupUsedBy returns our name for the next hops of a kernel route.
func (a *Agent) groupUsedBy(k *kernelRoute, r *route, which role) groupID {
	c := classOf(r.family(), which)
	switch id := a.groupByKernelID[k.nexthopID]; {
	case r.discard() && k.kind == unix.RTN_UNREACHABLE:
		return discardGroup
	case r.discard():
	case id != 0:
		if g := a.group(id); g.class == unknownClass {
			a.rekey(id, groupKey{c, g.set})
		}
		return id
	case k.nexthopID != 0 && r.group[which] != 0 && a.group(r.group[which]).kernelID == k.nexthopID:
		return r.group[which] // retired since
	case !a.objects && len(k.hops) > 0:
		id, _ = a.ensureGroup(home{groupKey: groupKey{c, makeHopSet(k.hops)}}) // inline groups are never refused
		return id
	case a.mayLiveApart(c) && solePort(k.hops) != 0 && k.hops[0].Gateway.IsValid():
		id, _ = a.ensureGroup(home{groupKey{c, makeHopSet(k.hops)}, noObject})
		return id
	}
	return alienGroup
}

// sight records a route of ours as the kernel shows it, and queues the row if
// that is news.
func (a *Agent) sight(id uint32, which role, k *kernelRoute) {
	r := a.table.at(id)
	used := a.groupUsedBy(k, r, which)
	wrong := !r.discard() && (k.unusual || k.kind != unix.RTN_UNICAST || k.source != a.sources[r.family()].inUse)
	if used == r.group[which] && (!wrong || r.marks[which]&outdated != 0) {
		return
	}
	a.record(r, which, used)
	if wrong {
		r.marks[which] |= outdated
	}
	a.changes.Add(id)
	a.noteRouteRepair(r, "had been added or changed")
}

// checkAbsences looks at some rows for what the dump did not list. A dump can
// skip routes, so a missing one is only doubted.
func (a *Agent) checkAbsences() {
	s := a.scan
	for end := min(s.cursor+rowsPerStep, a.table.rows.Last()); s.cursor < end; {
		s.cursor++
		id, r := s.cursor, a.table.at(s.cursor)
		if !r.used() {
			continue
		}
		before := r.marks
		for _, which := range roles {
			if s.foreign[which].Has(id) {
				if s.touched[which].Has(id) && r.marks[which]&contested == 0 {
					a.requestScan() // it may have gone since it was listed
				}
				r.marks[which] |= contested
			} else if !s.touched[which].Has(id) {
				r.marks[which] &^= contested
			}
			if !s.touched[which].Has(id) && !s.seen[which].Has(id) && a.installed(r, which) {
				r.marks[which] |= doubted
			}
		}
		if r.marks != before || r.destination == 0 {
			a.additions.Add(id)
		}
	}
	if s.cursor < a.table.rows.Last() {
		return
	}
	a.counters.Scans++
	a.scan, a.eventsLost = nil, a.eventsLost && s.spoiled
	a.scanAt = deadline.Earliest(a.scanAt, time.Now().Add(max(a.options.scanInterval, scanDuty*s.spent)))
}
