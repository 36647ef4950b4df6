package fib

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// DiscardMetric is the metric of discard routes. It is so high that any other
// route for the same prefix wins, be it ours, connected or static.
const DiscardMetric uint32 = 4_000_000_000

const compatModePath = "/proc/sys/net/ipv4/nexthop_compat_mode"

func (s *Settings) check() error {
	switch {
	case s.Table == unix.RT_TABLE_UNSPEC || s.Table == unix.RT_TABLE_LOCAL:
		return fmt.Errorf("routing table %d is reserved; the main table is 254", s.Table)
	case s.Protocol <= unix.RTPROT_STATIC:
		return fmt.Errorf("route protocol %d marks the kernel's or the administrator's routes; choose one from 5 to 255", s.Protocol)
	case s.Metric == 0 || s.Metric >= DiscardMetric-1:
		return fmt.Errorf("route metric %d is not between 1 and %d", s.Metric, DiscardMetric-2)
	case s.SourceIPv4.IsValid() && !s.SourceIPv4.Is4():
		return fmt.Errorf("the IPv4 source %s is not an IPv4 address", s.SourceIPv4)
	case s.SourceIPv6.IsValid() && (s.SourceIPv6.Unmap().Is4() || s.SourceIPv6.Zone() != ""):
		return fmt.Errorf("the IPv6 source %s is not an IPv6 address without a zone", s.SourceIPv6)
	case s.PodGroups < 0:
		return fmt.Errorf("the limit of %d pod groups is negative", s.PodGroups)
	case slices.ContainsFunc(s.Discard, func(p netip.Prefix) bool { return !p.IsValid() }):
		return errors.New("a discard range is not a valid prefix")
	}
	return nil
}

// Configure changes the settings. With a new table or metric, the routes go in
// there before the old ones go out. The protocol cannot change. On an error
// the old settings stay.
func (a *Agent) Configure(s Settings) error {
	if err := s.check(); err != nil {
		return err
	}
	s.Discard = slices.Clone(s.Discard)
	result := make(chan error, 1)
	if !a.inbox.post(func(m *mail) { m.calls = append(m.calls, func() { result <- a.configure(s) }) }) {
		return ErrClosed
	}
	return <-result
}

func (a *Agent) configure(s Settings) error {
	if s.Protocol != a.settings.Protocol {
		return fmt.Errorf("the route protocol cannot change from %d to %d while running: remove the routes by stopping, then start again", a.settings.Protocol, s.Protocol)
	}
	if s.Resilient != a.settings.Resilient {
		return errors.New("resilient groups cannot be switched on or off while running; restart instead")
	}
	old := a.settings
	moved := s.Table != old.Table || s.Metric != old.Metric
	if moved {
		if err := a.filterEvents(&s); err != nil {
			return err
		}
		a.disownRoutes(s.Table)
	}
	a.useSettings(s)
	a.wantDiscards(old.Discard, s.Discard)
	a.scheduleTidy() // the settings decide which groups there are
	if moved {
		if err := a.scanNow(); err != nil {
			a.noteError(err) // the scan is repeated
		}
	}
	return nil
}

func (a *Agent) useSettings(s Settings) {
	a.settings = s
	for f, wanted := range [...]netip.Addr{ipv4: s.SourceIPv4, ipv6: s.SourceIPv6} {
		if a.sources[f].wanted != wanted {
			a.sources[f].wanted, a.sources[f].refused, a.addressesStale = wanted, false, true
		}
	}
	if a.compat.set(s.NexthopCompatMode); a.compat.warning != "" {
		a.log.Warn(a.compat.warning)
	}
}

// disownRoutes forgets where our routes are. A scan finds those in the new
// table again; those in the old one are listed for removal here.
func (a *Agent) disownRoutes(newTable uint32) {
	if newTable != a.settings.Table {
		a.leftBehind = append(a.leftBehind, a.strays...)
	}
	a.leftBehind = slices.DeleteFunc(a.leftBehind, func(s stray) bool { return s.table == newTable })
	for id, r := range a.table.all {
		for _, which := range roles {
			if k := a.identify(r, which); a.installed(r, which) && k.table != newTable {
				a.leftBehind = append(a.leftBehind, stray{prefix: k.prefix, table: k.table, metric: k.metric})
			}
			a.record(r, which, 0)
			r.marks[which] = 0
		}
		a.additions.Add(id)
	}
}

// compatMode follows net.ipv4.nexthop_compat_mode, which decides what it costs
// to rewrite a group.
type compatMode struct {
	file     *os.File // nil if it cannot be read
	readOnly error    // why it cannot be written
	on       bool
	warning  string
}

func (c *compatMode) open() {
	if c.file, c.readOnly = os.OpenFile(compatModePath, os.O_RDWR, 0); c.readOnly != nil {
		c.file, _ = os.Open(compatModePath) // a kernel without it has the mode on
	}
}

func (c *compatMode) refresh() {
	var value [1]byte
	n, _ := c.file.ReadAt(value[:], 0)
	c.on = n == 0 || value[0] != '0'
}

// set writes the sysctl if asked to. Routing works in either mode, and /proc
// is read-only in most containers, so a failure is only a warning.
func (c *compatMode) set(wanted *bool) {
	c.warning = ""
	if c.refresh(); wanted == nil || *wanted == c.on {
		return
	}
	value := "0"
	if *wanted {
		value = "1"
	}
	if _, err := c.file.WriteAt([]byte(value), 0); err != nil {
		c.warning = fmt.Sprintf("cannot set net.ipv4.nexthop_compat_mode=%s; set it from outside: %v", value, cmp.Or(c.readOnly, err))
	}
	c.refresh()
}
