package fib

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	mplsSysctls = "/proc/sys/net/mpls/"
	// maxLabelWidth keeps a label route within the page that the kernel allows it.
	maxLabelWidth = 32
)

var (
	errNoMPLS     = errors.New("the kernel has no MPLS; load the modules mpls_router and mpls_iptunnel")
	errLabelTaken = errors.New("another program has a route for it; remove that, or move the label block")
)

// PrepareMPLS makes the kernel's table hold the labels below limit, or says why
// the kernel cannot switch them.
func PrepareMPLS(limit uint32) error {
	if !hasMPLS() {
		return errNoMPLS
	}
	return raiseSysctl("platform_labels", int(limit))
}

func hasMPLS() bool {
	_, err := os.Stat(mplsSysctls)
	return err == nil
}

// labelTable is the wanted and the installed label routes. The kernel gives
// those neither nexthop objects nor metrics, so a repair rewrites them.
type labelTable struct {
	present   bool // the kernel has MPLS, and it is worth looking for our routes
	wanted    map[uint32]LabelChange
	installed map[uint32]hopSet
	foreign   map[uint32]bool
	dirty     bool
	stale     bool // installed must be read again
	inputs    map[int]bool
	problem   error
}

func (t *labelTable) doubt() { t.dirty, t.stale = t.present, t.present }

func (a *Agent) absorbLabels(changes []LabelChange) {
	t := &a.labels
	for _, c := range changes {
		if t.wanted == nil {
			t.wanted, t.present = map[uint32]LabelChange{}, true
			t.doubt()
			// Without the events, the periodic scan still finds outside changes.
			_ = unix.SetsockoptInt(a.events.fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, unix.RTNLGRP_MPLS_ROUTE)
		}
		if t.wanted[c.Label], t.dirty = c, true; len(c.Primary) == 0 {
			delete(t.wanted, c.Label)
		}
	}
}

// labelHops returns the next hops that a label route should have now.
func (a *Agent) labelHops(c LabelChange) hopSet {
	for _, hops := range [...][]NextHop{c.Primary, c.Backup} {
		var usable []NextHop
		for _, hop := range hops {
			if hop = hop.canonical().object(); !a.dropped[hop.neighbor()] && a.links[hop.Interface].up {
				usable = append(usable, hop)
			}
		}
		if len(usable) > 0 {
			return makeHopSet(usable[:min(len(usable), maxLabelWidth)])
		}
	}
	return hopSet{}
}

// syncLabels writes the label routes that differ. While adopted routes are
// held, it only takes dropped next hops out of them.
func (a *Agent) syncLabels() {
	t := &a.labels
	t.dirty, t.problem = false, nil
	fail := func(err error) {
		t.problem, t.stale = err, true
		a.noteError(err)
		a.scheduleRetry()
	}
	if t.stale {
		var err error
		var installed map[uint32]hopSet
		var foreign map[uint32]bool
		protocol := a.settings.Protocol
		if a.unlocked(func() { installed, foreign, err = listLabels(a.control, protocol) }); err != nil {
			fail(err)
			return
		}
		t.installed, t.foreign, t.stale, t.inputs = installed, foreign, false, map[int]bool{}
	}
	if err := a.acceptLabels(); err != nil {
		fail(err)
	}
	labels := slices.AppendSeq(slices.Collect(maps.Keys(t.installed)), maps.Keys(t.wanted))
	slices.Sort(labels)
	for _, label := range slices.Compact(labels) {
		c := t.wanted[label]
		if a.holding {
			c = LabelChange{Primary: t.installed[label].hops()}
		}
		if err := a.writeLabel(label, a.labelHops(c)); err != nil {
			fail(fmt.Errorf("label %d: %w", label, err))
		}
	}
	t.present = t.wanted != nil || len(t.installed) > 0
}

