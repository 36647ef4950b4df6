package fib

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// The kernel does less for a route that carries its next hop inline: it knows
// nothing of Drop, and may remove the route without a word.

const (
	iflaInetConf = 1
	// confIgnoreLinkDown is IPV4_DEVCONF_IGNORE_ROUTES_WITH_LINKDOWN.
	confIgnoreLinkDown = 29
)

// ignoresLinkDown reads that setting from a link's IFLA_AF_SPEC.
func ignoresLinkDown(families []byte) bool {
	for family, settings := range attributes(families) {
		for kind, values := range attributes(settings) {
			if family == unix.AF_INET && kind == iflaInetConf && len(values) >= 4*confIgnoreLinkDown {
				return native.Uint32(values[4*(confIgnoreLinkDown-1):]) != 0
			}
		}
	}
	return false
}

func (b *batch) ignoreLinkDown(index int) {
	b.begin(unix.RTM_SETLINK, 0)
	b.out = native.AppendUint64(native.AppendUint32(native.AppendUint32(b.out, unix.AF_UNSPEC), uint32(index)), 0)
	families := b.open(unix.IFLA_AF_SPEC | unix.NLA_F_NESTED)
	family := b.open(unix.AF_INET | unix.NLA_F_NESTED)
	settings := b.open(iflaInetConf | unix.NLA_F_NESTED)
	b.number(confIgnoreLinkDown, 1)
	b.shut(settings)
	b.shut(family)
	b.shut(families)
	b.end()
}

// prepareInlinePorts has the kernel skip inline routes over a port with no
// carrier, so that their backups take over even while we are stopped.
func (a *Agent) prepareInlinePorts() {
	if !a.mayLiveApart(classOf(ipv4, primary)) || a.options.largeTable == 0 || a.ipv4Routes() < a.options.largeTable {
		return
	}
	for hop := range a.members {
		link, exists := a.links[hop.Interface]
		if !exists || link.ignoresLinkDown || a.inlineRefused {
			continue
		}
		a.control.ignoreLinkDown(link.index)
		var err error
		if a.unlocked(func() { err = a.control.call() }); err != nil {
			a.inlineRefused = !errors.Is(err, unix.ENODEV)
			a.log.WithError(err).Warn(fmt.Sprintf("cannot set ignore_routes_with_linkdown on %q, so its failure takes longer to repair", link.name))
			continue
		}
		link.ignoresLinkDown = true
		a.links[link.index] = link
	}
}

// doubtInline checks the inline routes over a port. They go unannounced if it is
// set down, however briefly, or loses its last IPv4 address.
func (a *Agent) doubtInline(index int) {
	if !a.links[index].up {
		return // they are about to be replaced, or else its return is an event too
	}
	over := map[groupID]bool{}
	for id, g := range a.allGroups {
		if g.routes > 0 && slices.ContainsFunc(g.inline, func(hop NextHop) bool { return hop.Interface == index }) {
			over[id] = true
		}
	}
	if len(over) == 0 {
		return
	}
	if a.holding {
		a.requestScan() // the rows belong to no slot yet
	}
	for s := range a.slots {
		if id := a.groupOf(s); id == 0 || a.group(id).inline == nil || !over[id] {
			continue
		}
		for id := a.routesOf(s).first; id != 0; id = a.table.at(id).next {
			a.table.at(id).marks[s.class().role()] |= doubted
			a.additions.Add(id)
		}
	}
}

func (a *Agent) usesDropped(g *group) bool {
	return slices.ContainsFunc(g.inline, func(hop NextHop) bool { return a.dropped[hop.neighbor()] })
}

// pruneAdopted takes dropped next hops out of adopted routes that carry them
// inline, while there is no wanted state to go by.
func (a *Agent) pruneAdopted() {
	for id, r := range a.table.all {
		for _, which := range [...]role{backup, primary} {
			if r.group[which] < firstGroup {
				continue
			}
			g := a.group(r.group[which])
			if !a.usesDropped(g) {
				continue
			}
			var target groupID
			if rest := g.set.keep(a.provide); !rest.empty() {
				target, _ = a.ensureGroup(home{groupKey{g.class, rest}, g.owner}) // inline groups are never refused
			}
			a.converge(id, which, target)
		}
		if a.writer.full() {
			a.flushRoutes()
		}
	}
	a.flushRoutes()
}
