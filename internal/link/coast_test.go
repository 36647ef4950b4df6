package link

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/onehop"
)

// take reads a packet as the daemon's loop does. In every test, a packet that
// passes for a repeat must equal the last hello when it is parsed in full.
func (e *end) take(d onehop.Datagram) {
	s := e.segment
	if !e.hearRepeat(s.now, d) {
		e.stale = true
		e.receive(s.now, d)
		return
	}
	s.repeated++
	h, err := parseHello(d.Payload)
	if err != nil {
		s.t.Fatal(err)
	}
	last := e.neighbors[0].hello
	if h.UptimeMs = last.UptimeMs; !proto.Equal(h, last) {
		s.t.Fatalf("%v passed for a repeat of %v", h, last)
	}
}

// tryCoasting checks, in every test, that what the last step published still
// holds, and that a step would have sent the same packet.
func (e *end) tryCoasting() bool {
	s := e.segment
	if !e.coasting(s.now) {
		return false
	}
	if !reflect.DeepEqual(e.view(), e.stepped.port) || !maps.Equal(e.sessions(), e.stepped.sessions) {
		s.t.Fatalf("node %d coasts on\n%+v\nand is\n%+v", e.number, e.stepped.port, e.view())
	}
	want := e.pages(s.now)[0]
	packet, _ := e.coast(s.now)
	if e.stepped.deadline = e.deadline(s.now); packet == nil {
		return true
	}
	s.coasted++
	want.Sequence = e.node.counter
	fresh, _ := encodeHello(want, e.fullSize(e.neighbors[0]))
	fresh[flagsOffset] = flagRoutine
	if !slices.Equal(packet, signHello(fresh, e.keys.Signer(), e.linkLocal)) {
		s.t.Fatalf("node %d coasts with another packet than that of %v", e.number, want)
	}
	s.broadcast(e, [][]byte{packet})
	return true
}

func TestAComplaintEndsOnTimeBesideASteadyNeighbor(t *testing.T) {
	s, a, b := newWorkingPair(t)
	s.advance(1500 * time.Millisecond)
	a.take(onehop.Datagram{Payload: []byte("noise"), From: b.linkLocal, HopLimit: onehop.HopLimit})
	s.advance(complaintTime + time.Millisecond)
	if problem := a.stepped.port.Problem; problem != "" {
		t.Errorf("it still shows %q", problem)
	}
}

func TestASteadyLinkCoasts(t *testing.T) {
	s, _, _ := newWorkingPair(t)
	s.sent, s.coasted, s.repeated = 0, 0, 0
	s.advance(5 * time.Minute) // long enough for the numbers to take more bytes
	s.wantUndisturbed()
	if s.sent != 2*300 || s.coasted < s.sent*3/4 || s.repeated < s.sent*3/4 {
		t.Errorf("of %d hellos, %d were sent and %d heard while coasting", s.sent, s.coasted, s.repeated)
	}
}

func TestOnlyANewAndUnchangedHelloPassesForARepeat(t *testing.T) {
	for name, c := range map[string]struct {
		edit   func(*hellopb.Hello)
		alter  func(*onehop.Datagram)
		keys   string // that sign it, if not the right one
		passes bool
	}{
		"the next":         {passes: true},
		"a recording":      {edit: func(h *hellopb.Hello) { h.Sequence-- }},
		"another name":     {edit: func(h *hellopb.Hello) { h.Name = "nodeX" }},
		"a further field":  {edit: func(h *hellopb.Hello) { h.Stranded = true }},
		"a field less":     {edit: func(h *hellopb.Hello) { h.Heard = nil }},
		"not ready":        {edit: func(h *hellopb.Hello) { h.Heard[0].Ready = false }},
		"unsigned":         {keys: "none"},
		"another key":      {keys: "new"},
		"a wrong tag":      {alter: func(d *onehop.Datagram) { d.Payload[bodyEnd(d.Payload)+keyIDSize]++ }},
		"shorter":          {alter: func(d *onehop.Datagram) { d.Payload = d.Payload[:minMTU] }},
		"forwarded":        {alter: func(d *onehop.Datagram) { d.HopLimit-- }},
		"another sender":   {alter: func(d *onehop.Datagram) { d.From = d.From.Next() }},
		"cut in its body":  {alter: func(d *onehop.Datagram) { d.Payload[sizeOffset+1]-- }},
		"marked as urgent": {alter: func(d *onehop.Datagram) { d.Payload[flagsOffset] = 0 }},
	} {
		t.Run(name, func(t *testing.T) {
			s := newKeyedSegment(t, 2)
			a := s.ends[0]
			a.setKeys("old new none")
			s.advance(5 * time.Second)
			h := proto.CloneOf(a.neighbors[0].hello)
			if h.Sequence++; c.edit != nil {
				c.edit(h)
			}
			packet, _ := encodeHello(h, a.device.mtu)
			packet[flagsOffset] = flagRoutine
			packet = signHello(packet, ring(t, cmp.Or(c.keys, "old")).Signer(), a.neighbors[0].address)
			d := onehop.Datagram{Payload: packet, From: a.neighbors[0].address, HopLimit: onehop.HopLimit}
			if c.alter != nil {
				c.alter(&d)
			}
			if got := a.hearRepeat(s.now, d); got != c.passes {
				t.Errorf("passed: %t", got)
			}
		})
	}
}
