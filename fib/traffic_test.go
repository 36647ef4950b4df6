package fib

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// wire sends packets, and sees which neighbour each one reaches.
type wire struct {
	*rig
	sender, capture int
	byMAC           map[[6]byte]NextHop
}

func (r *rig) wire(hops []NextHop) *wire {
	w := &wire{rig: r, byMAC: map[[6]byte]NextHop{}}
	var commands []string
	for i, h := range hops {
		mac := [6]byte{2, 0, 0, 0, byte(i >> 8), byte(i)}
		w.byMAC[mac] = h
		commands = append(commands, fmt.Sprintf("neighbor add %s lladdr %s dev p%d", h.Gateway, net.HardwareAddr(mac[:]), h.Interface-100))
	}
	r.ip(commands...)
	var err error
	w.sender, err = unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	r.must(err)
	w.capture, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, int(loaded16(unix.ETH_P_ALL)))
	r.must(err)
	patience := unix.NsecToTimeval(int64(testenv.Patience))
	r.must(unix.SetsockoptTimeval(w.capture, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &patience))
	r.Cleanup(func() { _, _ = unix.Close(w.sender), unix.Close(w.capture) })
	return w
}

// send returns the neighbour at whose end of the cable a packet arrives.
func (w *wire) send(to netip.Addr) (NextHop, error) {
	if err := unix.Sendto(w.sender, nil, 0, &unix.SockaddrInet6{Port: 9, Addr: to.As16()}); err != nil {
		return NextHop{}, fmt.Errorf("sending to %s: %w", to, err)
	}
	for {
		var mac [6]byte
		_, from, err := unix.Recvfrom(w.capture, mac[:], 0)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return NextHop{}, fmt.Errorf("the packet to %s did not arrive: %w", to, err)
		}
		h, known := w.byMAC[mac]
		if link, ok := from.(*unix.SockaddrLinklayer); ok && known && link.Ifindex == h.Interface+100 {
			return h, nil
		}
	}
}

// expect checks that flows into a prefix use exactly these next hops.
func (w *wire) expect(p netip.Prefix, flows int, want []NextHop) {
	w.Helper()
	used := map[NextHop]bool{}
	for to := p.Addr(); flows > 0; flows, to = flows-1, to.Next() {
		h, err := w.send(to)
		w.must(err)
		used[h] = true
	}
	if got := slices.SortedFunc(maps.Keys(used), NextHop.Compare); !slices.Equal(got, want) {
		w.Fatalf("%s: packets took %d next hops %v, want %d", p, len(got), got, len(want))
	}
}

// stream sends to each prefix over and over while something happens. Every
// packet must reach a neighbour that is allowed for its prefix.
func (w *wire) stream(allowed map[netip.Prefix][]NextHop, meanwhile func()) {
	var stop atomic.Bool
	var sender sync.WaitGroup
	sender.Go(func() {
		for last := false; !last; {
			last = stop.Load()
			runtime.Gosched() // the agent needs a turn too
			for p, hops := range allowed {
				if h, err := w.send(p.Addr()); err != nil || !slices.Contains(hops, h) {
					w.Errorf("%s: a packet took %v, not one of %v: %v", p, h, hops, err)
					return
				}
			}
		}
	})
	defer sender.Wait()
	defer stop.Store(true)
	meanwhile()
}

// announcement is a route event: change is +1 for a new route, -1 for a
// deleted one and 0 for a replaced one.
type announcement struct {
	prefix netip.Prefix
	metric int
	change int
}

// announcements returns the events for our routes while something happens.
func (r *rig) announcements(meanwhile func()) []announcement {
	updates, done := make(chan netlink.RouteUpdate, 1<<13), make(chan struct{})
	r.must(netlink.RouteSubscribeWithOptions(updates, done, netlink.RouteSubscribeOptions{ReceiveBufferSize: 8 << 20}))
	defer close(done)
	meanwhile()
	const marker = 99
	r.ip(fmt.Sprint("route add blackhole 203.0.113.0/24 proto ", marker), "route del 203.0.113.0/24")
	var events []announcement
	for u := range updates {
		event := announcement{prefix: prefix(u.Dst.String()), metric: u.Priority}
		switch {
		case u.Protocol == marker:
			return events
		case u.Type == unix.RTM_DELROUTE:
			event.change = -1
		case u.NlFlags&unix.NLM_F_REPLACE == 0:
			event.change = 1
		}
		if uint8(u.Protocol) == r.settings.Protocol {
			events = append(events, event)
		}
	}
	r.Fatal("route events were lost")
	return nil
}

var ranges = []RouteChange{{prefix("10.0.0.0/16"), 1}, {prefix("2001:db8::/64"), 2}}

