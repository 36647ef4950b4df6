package chaos

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"google.golang.org/grpc"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
)

var processKinds = []kind{
	ending("gets SIGKILL", func(n *lab.Node, _ context.Context) error { n.Kill(); return nil }),
	ending("gets SIGTERM", (*lab.Node).Terminate),
	ending("loses power", func(n *lab.Node, _ context.Context) error { return n.Fail() }),
	ending("hangs", func(n *lab.Node, _ context.Context) error { return n.FailSilently() }),
	freezing,
}

func claimProcess(n *lab.Node) claim { return claim{"process", n.Name} }

func ending(what string, end func(*lab.Node, context.Context) error) kind {
	return func(p *planner) fault {
		n := p.nodeWhere(func(n *node) bool { return !n.survivor }).Node
		return fault{
			text:   n.Name + " " + what,
			claims: []claim{claimProcess(n)},
			do:     func(ctx context.Context) error { return end(n, ctx) },
			undo: func(ctx context.Context) error {
				if err := n.Restore(); err != nil {
					return err
				}
				// Until a process has its signal handlers, the next SIGHUP would end it.
				_, err := n.API().GetStatus(ctx, new(api.GetStatusRequest), grpc.WaitForReady(true))
				return err
			},
		}
	}
}

func freezing(p *planner) fault {
	n := pick(p.Rand, p.nodes).Node
	signal := func(signal syscall.Signal, presence lab.Presence) action {
		return simply(func() error {
			n.Assume(presence)
			return n.Signal(signal)
		})
	}
	return fault{
		text:   n.Name + " gets SIGSTOP",
		claims: []claim{claimProcess(n)},
		do:     signal(syscall.SIGSTOP, lab.Absent), undo: signal(syscall.SIGCONT, lab.AsObserved),
	}
}

var reloadKinds = []kind{metricReload, prefixReload, keyReload, refusedReload}

func keyReload(p *planner) fault {
	n := pick(p.Rand, p.nodes)
	return fault{
		text:   "a reload makes " + n.Name + " sign with the other key",
		claims: []claim{{"keys", n.Name}},
		do:     simply(func() error { return n.setKeys(newKey, oldKey) }),
		undo:   simply(func() error { return n.setKeys(oldKey, newKey) }),
	}
}

func metricReload(p *planner) fault {
	port, metric := p.anyPort(), 2+p.Uint32N(3)
	set := func(metric uint32) action {
		return simply(func() error {
			port.AssumeMetric(metric)
			return p.owner(port).setMetric(port, metric)
		})
	}
	return fault{
		text:   fmt.Sprint("a reload gives ", port, " metric ", metric),
		claims: []claim{claimLink(port)},
		do:     set(metric), undo: set(1),
	}
}

// prefixReload announces new prefixes, and two that other nodes may have too.
func prefixReload(p *planner) fault {
	const perFamily = 50
	n, metric := p.anySwitch(), p.Uint32N(2)
	prefixes := []lab.Prefix{
		{Prefix: netip.MustParsePrefix("192.0.2.0/24"), Metric: metric},
		{Prefix: netip.MustParsePrefix("2001:db8:ffff::/48"), Metric: metric},
	}
	for range perFamily {
		ipv4, ipv6 := p.newAddresses()
		prefixes = append(prefixes, lab.Prefix{Prefix: netip.PrefixFrom(ipv4, 30)}, lab.Prefix{Prefix: netip.PrefixFrom(ipv6, 64)})
	}
	return fault{
		text:   fmt.Sprint("a reload gives ", n.Name, " ", len(prefixes), " prefixes"),
		claims: []claim{{"prefixes", n.Name}},
		do:     simply(func() error { return n.setPrefixes(prefixes) }),
		undo:   simply(func() error { return n.setPrefixes(nil) }),
	}
}

// newAddresses returns the first addresses of a /30 and a /64 that are unused.
func (p *planner) newAddresses() (ipv4, ipv6 netip.Addr) {
	p.serial++
	s := p.serial
	return netip.AddrFrom4([4]byte{11, byte(s >> 14), byte(s >> 6), byte(s << 2)}),
		netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 0, byte(s >> 16), byte(s >> 8), byte(s)})
}

// refusedReload claims the process, which could not start with such a file.
func refusedReload(p *planner) fault {
	n := pick(p.Rand, p.nodes)
	return fault{
		text:   n.Name + " reloads a bad file",
		claims: []claim{claimProcess(n.Node)},
		do: func(ctx context.Context) error {
			if err := n.Configure("no-such-key = 1\n" + n.toml()); err != nil {
				return err
			}
			if _, err := n.API().Reload(ctx, new(api.ReloadRequest)); err == nil {
				return errors.New("the file was accepted")
			}
			return n.Configure(n.toml())
		},
	}
}
