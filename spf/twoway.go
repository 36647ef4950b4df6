package spf

import (
	"iter"
	"net/netip"

	"github.com/bgpspf/bgpspf/bgpls"
)

// addresses are the descriptors of a numbered half link.
type addresses struct{ ipv4, ipv6 addressPair }

type addressPair struct{ local, remote netip.Addr }

func addressesOf(d *bgpls.LinkDescriptor) addresses {
	return addresses{addressPair{d.LocalIPv4, d.RemoteIPv4}, addressPair{d.LocalIPv6, d.RemoteIPv6}}
}

func (p addressPair) complete() bool { return p.local.IsValid() && p.remote.IsValid() }

func (p addressPair) mirrors(o addressPair) bool {
	return p.complete() && p.local == o.remote && p.remote == o.local
}

func familiesIf(ipv4, ipv6 bool) (families bgpls.Families) {
	if ipv4 {
		families |= bgpls.IPv4
	}
	if ipv6 {
		families |= bgpls.IPv6
	}
	return families
}

// offered returns the families that a half link's own descriptors allow.
func (g *Graph) offered(l *link) bgpls.Families {
	switch {
	case l.addresses != 0:
		a := g.addresses.At(l.addresses)
		return familiesIf(a.ipv4.complete(), a.ipv6.complete())
	case l.hasIDs:
		return l.families & bothFamilies
	}
	return 0
}

// mirrored returns the families for which the identifiers or addresses of two
// opposite half links name the same link (RFC 9815 section 6.3, step 5c).
func (g *Graph) mirrored(a, b *link) bgpls.Families {
	if a.addresses != 0 && b.addresses != 0 {
		x, y := g.addresses.At(a.addresses), g.addresses.At(b.addresses)
		return familiesIf(x.ipv4.mirrors(y.ipv4), x.ipv6.mirrors(y.ipv6))
	}
	if a.addresses == 0 && b.addresses == 0 && a.hasIDs && b.hasIDs &&
		(a.remoteID == 0 || a.remoteID == b.localID) && (b.remoteID == 0 || b.remoteID == a.localID) {
		return bothFamilies
	}
	return 0
}

// between yields the half links from one node to another.
func (g *Graph) between(from, to Node) iter.Seq2[Link, *link] {
	return func(yield func(Link, *link) bool) {
		for id := g.parallel[ends{from, to}]; id != 0; id = g.link(id).next {
			if !yield(id, g.link(id)) {
				return
			}
		}
	}
}

// answering yields the half links towards n from the nodes that n has one to.
// No other half link towards n can be two-way.
func (g *Graph) answering(n Node) iter.Seq[Link] {
	return func(yield func(Link) bool) {
		for _, e := range g.node(n).out {
			if g.link(e.link).next != 0 {
				continue // only the last of several parallel links speaks for the neighbour
			}
			for id := range g.between(e.to, n) {
				if !yield(id) {
					return
				}
			}
		}
	}
}

// recheck repeats the two-way check of a half link and of its reverses.
func (g *Graph) recheck(l *link) {
	g.check(l)
	for _, reverse := range g.between(l.to, l.from) {
		if g.mirrored(l, reverse) != 0 {
			g.check(reverse)
		}
	}
}

func (g *Graph) check(l *link) {
	l.twoWay = 0
	if offered := g.offered(l); !l.down && l.from != l.to {
		for _, reverse := range g.between(l.to, l.from) {
			if !reverse.down {
				l.twoWay |= g.mirrored(l, reverse) & offered & g.offered(reverse)
			}
			if l.twoWay == offered {
				break
			}
		}
	}
	g.refresh(l)
}

// refresh brings a half link's edge, and the counts that depend on it, up to date.
func (g *Graph) refresh(l *link) {
	from, e := g.node(l.from), g.edge(l)
	var live bgpls.Families
	if from.alive() && g.node(l.to).alive() {
		live = l.twoWay
	}
	from.live += int32(oneIf(live != 0) - oneIf(e.live != 0))
	e.live = live
	if usable := live &^ l.barred; usable != e.usable {
		g.lopsided += oneIf(isOneFamily(usable)) - oneIf(isOneFamily(e.usable))
		e.usable = usable
		g.version++
	}
}

