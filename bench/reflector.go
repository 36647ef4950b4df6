package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bench/internal/generator"
	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	// firstClients are there while one stalls and the table churns.
	firstClients = 4
	// The first rounds fill the stalled client's socket, and are not counted.
	fillingRounds, churnRounds = 2, 10
	linkChanges                = 10
)

// reflectorTOML has a hold time that lets a stalled client stay to the end.
const reflectorTOML = `[bgp]
hold-time = "900s"
[fib]
enabled = false
[[neighbor]]
address = "172.31.0.0/16"
as = 65001
route-reflector-client = true
`

var clientRange = &net.IPNet{IP: net.IP{172, 31, 0, 0}, Mask: net.CIDRMask(16, 32)}

// audience is a real reflector, with a feeder that announces a fabric and
// clients that listen.
type audience struct {
	*bench
	result          *ReflectorResult
	reflector, host *lab.Node
	model           *generator.Fabric
	encoder         *generator.Encoder

	opened          []*generator.Session
	feeder, stalled *generator.Session
	clients         []*generator.Session
}

func (b *bench) reflector(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*b.limit)
	defer cancel()
	f, err := b.build(ctx, lab.Spec{OneAS: true, Nodes: []lab.NodeSpec{
		{Name: "reflector", Management: true, TOML: reflectorTOML},
		{Name: "clients", Management: true, External: true},
	}})
	if err != nil {
		return err
	}
	defer f.Close()
	model := generator.New(generator.Shape(b.clients), generator.NoRoot)
	b.results.Reflector = &ReflectorResult{Clients: b.clients, Routes: b.reflectorRoutes}
	a := &audience{
		bench: b, result: b.results.Reflector, reflector: f.Nodes[0], host: f.Nodes[1], model: model, encoder: model.Encoder(reflectorID(0)),
	}
	defer func() {
		for _, s := range a.opened {
			s.Close()
		}
	}()
	for _, step := range []func(context.Context) error{a.feed, a.stall, a.fill, a.changeLinks} {
		if err := step(ctx); err != nil {
			return errors.Join(err, a.reflector.Crashed())
		}
	}
	return nil
}

func (a *audience) dial(ctx context.Context) (*generator.Session, error) {
	i := len(a.opened)
	from := netip.AddrFrom4([4]byte{172, 31, byte(i / 200), byte(1 + i%200)})
	s, err := generator.Dial(ctx, a.host, from, a.reflector.Management, reflectorID(i))
	if err == nil {
		a.opened = append(a.opened, s)
	}
	return s, err
}

func (a *audience) feed(ctx context.Context) (err error) {
	// The clients' addresses are routed, since all namespaces share one small ARP table.
	const loopbackIndex = 1
	if err := errors.Join(
		a.host.Netlink().RouteAdd(&netlink.Route{
			Dst: clientRange, LinkIndex: loopbackIndex, Type: unix.RTN_LOCAL, Table: unix.RT_TABLE_LOCAL, Scope: netlink.SCOPE_HOST,
		}),
		a.reflector.Netlink().RouteAdd(&netlink.Route{Dst: clientRange, Gw: a.host.Management.AsSlice()}),
		a.reflector.Start(),
	); err != nil {
		return err
	}
	if a.feeder, err = a.dial(ctx); err != nil {
		return err
	}
	a.feeder.Listen()
	if err := a.feeder.Send(a.encoder.Database(kernel.IPv4, a.reflectorRoutes)); err != nil {
		return err
	}
	a.result.NLRI = a.model.Nodes() + a.model.HalfLinks() + a.reflectorRoutes
	if _, err := waitForStatus(ctx, a.reflector, "it holds the table", func(s *api.Status) bool {
		return s.GetCounters().GetNlri() >= uint64(a.result.NLRI)
	}); err != nil {
		return err
	}
	return a.join(ctx, firstClients)
}

// join adds clients, and waits until each has the whole table.
func (a *audience) join(ctx context.Context, count int) error {
	var expected []*generator.Expectation
	for range count {
		s, err := a.dial(ctx)
		if err != nil {
			return err
		}
		a.clients, expected = append(a.clients, s), append(expected, s.Expect(generator.EndOfRIB))
		s.Listen()
	}
	_, err := lastOf(ctx, expected)
	return err
}

