package sim

import (
	"fmt"
	"net/netip"
	"reflect"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/port"
)

// detectionTime is how long BFD takes to notice silence.
const detectionTime = 400 * time.Millisecond

// CableState is what a cable does with packets.
type CableState uint8

// The states of a cable.
const (
	Working CableState = iota
	NoCarrier
	Silent
)

// Cable joins a port of each of two switches.
type Cable struct {
	ends  [2]*end
	state CableState
	line  *line
}

// end is a port, with what its hellos and BFD have learned.
type end struct {
	cable    *Cable
	node     *Node
	id       uint32
	name     string
	settings config.Link

	carrier   bool
	heard     *port.Neighbor
	heardFrom *process
	twin      identity.Rival
}

// Connect lays a cable, with the metric from a to b and back.
func (f *Fabric) Connect(a, b *Node, metricAB, metricBA uint32) *Cable {
	c := &Cable{}
	for i, n := range []*Node{a, b} {
		id := uint32(len(n.ends) + 1)
		c.ends[i] = &end{cable: c, node: n, id: id, name: fmt.Sprintf("p%d", id), carrier: true}
		c.ends[i].settings.Metric = []uint32{metricAB, metricBA}[i]
		n.ends = append(n.ends, c.ends[i])
	}
	c.line = f.addLine(a, b, c)
	f.Cables = append(f.Cables, c)
	return c
}

// Port returns a switch at one end, 0 or 1, and the name of its port.
func (c *Cable) Port(side int) (*Node, string) { return c.ends[side].node, c.ends[side].name }

// Set cuts or mends the cable.
func (c *Cable) Set(state CableState) {
	a := c.ends[0]
	a.node.fabric.trace(a.node, "cable %s to %s: state %d", a.name, a.other().node.Config.Name, state)
	c.state = state
	c.line.setBroken(state != Working)
	if state == Silent {
		c.refresh(detectionTime)
	} else {
		c.refresh(0)
	}
}

func (c *Cable) refresh(after time.Duration) {
	c.ends[0].refresh(after)
	c.ends[1].refresh(after)
}

func (e *end) other() *end {
	if e == e.cable.ends[0] {
		return e.cable.ends[1]
	}
	return e.cable.ends[0]
}

func (e *end) linkLocal() netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 14: byte(e.node.number >> 8), byte(e.node.number)})
}

// refresh has the end look at its cable again, a little later.
func (e *end) refresh(after time.Duration) {
	f := e.node.fabric
	f.clock.after(after+f.delay(), e.look)
}

func (e *end) look() {
	now, far := e.node.fabric.clock.now, e.other()
	carrier, peer := e.cable.state != NoCarrier, far.node.process
	var heard *port.Neighbor
	var twin identity.Rival
	switch {
	case !carrier:
	case e.heard != nil && e.heard.Paused && (peer == nil || e.cable.state == Silent):
		if now.Before(e.heard.PausedUntil) {
			heard = e.heard
		}
	case peer == nil || e.cable.state == Silent:
	case far.node.id.RouterID == e.node.id.RouterID:
		twin = identity.Rival{ID: far.node.id, Name: far.node.Config.Name, Claim: peer.router.Profile().Claim}
	case e.heard != nil && e.heardFrom != peer && (!e.heard.Paused || !peer.resuming || e.heard.ID != far.node.id):
		// It restarted unannounced, so the adjacency starts afresh.
		e.refresh(0)
	default:
		heard = &port.Neighbor{
			ID: far.node.id, Name: far.node.Config.Name, PortName: far.name, LinkID: far.id, LinkLocal: far.linkLocal(),
			Uptime: now.Sub(peer.startedAt), TwoWay: true, Usable: true, Profile: peer.router.Profile(),
		}
		signals, stated := peer.outputs.Signals[port.Key{Port: far.id, Neighbor: e.node.id}]
		if e.heard != nil {
			heard.Uptime = e.heard.Uptime
			if !stated && peer.resuming {
				signals = e.heard.Signals
			}
		}
		heard.Signals, e.heardFrom = signals, peer
	}
	e.learn(carrier, heard, twin)
}

func (e *end) hearPause(until time.Time) {
	if e.heard == nil || e.cable.state != Working {
		return
	}
	paused := *e.heard
	paused.Paused, paused.PausedUntil = true, until
	e.learn(e.carrier, &paused, e.twin)
	e.refresh(until.Sub(e.node.fabric.clock.now))
}

func (e *end) learn(carrier bool, heard *port.Neighbor, twin identity.Rival) {
	p := e.node.process
	if p == nil {
		heard = nil
	}
	changed := carrier != e.carrier || twin != e.twin || !reflect.DeepEqual(heard, e.heard)
	e.carrier, e.heard, e.twin = carrier, heard, twin
	if changed && p != nil {
		p.publishPorts()
	}
}

func (e *end) setMetric(metric uint32) {
	e.node.fabric.trace(e.node, "metric %d on %s", metric, e.name)
	if e.settings.Metric = metric; e.node.process != nil {
		e.node.process.publishPorts()
	}
}

func (p *process) publishPorts() {
	ports := make([]port.Port, len(p.ends))
	for i, e := range p.ends {
		ports[i] = port.Port{
			Name: e.name, Index: int(e.id), ID: e.id, Carrier: e.carrier, LinkLocal: e.linkLocal(), Config: e.settings, Twin: e.twin,
		}
		if e.heard != nil {
			ports[i].Neighbors = []port.Neighbor{*e.heard}
		}
	}
	p.edit(func(now time.Time) { p.router.SetPorts(now, ports) })
}
