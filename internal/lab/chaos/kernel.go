package chaos

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
)

// The daemons' protocol number and metric, as ip takes them.
const ours = " protocol 80 metric 20"

var kernelKinds = []kind{
	routeChange("route del %s" + ours),
	routeChange("route replace blackhole %s" + ours),
	strayRoute,
	nexthopDeletion,
	nexthopFlush,
	loopbackLoss,
	newAddress,
}

// ip runs iproute2. What it was to delete may have just gone.
func (n *node) ip(ctx context.Context, arguments string) error {
	_, err := n.Run(ctx, "ip", strings.Fields(arguments)...)
	if err != nil && (strings.Contains(err.Error(), "No such") || strings.Contains(err.Error(), "does not exist")) {
		return nil
	}
	return err
}

func outsideChange(n *node, arguments string) fault {
	return fault{text: n.Name + ": ip " + arguments, do: func(ctx context.Context) error { return n.ip(ctx, arguments) }}
}

func routeChange(format string) kind {
	return func(p *planner) fault {
		n := p.anySwitch()
		to := p.nodeWhere(func(other *node) bool { return other != n && !other.Reflector })
		return outsideChange(n, fmt.Sprintf(format, pick(p.Rand, to.Loopbacks()).Prefix))
	}
}

func strayRoute(p *planner) fault {
	return outsideChange(p.anySwitch(), fmt.Sprintf("route add %s dev lo"+ours, p.newAddress()))
}

// nexthopFlush is what systemd-networkd does.
func nexthopFlush(p *planner) fault { return outsideChange(p.anySwitch(), "nexthop flush") }

func nexthopDeletion(p *planner) fault {
	n, place := p.anySwitch(), p.IntN(100)
	return fault{text: fmt.Sprint(n.Name, ": nexthop number ", place, " is deleted"), do: func(ctx context.Context) error {
		var ids []uint32
		err := p.fabric.Wait(ctx, checkInterval, func() error {
			nexthops, err := n.Nexthops()
			ids = slices.Sorted(maps.Keys(nexthops))
			return err
		})
		if err != nil || len(ids) == 0 {
			return err
		}
		return n.ip(ctx, fmt.Sprint("nexthop del id ", ids[place%len(ids)]))
	}}
}

// loopbackLoss also takes away the preferred source of the node's routes.
func loopbackLoss(p *planner) fault {
	n := p.anySwitch()
	address := pick(p.Rand, []netip.Addr{n.IPv4, n.IPv6})
	return fault{
		text:   fmt.Sprint(n.Name, " loses ", address),
		claims: []claim{{"address", address.String()}},
		do:     simply(func() error { return n.deleteAddress(address) }),
		undo:   simply(func() error { return n.addAddress(address) }),
	}
}

func newAddress(p *planner) fault {
	n, address := p.anySwitch(), p.newAddress()
	return fault{
		text: fmt.Sprint(n.Name, " gains ", address),
		do:   simply(func() error { return n.addAddress(address) }),
		undo: simply(func() error { return n.deleteAddress(address) }),
	}
}

func (p *planner) newAddress() netip.Addr {
	ipv4, ipv6 := p.newAddresses()
	return pick(p.Rand, []netip.Addr{ipv4, ipv6})
}

// foreignPrefixes get another program's routes, at the daemons' own metric.
var foreignPrefixes = []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24"), netip.MustParsePrefix("3fff::/32")}

func (n *node) addForeignRoutes(ctx context.Context) (err error) {
	for _, prefix := range foreignPrefixes {
		err = errors.Join(err, n.ip(ctx, fmt.Sprintf("route add blackhole %s protocol static metric 20", prefix)))
	}
	return err
}