func lastOf(ctx context.Context, expected []*generator.Expectation) (last time.Time, err error) {
	for _, e := range expected {
		at, err := e.Wait(ctx)
		if err != nil {
			return last, err
		}
		if at.After(last) {
			last = at
		}
	}
	return last, nil
}

// settledMemory waits until the reflector has nothing to do.
func (a *audience) settledMemory(ctx context.Context) (int64, error) {
	if err := errors.Join(waitForRest(ctx, a.reflector.Daemon()), sleep(ctx, a.idleTime)); err != nil {
		return 0, err
	}
	return memory(resident, a.reflector.Daemon())
}

// stall has one client stop reading, and then renews every prefix again and again.
func (a *audience) stall(ctx context.Context) error {
	a.stalled, a.clients = a.clients[0], a.clients[1:]
	a.stalled.Stall()
	churn := func(rounds int) (resident, octets int64, err error) {
		for range rounds {
			a.model.NextVersion()
			if err := a.feeder.Send(a.encoder.Prefixes(kernel.IPv4, a.reflectorRoutes)); err != nil {
				return 0, 0, err
			}
			if err := waitForRest(ctx, a.reflector.Daemon()); err != nil {
				return 0, 0, err
			}
		}
		resident, err = a.settledMemory(ctx)
		return resident, a.clients[0].Received(), err
	}
	residentBefore, octetsBefore, err := churn(fillingRounds)
	if err != nil {
		return err
	}
	residentAfter, octetsAfter, err := churn(churnRounds)
	a.result.StalledMissed, a.result.StalledGrowth = octetsAfter-octetsBefore, residentAfter-residentBefore
	a.say("a stalled client misses %s, and the reflector grows by %s", formatBytes(a.result.StalledMissed), formatBytes(a.result.StalledGrowth))
	return err
}

func (a *audience) fill(ctx context.Context) error {
	r, further := a.result, a.result.Clients-len(a.clients)
	before, err := memory(resident, a.reflector.Daemon())
	if err != nil {
		return err
	}
	a.say("%d further clients take the table", further)
	start := time.Now()
	if err := a.join(ctx, further); err != nil {
		return err
	}
	r.FeedPerClient, r.OctetsPerClient = time.Since(start)/time.Duration(further), a.clients[len(a.clients)-1].Received()
	if r.Resident, err = a.settledMemory(ctx); err != nil {
		return err
	}
	r.MemoryPerClient = (r.Resident - before) / int64(further)
	a.say("each took %s and costs %s", formatDuration(r.FeedPerClient), formatBytes(r.MemoryPerClient))
	return nil
}

func (a *audience) changeLinks(ctx context.Context) (err error) {
	status, err := statusOf(ctx, a.reflector)
	if err != nil {
		return err
	}
	if up := int(status.GetCounters().GetNeighborsEstablished()); up != len(a.opened) {
		return fmt.Errorf("%d of %d sessions are left", up, len(a.opened))
	}
	if a.result.WithStalled, err = a.timeLinkChanges(ctx); err != nil {
		return err
	}
	a.stalled.Close()
	a.result.LinkChange, err = a.timeLinkChanges(ctx)
	a.say("a link change reaches %d clients: %s; beside a stalled one: %s", len(a.clients), a.result.LinkChange, a.result.WithStalled)
	return err
}

func (a *audience) timeLinkChanges(ctx context.Context) (timing Timing, err error) {
	for _, status := range slices.Repeat([]bgpls.Status{bgpls.StatusUnreachable, bgpls.StatusUp}, linkChanges/2) {
		if err := waitForRest(ctx, a.reflector.Daemon()); err != nil {
			return timing, err
		}
		version := a.model.NextVersion()
		message := a.encoder.Links(a.model.FirstLink(), status)
		var expected []*generator.Expectation
		for _, s := range a.clients {
			expected = append(expected, s.Expect(version))
		}
		start := time.Now()
		if err := a.feeder.Send(message); err != nil {
			return timing, err
		}
		last, err := lastOf(ctx, expected)
		if err != nil {
			return timing, err
		}
		timing = append(timing, Run{Took: last.Sub(start)})
	}
	return timing, nil
}
