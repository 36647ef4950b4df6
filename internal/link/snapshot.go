package link

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/internal/bfd"
	"github.com/bgpspf/bgpspf/internal/port"
)

// snapshot describes the port as of the last step.
func (m *machine) snapshot(now time.Time) port.Port {
	d := m.device
	p := port.Port{
		Name: d.name, Index: d.index, ID: m.id, MTU: d.mtu, Speed: d.speed, Carrier: d.carrier,
		LinkLocal: m.linkLocal, Addresses: d.readyAddresses(), Config: m.config, Hello: m.hello,
		Problem: m.problem(now),
	}
	if p.Problem != "" && p.Problem == m.complaint.text {
		p.Refusal = m.complaint.refusal
	}
	if p.Problem == "" && m.bfdOverRate() {
		p.Refusal, p.Problem = port.RateLimit, fmt.Sprintf("dropping BFD packets: packet-rate is %d a second", m.node.Limits.PacketRate)
	}
	if now.Before(m.twinUntil) {
		p.Twin = m.twin
	}
	for _, n := range m.neighbors {
		described := port.Neighbor{
			ID: n.id, Name: n.hello.Name, PortName: n.hello.PortName, LinkID: n.hello.LinkId,
			MTU: int(n.hello.Mtu), LinkLocal: n.address, BGPPort: uint16(n.hello.BgpPort),
			Uptime: n.uptime, MetAt: n.metAt, Signals: n.signals, Profile: decodeProfile(n.hello), Key: n.key,
			TwoWay: n.twoWay || n.usable, Usable: n.usable, Paused: n.paused, Problem: m.neighborProblem(now, n),
			Since: n.since, PausedUntil: n.pausedUntil, DampedUntil: pending(now, n.dampedUntil()),
			Flaps: n.history.flaps, BFD: n.bfd.describe(),
		}
		for _, a := range n.hello.Addresses {
			described.Addresses = append(described.Addresses, decodeAddress(a))
		}
		p.Neighbors = append(p.Neighbors, described)
	}
	for _, s := range m.statics {
		p.Statics = append(p.Statics, port.Static{
			Address: s.address, BFD: s.wantBFD, Alive: s.alive, Problem: s.problem(now, d.carrier),
			DampedUntil: pending(now, s.until), Flaps: s.flaps, Session: s.bfd.describe(),
		})
	}
	return p
}

func (m *machine) bfdOverRate() bool {
	return slices.ContainsFunc(m.neighbors, func(n *neighbor) bool { return n.bfd.status.OverRate }) ||
		slices.ContainsFunc(m.statics, func(s *static) bool { return s.bfd.status.OverRate })
}

const noHelloHeard = "no hello heard"

func (m *machine) problem(now time.Time) string {
	switch d := m.device; {
	case !d.up:
		return "the interface is down"
	case !d.carrier:
		return "no carrier"
	case !m.hello && len(m.statics) == 0:
		return "hellos are off, and no configured neighbor is attached"
	case !m.hello:
		return ""
	case !m.linkLocal.IsValid():
		return d.linkLocalProblem()
	case now.Before(m.complaint.until):
		return m.complaint.text
	case len(m.neighbors) == 0:
		return noHelloHeard
	}
	return ""
}

func (d device) linkLocalProblem() string {
	problem := "no IPv6 link-local address; is IPv6 enabled on the interface?"
	if d.mtu < minMTU {
		problem = fmt.Sprintf("the MTU of %d is too small for IPv6", d.mtu)
	}
	for _, a := range d.addresses {
		if a.isLinkLocal() && a.state == addressTentative {
			return fmt.Sprintf("waiting for duplicate address detection of %v", a.prefix.Addr())
		}
		if a.isLinkLocal() && a.state == addressDuplicate {
			problem = fmt.Sprintf("duplicate address detection failed: another node on the link has %v", a.prefix.Addr())
		}
	}
	return problem
}

func (m *machine) neighborProblem(now time.Time, n *neighbor) string {
	size := m.fullSize(n)
	switch {
	case n.paused:
		return "restarting; " + timeLeft(now, n.pausedUntil)
	case n.usable:
		return ""
	case now.Before(n.history.until):
		return "damped after flapping; " + timeLeft(now, n.history.until)
	case now.Before(n.peerDampedUntil):
		return "damped by the neighbor after flapping; " + timeLeft(now, n.peerDampedUntil)
	case !n.twoWay:
		return "one-way: we hear the neighbor, but it does not hear us"
	case n.largestOut < size:
		return fmt.Sprintf("packets of %d bytes do not reach the neighbor; check the MTU of what lies between", size)
	case n.largestIn < size:
		return fmt.Sprintf("the neighbor's packets of %d bytes do not arrive; check the MTU of what lies between", size)
	case !n.sound:
		return n.bfd.problem()
	}
	return "the neighbor is not ready"
}

func (s *static) problem(now time.Time, carrier bool) string {
	switch {
	case s.alive:
		return ""
	case !carrier:
		return "no carrier"
	case now.Before(s.until):
		return "damped after flapping; " + timeLeft(now, s.until)
	case !s.local.IsValid():
		return "no local address is ready for BFD"
	}
	return s.bfd.problem()
}

func (l liveness) problem() string {
	if l.status.Diagnostic != bfd.NoDiagnostic {
		return "BFD is down: " + l.status.Diagnostic.String()
	}
	return "BFD is not up: " + cmp.Or(l.status.Error, "waiting for the neighbor")
}

func (l liveness) describe() port.Liveness {
	if l.status == (bfd.Status{}) {
		return port.Liveness{}
	}
	return port.Liveness{State: l.status.State.String(), Interval: l.status.Interval, DetectTime: l.status.DetectTime}
}
