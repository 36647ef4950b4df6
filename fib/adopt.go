package fib

// adopt learns what an earlier process left in the kernel.
func (a *Agent) adopt() error {
	for _, sync := range []func() error{a.syncLinks, a.syncSources, a.syncNexthops, a.scanNow} {
		if err := sync(); err != nil {
			return err
		}
	}
	a.adopted = len(a.strays)
	for _, r := range a.table.all {
		if !r.discard() {
			a.adopted++
		}
	}
	a.holding = a.adopted > 0
	for id := range a.groupByKernelID {
		if offset := id - a.nexthopIDStart(); offset < nexthopIDBlock {
			a.lastNexthop = max(a.lastNexthop, offset)
		}
	}
	return nil
}

// release ends the hold on adopted routes. Each slot is bound to the group that
// most of its routes use, so that planning goes on as if there had been no
// restart: what is right stays, and a group that has changed is rewritten.
func (a *Agent) release() {
	if !a.holding {
		return
	}
	a.holding = false
	for s := range a.slots {
		var leader groupID
		lead := 0 // Boyer-Moore majority vote
		for id := a.routesOf(s).first; id != 0; id = a.table.at(id).next {
			switch used := a.table.at(id).group[s.class().role()]; {
			case used < firstGroup:
			case used == leader:
				lead++
			case lead == 0:
				leader, lead = used, 1
			default:
				lead--
			}
		}
		if leader != 0 && a.group(leader).class == s.class() {
			a.rebind(s, leader)
		}
	}
	a.replanAll()
	a.scheduleTidy()
	// An IPv6 dump skips routes while another program deletes its own, and a
	// stale route that adoption missed must not wait for the periodic scan.
	a.requestScan()
}