func TestPacketsUseAll256NextHops(t *testing.T) {
	inModes(t, allModes, 8, func(r *rig) {
		var hops []NextHop
		for i := range 256 {
			hops = append(hops, NextHop{Interface: 101 + i/32, Gateway: netip.MustParseAddr(fmt.Sprintf("fe80::%x", 1+i%32))})
		}
		w := r.wire(hops)
		r.open()
		u := Update{Paths: bothFamilies(hops, nil, 0).Paths, Routes: ranges}
		r.write(u)
		for _, route := range ranges {
			w.expect(route.Prefix, 8000, hops)
		}
		// Such routes overflow a dump's first piece unless the reader takes care.
		r.must(r.agent.Close(false))
		r.open()
		r.agent.InStep()
		r.write(u)
		differences, err := r.agent.Audit(r.Context())
		if s := r.settle(); s.Adopted != 2 || len(differences) > 0 || err != nil {
			r.Errorf("%+v; %v, %v", s, differences, err)
		}
	})
}

func TestBackupsTakeOverWhileTheAgentIsFrozen(t *testing.T) {
	for name, fail := range map[string]func(*rig){
		"carrier": func(r *rig) { r.carrier(1, false); r.agree() },
		"drop":    func(r *rig) { r.agent.Drop(hop(1)); r.unusable[hop(1)] = true },
	} {
		t.Run(name, func(t *testing.T) {
			inModes(t, objectModes, 3, func(r *rig) {
				w := r.wire(via(1, 2, 3))
				r.start(Update{Paths: bothFamilies(via(1), via(2, 3), 0).Paths, Routes: ranges})
				for _, route := range ranges {
					w.expect(route.Prefix, 64, via(1))
				}
				r.frozen(func() {
					fail(r)
					for _, route := range ranges {
						w.expect(route.Prefix, 64, via(2, 3))
					}
				})
				r.settle()
				r.must(r.compare())
				r.agent.Restore(hop(1))
				r.carrier(1, true)
				r.clean()
			})
		})
	}
}

func TestADroppedNextHopStaysOutUntilRestored(t *testing.T) {
	inModes(t, allModes, 3, func(r *rig) {
		r.start(bothFamilies(via(1, 2), nil, 3))
		r.agent.Drop(hop(1))
		r.unusable[hop(1)] = true
		r.agree()
		r.apply(bothFamilies(via(1, 2, 3), nil, 4))
		if s := r.clean(); s.Repairs != 0 || !slices.Equal(s.Dropped, via(1)) {
			r.Errorf("%+v", s)
		}
		r.agent.Restore(hop(1))
		clear(r.unusable)
		r.clean()
	})
}

func TestNoPacketIsLostOrMisledByAChange(t *testing.T) {
	inModes(t, allModes, 4, func(r *rig) {
		w := r.wire(via(1, 2, 3, 4))
		r.options.cheapMoves = defaultOptions.cheapMoves // which holds only once there is IPv6
		for f := range family(2) {
			// Large destinations 1 and 2 take their groups along. Small ones
			// leave, stay, or cross between groups that are being rewritten.
			before := [][]NextHop{via(1), via(2), via(1), via(1), via(2)}
			after := [][]NextHop{via(3), via(4), via(1), via(4), via(3)}
			var there, back, routes Update
			allowed := map[netip.Prefix][]NextHop{}
			for i, count := range []int{40, 40, 2, 2, 2} {
				d := Destination(5*int(f) + i + 1)
				back.Paths = append(back.Paths, PathChange{d, before[i], nil})
				there.Paths = append(there.Paths, PathChange{d, after[i], nil})
				routes.Routes = append(routes.Routes, block(d, f, 100*i, count)...)
				allowed[numbered(f, 100*i)] = slices.Concat(before[i], after[i])
			}
			if r.agent == nil {
				r.open()
			}
			r.write(back)
			r.write(routes)
			w.stream(allowed, func() {
				for range 20 {
					r.write(there)
					r.write(back)
				}
			})
		}
		r.clean()
	})
}

func TestABackupComesAfterItsPrimaryAndGoesBeforeIt(t *testing.T) {
	inModes(t, allModes, 2, func(r *rig) {
		r.open()
		p := numbered(ipv4, 0)
		want := []announcement{{p, 20, 1}, {p, 21, 1}, {p, 21, -1}, {p, 20, -1}}
		for _, removal := range []Update{{Routes: []RouteChange{{p, 0}}}, {Paths: []PathChange{{1, nil, via(2)}}}} {
			got := r.announcements(func() {
				r.write(Update{Paths: []PathChange{{1, via(1), via(2)}}, Routes: []RouteChange{{p, 1}}})
				r.write(removal)
			})
			if !slices.Equal(got, want) {
				r.Errorf("got %v, want %v", got, want)
			}
		}
	})
}
