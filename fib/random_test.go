package fib

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

var seeds = flag.Uint64("seeds", 2, "how many seeds TestRandomEvents tries in each mode")

const (
	randomPorts        = 5
	randomDestinations = 8
	randomPrefixes     = 40
)

// chaos does random things to an agent and to the kernel under it.
type chaos struct {
	*rig
	*rand.Rand
	down, dropped [randomPorts + 1]bool
}

func TestRandomEvents(t *testing.T) {
	t.Parallel()
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			inModes(t, allModes, randomPorts, func(r *rig) {
				c := chaos{rig: r, Rand: rand.New(rand.NewPCG(seed, 0))}
				if seed%2 == 1 {
					r.options.eventBytes, r.options.cheapMoves = 4<<10, 10
					r.settings.SourceIPv4, r.settings.SourceIPv6 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8:ffff::1")
				}
				r.options.privateRoutes = int(seed % 3 * 2)
				r.options.podRoutes, r.settings.PodGroups = 2+int(seed%5), 1+int(seed%7)
				r.options.manyRewrites = int(seed % 2)
				if seed%4 < 3 {
					r.options.largeTable, r.options.inlineRatio = 8, 3
				}
				r.open()
				for range 20 {
					for range 1 + c.IntN(8) {
						c.act()
					}
					r.agree()
				}
				c.calm()
				c.checkNothingLeaked(r.clean())
			})
		})
	}
}

func (c *chaos) hops() (hops []NextHop) {
	for range c.IntN(4) {
		hops = append(hops, hop(1+c.IntN(randomPorts)))
	}
	slices.SortFunc(hops, NextHop.Compare)
	return slices.Compact(hops)
}

func (c *chaos) prefix() netip.Prefix { return numbered(family(c.IntN(2)), c.IntN(randomPrefixes)) }

func (c *chaos) update() (u Update) {
	popular := c.hops()
	for range c.IntN(2 * randomDestinations) {
		change := PathChange{Destination(1 + c.IntN(randomDestinations)), popular, c.hops()}
		if c.IntN(3) == 0 {
			change.Primary = c.hops()
		}
		u.Paths = append(u.Paths, change)
		if c.IntN(2) == 0 {
			u.Pods = append(u.Pods, PodChange{change.Destination, Pod(c.IntN(4))})
		}
	}
	for range c.IntN(randomPrefixes) {
		p := c.prefix()
		d := Destination(1+2*c.IntN(randomDestinations/2)) + Destination(familyOf(p.Addr()))
		if c.IntN(4) == 0 {
			d = 0
		}
		u.Routes = append(u.Routes, RouteChange{p, d})
	}
	return u
}

// meddle runs commands that may find nothing to act on.
func (c *chaos) meddle(commands ...string) { _, _ = c.run(commands, "-force") }

func (c *chaos) act() {
	port := 1 + c.IntN(randomPorts)
	switch c.IntN(18) {
	case 0:
		c.down[port] = !c.down[port]
		c.carrier(port, !c.down[port])
	case 1:
		end := fmt.Sprintf("link set %c%d ", "pq"[c.IntN(2)], port)
		c.ip(end+"down", end+"up", fmt.Sprintf("link set q%d up", port))
		c.down[port] = false
	case 2:
		if c.dropped[port] = !c.dropped[port]; c.dropped[port] {
			c.agent.Drop(hop(port))
		} else {
			c.agent.Restore(hop(port))
		}
	case 3:
		c.meddle("route del "+c.prefix().String(), "route del "+c.prefix().String())
	case 4:
		pick := c.Int()
		all, _ := c.list("nexthop")
		if len(all) > 0 {
			c.meddle(fmt.Sprint("nexthop del id ", all[pick%len(all)].ID))
		}
	case 5:
		c.meddle([]string{"nexthop flush", "route flush proto 80"}[c.IntN(2)])
	case 6:
		c.meddle(fmt.Sprintf("route replace %s dev p%d proto 80 metric %d", c.prefix(), port, 19+c.IntN(3)))
	case 7:
		p := c.prefix()
		c.meddle(fmt.Sprintf("route replace blackhole %s proto static metric 20", p), fmt.Sprintf("route del %s proto static", p))
	case 8:
		c.ip("address del 192.0.2.1/32 dev lo", "address add 192.0.2.1/32 dev lo",
			"address del 2001:db8:ffff::1/128 dev lo", "address add 2001:db8:ffff::1/128 dev lo")
	case 9:
		c.must(c.agent.Close(false))
		c.remember(c.update())
		c.open()
		c.dropped = [randomPorts + 1]bool{}
		c.apply(c.wholeState())
		c.agent.InStep()
	case 10:
		// Inline routes go with a port's last IPv4 address.
		c.ip(fmt.Sprintf("address add 198.51.100.%d/32 dev p%[1]d", port), fmt.Sprintf("address del 198.51.100.%d/32 dev p%[1]d", port))
	case 11:
		c.settle()
	default:
		c.apply(c.update())
	}
	for port := 1; port <= randomPorts; port++ {
		c.unusable[hop(port)] = c.down[port] || c.dropped[port]
	}
}

func (c *chaos) calm() {
	for port := 1; port <= randomPorts; port++ {
		c.agent.Restore(hop(port))
		c.carrier(port, true)
	}
}

func (c *chaos) checkNothingLeaked(s Status) {
	sets := map[string]bool{}
	hops := map[NextHop]bool{}
	// A group apart counts beside the shared one with the same members.
	ownerOf := func(p netip.Prefix, d Destination, which role) owner {
		c.agent.mu.Lock()
		defer c.agent.mu.Unlock()
		if id := c.agent.groupOf(slotOf(d, classOf(ipv4, which))); p.Addr().Is4() && id != 0 {
			return c.agent.group(id).owner
		}
		return everyone
	}
	c.eventually(func() error {
		clear(sets)
		for p, d := range c.routes {
			for which, set := range [][]NextHop{c.paths[d].Primary, c.paths[d].Backup} {
				if len(set) > 0 && len(c.paths[d].Primary) > 0 && s.NexthopObjects {
					if o := ownerOf(p, d, role(which)); o != noObject {
						sets[fmt.Sprint(p.Addr().Is4(), which, set, o)] = true
					}
					for _, h := range set {
						hops[h] = true
					}
				}
			}
		}
		groups, members := c.objects()
		c.agent.mu.Lock()
		defer c.agent.mu.Unlock()
		return differs("groups, members and rows", [3]int{len(groups), len(members), c.agent.table.rows.Len()}, [3]int{len(sets), len(hops), len(c.routes)})
	})
}
