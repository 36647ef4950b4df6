package decision

import (
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/spf"
)

// Reason says why a route with one next hop has no backup.
type Reason string

// The reasons for a missing backup.
const (
	ReasonOff           Reason = "alternates are switched off"
	ReasonPending       Reason = "alternates are still being computed"
	ReasonNoOtherLink   Reason = "there is no other usable link"
	ReasonNoTransit     Reason = "no other neighbour carries transit"
	ReasonLoopsBack     Reason = "no other neighbour has a path that avoids this node"
	ReasonNotDownstream Reason = "no loop-free neighbour is nearer the prefix than this node"
	ReasonEngineered    Reason = "no other link suits its colours or its engineered path"
)

var reasons = [spf.Eligible + 1]Reason{
	spf.NoOtherLink:   ReasonNoOtherLink,
	spf.NoTransit:     ReasonNoTransit,
	spf.LoopsBack:     ReasonLoopsBack,
	spf.NotDownstream: ReasonNotDownstream,
}

// Protection counts the routes by how they survive the loss of a next hop.
type Protection struct {
	Routes      int // the sum of the next three
	ECMP        int // several next hops
	Backup      int // one next hop and a backup
	Unprotected int
	Reasons     map[Reason]int // of the unprotected
}

// Protection returns the coverage. It costs by destinations, not by prefixes.
func (d *Decider) Protection() Protection {
	p := Protection{Reasons: map[Reason]int{}}
	for id, row := range d.destinations.all {
		prefixes := int(row.prefixes)
		switch primary, backup := row.forwarding(); {
		case primary == nil:
			continue
		case !primary.single():
			p.ECMP += prefixes
		case backup != nil:
			p.Backup += prefixes
		default:
			p.Unprotected += prefixes
			p.Reasons[d.reason(id)] += prefixes
		}
		p.Routes += prefixes
	}
	return p
}

// Unprotected pages like Routes through the routes with one next hop and no backup.
func (d *Decider) Unprotected(cursor uint32, limit int) (routes []Route, next uint32) {
	return d.page(cursor, limit, func(id fib.Destination) bool { return d.reason(id) != "" })
}

func (d *Decider) reason(id fib.Destination) Reason {
	row := d.destinations.at(id)
	switch primary, backup := row.forwarding(); {
	case !primary.single() || backup != nil:
		return ""
	case d.policy() == spf.NoAlternates:
		return ReasonOff
	case row.shape != nil && row.shape.ownBackup:
		return ReasonEngineered
	case row.inReview || d.backups.waiting[row.family].Has(uint32(id)):
		return ReasonPending
	}
	return reasons[row.verdict]
}