func (a *Agent) writeLabel(label uint32, set hopSet) error {
	t := &a.labels
	have, exists := t.installed[label]
	switch {
	case have == set && exists != set.empty():
		return nil
	case t.foreign[label]:
		return errLabelTaken
	case set.empty():
		a.control.labelRoute(unix.RTM_DELROUTE, 0, label, a.settings.Protocol, nil)
	case exists:
		a.control.labelRoute(unix.RTM_NEWROUTE, replace, label, a.settings.Protocol, set.hops())
	default:
		a.control.labelRoute(unix.RTM_NEWROUTE, createOnly, label, a.settings.Protocol, set.hops())
	}
	a.counters.RouteWrites++
	if err := a.control.call(); err != nil {
		return err
	}
	if t.installed[label] = set; set.empty() {
		delete(t.installed, label)
	}
	return nil
}

// acceptLabels lets labelled packets in on the interfaces that label routes lead out of.
func (a *Agent) acceptLabels() error {
	t := &a.labels
	var errs []error
	for _, c := range t.wanted {
		for _, hop := range c.Primary {
			if link, exists := a.links[hop.Interface]; exists && !t.inputs[hop.Interface] {
				t.inputs[hop.Interface] = true
				errs = append(errs, raiseSysctl("conf/"+link.name+"/input", 1))
			}
		}
	}
	return errors.Join(errs...)
}

func raiseSysctl(name string, least int) error {
	text, err := os.ReadFile(mplsSysctls + name)
	if now, _ := strconv.Atoi(strings.TrimSpace(string(text))); err == nil && now < least {
		err = os.WriteFile(mplsSysctls+name, []byte(strconv.Itoa(least)), 0)
	}
	if err != nil {
		return fmt.Errorf("MPLS needs net/mpls/%s to be at least %d; set it from outside: %w", name, least, err)
	}
	return nil
}

func (b *batch) labelRoute(kind, flags uint16, label uint32, protocol uint8, hops []NextHop) {
	const labelBits = 20
	b.begin(kind, flags)
	b.out = append(b.out, unix.AF_MPLS, labelBits, 0, 0, unix.RT_TABLE_MAIN, protocol, unix.RT_SCOPE_UNIVERSE, unix.RTN_UNICAST, 0, 0, 0, 0)
	b.stack(unix.RTA_DST, StackOf(label))
	if len(hops) > 0 {
		all := b.open(unix.RTA_MULTIPATH)
		for _, hop := range hops {
			one := b.open(0)
			b.out = native.AppendUint32(b.out, uint32(hop.Interface))
			b.address(unix.RTA_VIA, hop.Gateway)
			if hop.Labels != (Stack{}) {
				b.stack(unix.RTA_NEWDST, hop.Labels)
			}
			b.shut(one)
		}
		b.shut(all)
	}
	b.end()
}

func parseLabelRoute(body []byte) (label uint32, r kernelRoute, ok bool) {
	if len(body) < unix.SizeofRtMsg || body[0] != unix.AF_MPLS {
		return 0, r, false
	}
	r.protocol = body[5]
	var single NextHop
	for kind, value := range attributes(body[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			if labels := stackFrom(value).Labels(); len(labels) == 1 {
				label, ok = labels[0], true
			}
		case unix.RTA_OIF:
			single.Interface = int(numberFrom(value))
		case unix.RTA_VIA:
			single.Gateway = gatewayFrom(kind, value)
		case unix.RTA_NEWDST:
			single.Labels = stackFrom(value)
		case unix.RTA_MULTIPATH:
			r.parseMultipath(value)
		}
	}
	if r.hops == nil {
		r.hops = []NextHop{single}
	}
	return label, r, ok
}

func listLabels(s *socket, protocol uint8) (ours map[uint32]hopSet, foreign map[uint32]bool, err error) {
	if !hasMPLS() {
		return nil, nil, errNoMPLS
	}
	ours, foreign = map[uint32]hopSet{}, map[uint32]bool{}
	d := s.startDump(unix.RTM_GETROUTE, unix.AF_MPLS, 0)
	for !d.done {
		d.read(func(m message) {
			if label, r, ok := parseLabelRoute(m.body); ok && r.protocol == protocol {
				ours[label] = makeHopSet(r.hops)
			} else if ok {
				foreign[label] = true
			}
		})
	}
	if d.err != nil {
		return nil, nil, fmt.Errorf("listing label routes: %w", d.err)
	}
	return ours, foreign, nil
}
