package fib

import (
	"cmp"
	"slices"
)

const (
	// regroupRoutes is about how many routes one tidy moves for the sake of
	// later changes, and so how many a failure can find in its way.
	regroupRoutes = 4096
	// Groups that come to have equal members tend to part again, and a merge
	// costs by routes both ways. So up to maxTwins of them stay apart, if each
	// has twinRoutes routes.
	maxTwins   = 4
	twinRoutes = 256
)

// tenant is a slot with the owners that it wishes for.
type tenant struct {
	slot slot
	wish wishes
}

// regroup follows destinations that have grown, shrunk or been
// adopted, and merges equal groups. It changes no route's next hops.
func (a *Agent) regroup() {
	a.prepareInlinePorts()
	// After lost events a move may need a delete, until a scan has passed.
	if a.eventsLost || a.audited {
		a.scheduleTidy()
		return
	}
	h := a.newHousing()
	var tenants []tenant
	for s := range a.slots {
		if id := a.groupOf(s); id != 0 && a.group(id).ours() && !a.group(id).set.empty() {
			h.expect(s, a.group(id).set)
			tenants = append(tenants, tenant{slot: s})
		}
	}
	for i := range tenants {
		g := a.group(a.groupOf(tenants[i].slot))
		tenants[i].wish = h.wish(tenants[i].slot, g.set, g.owner)
	}
	h.reassignGroups(tenants)

	into, moved := a.surplusTwins(), 0
	for _, t := range tenants {
		from := a.groupOf(t.slot)
		to := into[from]
		g := a.group(from)
		if at := h.grant(g.key(), t.wish); at != g.home() && a.hasObjects(at) {
			to, _ = h.provideGroup(at) // if it is refused, the routes are right where they are
		}
		if to == 0 {
			continue
		}
		a.bind(t.slot, to)
		a.scheduleTidy()
		if moved += int(a.routesOf(t.slot).count); moved >= regroupRoutes {
			return
		}
	}
}

func (a *Agent) hasObjects(at home) bool {
	return !slices.ContainsFunc(at.set.hops(), func(hop NextHop) bool { return a.member(hop).kernelID == 0 })
}

// reassignGroups gives each group to the owner that most of its routes wish
// for, which takes no write. So a restart moves no route.
func (h *housing) reassignGroups(tenants []tenant) {
	type bid struct {
		group groupID
		owner owner
	}
	votes, totals := map[bid]int{}, map[groupID]int{}
	for _, t := range tenants {
		id, routes := h.groupOf(t.slot), int(h.routesOf(t.slot).count)
		totals[id] += routes
		for _, o := range t.wish {
			if o != everyone && o != noObject {
				votes[bid{id, o}] += routes
			}
		}
	}
	var winners []bid
	for b, routes := range votes {
		if 2*routes > totals[b.group] && h.group(b.group).kernelID != 0 {
			winners = append(winners, b)
		}
	}
	// Destinations go before pods. Where room is short, it goes to those that have
	// it, and then to the least mixed.
	newcomer := func(b bid) int { return oneIf(h.group(b.group).owner != b.owner) }
	slices.SortFunc(winners, func(x, y bid) int {
		return cmp.Or(oneIf(x.owner.isPod())-oneIf(y.owner.isPod()), newcomer(x)-newcomer(y),
			cmp.Compare(totals[x.group]-votes[x], totals[y.group]-votes[y]), cmp.Compare(x.group, y.group))
	})
	owners := map[groupID]owner{}
	for _, b := range winners {
		if owners[b.group] == everyone && h.hasRoomFor(b.owner) {
			owners[b.group] = b.owner
			h.count(b.group, b.owner)
		}
	}
	for id := range totals {
		if g := h.group(id); g.kernelID != 0 && g.owner != owners[id] {
			h.rehome(id, home{g.key(), owners[id]})
		}
	}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// surplusTwins maps groups to the larger, equal ones that they are to merge into.
func (a *Agent) surplusTwins() map[groupID]groupID {
	into := map[groupID]groupID{}
	for _, twins := range a.groupsByHome {
		slices.SortFunc(twins, func(x, y groupID) int { return cmp.Compare(a.group(y).routes, a.group(x).routes) })
		for i, id := range twins {
			if g := a.group(id); i > 0 && g.slots > 0 && (i >= maxTwins || g.routes < twinRoutes) {
				into[id] = twins[0]
			}
		}
	}
	return into
}