func isOneFamily(f bgpls.Families) bool { return f == bgpls.IPv4 || f == bgpls.IPv6 }

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// Reverse returns the half link that announces the other direction of the same
// link, or 0. Of several, it prefers one that is not down, then the lowest number.
func (g *Graph) Reverse(id Link) Link {
	l := g.link(id)
	var best, bestDown Link
	for candidate, reverse := range g.between(l.to, l.from) {
		if candidate == id || g.mirrored(l, reverse) == 0 {
			continue
		}
		slot := &best
		if reverse.down {
			slot = &bestDown
		}
		if *slot == 0 || candidate < *slot {
			*slot = candidate
		}
	}
	if best == 0 {
		return bestDown
	}
	return best
}

// Linked reports whether a node has a two-way link to a node that is announced
// and not unreachable, and is so itself.
func (g *Graph) Linked(n Node) bool { return g.node(n).live > 0 }

// Problem says why a half link is unusable.
type Problem uint8

// The problems of a half link. The first that applies is reported.
const (
	NoProblem Problem = iota
	SelfLoop
	LinkDown
	LocalNodeMissing
	LocalNodeUnreachable
	RemoteNodeMissing
	RemoteNodeUnreachable
	FamilyMissing
	NoReverse
	ReverseMismatch
	ReverseFamilyMissing
	ReverseDown
	Barred
)

var problemTexts = [...]string{
	NoProblem:             "usable",
	SelfLoop:              "both ends are the same node",
	LinkDown:              "announced as down",
	LocalNodeMissing:      "the near node has no Node NLRI",
	LocalNodeUnreachable:  "the near node is announced as unreachable",
	RemoteNodeMissing:     "the far node has no Node NLRI",
	RemoteNodeUnreachable: "the far node is announced as unreachable",
	FamilyMissing:         "not announced for this address family",
	NoReverse:             "only one end announces it",
	ReverseMismatch:       "no link that the far end announces has matching identifiers or addresses",
	ReverseFamilyMissing:  "the far end does not announce it for this address family",
	ReverseDown:           "the far end announces it as down",
	Barred:                "barred from use",
}

func (p Problem) String() string {
	if int(p) >= len(problemTexts) {
		return "unknown problem"
	}
	return problemTexts[p]
}

// Problem says why a half link is unusable for a family; given both families,
// why it is usable for neither. No-transit status is not a problem of the link.
func (g *Graph) Problem(id Link, family bgpls.Families) Problem {
	l := g.link(id)
	from, to := g.node(l.from), g.node(l.to)
	switch {
	case g.edge(l).usable&family != 0:
		return NoProblem
	case l.from == l.to:
		return SelfLoop
	case l.down:
		return LinkDown
	case !from.announced:
		return LocalNodeMissing
	case !from.alive():
		return LocalNodeUnreachable
	case !to.announced:
		return RemoteNodeMissing
	case !to.alive():
		return RemoteNodeUnreachable
	case g.offered(l)&family == 0:
		return FamilyMissing
	case l.twoWay&family != 0:
		return Barred
	}
	return g.reverseProblem(l, family&g.offered(l))
}

// reverseProblem describes the reverse half link that comes closest to passing.
func (g *Graph) reverseProblem(l *link, family bgpls.Families) Problem {
	problem := NoReverse
	for _, reverse := range g.between(l.to, l.from) {
		mirrored, offered := g.mirrored(l, reverse), g.offered(reverse)
		switch {
		case mirrored&offered&family != 0:
			return ReverseDown
		case mirrored != 0 && offered&family == 0:
			problem = ReverseFamilyMissing
		default:
			problem = max(problem, ReverseMismatch)
		}
	}
	return problem
}
